"""`seqtrawl blastn` and its four siblings: BLAST+'s everyday flags, translated."""

import argparse
import os
from collections.abc import Sequence
from typing import Any

from seqtrawl.cli.parser import Parser
from seqtrawl.cli.searching import open_database, write_hits
from seqtrawl.remote import connect
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.options import SearchOptions
from seqtrawl_common.reading.twobit import selection

# The types of the query and of the database.
PROGRAMS = {
    **{"blastn": ("dna", "dna"), "blastp": ("protein", "protein"), "blastx": ("dna", "protein")},
    **{"tblastn": ("protein", "dna"), "tblastx": ("dna", "dna")},
}
_FAST = {"sensitivity": "fast"}
# A program's first task is its default.
_TASKS: dict[str, dict[str, dict[str, Any]]] = {
    "blastn": {
        # It scores 1 and -2 with gaps at 2.5 a base, so here all is doubled.
        "megablast": {**_FAST, "match": 2, "mismatch": -4, "x_drop": 100},
        **{"blastn": {}, "dc-megablast": {}},
        "blastn-short": {"sensitivity": "sensitive", "match": 1, "mismatch": -3},
    },
    "blastp": {
        **{"blastp": {}, "blastp-fast": _FAST},
        "blastp-short": {"sensitivity": "sensitive", "matrix": "PAM30", "no_composition": True},
    },
    "blastx": {"blastx": {}, "blastx-fast": _FAST},
    "tblastn": {"tblastn": {}, "tblastn-fast": _FAST},
    "tblastx": {"tblastx": {"translate": True, "ungapped": True}},
}
# Flags that are one of our options by another name.
_RENAMED: dict[str, tuple[str, type]] = {
    **{"evalue": ("evalue", float), "max_target_seqs": ("max_targets", int), "num_alignments": ("max_targets", int)},
    **{"max_hsps": ("max_per_target", int), "perc_identity": ("min_identity", float), "strand": ("strand", str)},
    **{"qcov_hsp_perc": ("min_coverage", float), "word_size": ("word_size", int), "threshold": ("threshold", int)},
    **{"num_threads": ("threads", int), "matrix": ("matrix", str), "xdrop_gap_final": ("x_drop", float)},
    **{"reward": ("match", int), "penalty": ("mismatch", int)},
    **{"gapopen": ("gap_open", int), "gapextend": ("gap_extend", int)},
}
_WITHOUT_EFFECT = (
    *("window_size", "off_diagonal_range", "xdrop_ungap", "xdrop_gap", "use_index", "index_name", "mt_mode"),
    *("template_type", "template_length", "num_descriptions"),
)
_FORMATS = {"0": "pairwise", "6": "blast6", "7": "blast7"}
_LONGEST_WORD, _BLAST_PROTEIN_WORD = 32, 3


def _parser(program: str) -> argparse.ArgumentParser:
    example = f"Example: seqtrawl {program} -query queries.fa -db database.fa -evalue 1e-5 -outfmt '6 std qlen'"
    parser = Parser(prog=f"seqtrawl {program}", description=f"Takes {program}'s flags.", epilog=example, add_help=False)
    add, tasks = parser.add_argument, list(_TASKS[program])
    add("-h", "-help", "--help", action="help")
    add("-query", default="-", metavar="FILE")
    add("-db", "-subject", required=True, help="an index folder, a sequence file, or with -server a served name")
    add("-server", metavar="HOST:PORT", default=os.environ.get("SEQTRAWL_SERVER"))
    add("-out", metavar="FILE")
    add("-outfmt", default="0", help="0, 6 or 7; the last two may have columns")
    add("-task", choices=tasks, default=tasks[0])
    for name, (option, of_type) in _RENAMED.items():
        add(f"-{name}", dest=option, type=of_type, metavar="X")
    add("-query_gencode", type=int, metavar="N")
    add("-db_gencode", type=int, metavar="N")
    add("-dust", "-seg", metavar="yes|no")
    add("-soft_masking", metavar="true")
    add("-lcase_masking", action="store_true")
    add("-comp_based_stats", choices=list("0123FfTtDd"), default="2", metavar="N")
    add("-ungapped", action="store_true")
    for name in _WITHOUT_EFFECT:
        add(f"-{name}", metavar="X", help="has no effect")
    return parser


def _settings(program: str, given: argparse.Namespace) -> dict[str, Any]:
    stated = {option: value for option, _ in _RENAMED.values() if (value := getattr(given, option)) is not None}
    task = dict(_TASKS[program][given.task])
    if given.task == "megablast" and stated.keys() & {"match", "mismatch", "gap_open", "gap_extend"}:
        task |= {"match": 1, "mismatch": -2}
    settings = {"type": PROGRAMS[program][0], **task, **stated}
    if "threshold" in stated:
        settings.setdefault("word_size", _BLAST_PROTEIN_WORD)
    if "word_size" in settings:
        settings["word_size"] = min(settings["word_size"], _LONGEST_WORD)
    if given.dust not in (None, "yes", "no"):
        raise InputError(
            f"-dust and -seg take yes or no; their own levels, as in {quoted(given.dust)}, are not supported"
        )
    if (given.soft_masking or "true").lower() not in ("true", "t", "1", "yes") and given.dust != "no":
        raise InputError("-soft_masking false is not supported: here a mask is always for seeds only")
    if given.lcase_masking or given.dust == "no":
        settings["mask"] = "lower" if given.lcase_masking else "none"
    codes = {given.query_gencode or 1, given.db_gencode or 1}
    if program == "tblastx" and len(codes) > 1:
        raise InputError("-query_gencode and -db_gencode that differ are not supported")
    settings["genetic_code"] = given.query_gencode if program == "blastx" else given.db_gencode
    settings["ungapped"] = settings.get("ungapped") or given.ungapped
    settings["no_composition"] = settings.get("no_composition") or given.comp_based_stats in "0Ff"
    return settings


def run(program: str, words: Sequence[str]) -> None:
    parser = _parser(program)
    # argparse would take the start of a flag for the flag.
    for word in words:
        if word[:1] == "-" and word[1:2].isalpha() and word.partition("=")[0] not in parser._option_string_actions:
            raise InputError(f"{quoted(word)} is not supported; `seqtrawl {program} -help` lists what is")
    given = parser.parse_args(words)
    settings, (number, *columns) = _settings(program, given), given.outfmt.split() or [""]
    if number not in _FORMATS:
        raise InputError(f"-outfmt {quoted(number)} is not supported; there are 0, 6 and 7")
    SearchOptions(**settings)
    if given.query != "-" and not os.path.exists(selection(given.query).file):
        raise InputError(f"-query {given.query}: there is no such file")
    volumes = (os.path.exists(f"{given.db}.{suffix}") for suffix in ("nin", "pin", "nal", "pal"))
    if not given.server and not any(map(os.path.exists, (given.db, f"{given.db}.trawl"))) and any(volumes):
        remedy = f"blastdbcmd -db {given.db} -entry all | seqtrawl index - -o {given.db}.trawl"
        raise InputError(f"-db {given.db} is in BLAST's own format; convert it once with `{remedy}`")
    with open_database(
        [given.db], connect(given.server) if given.server else None, [given.query], [given.out], PROGRAMS[program][1]
    ) as database:
        write_hits(database.search(given.query, **settings), given.out, _FORMATS[number], columns)

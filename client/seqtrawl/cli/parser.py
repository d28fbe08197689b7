"""The command line's grammar. Options come from their classes in seqtrawl_common.options."""

import argparse
import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from seqtrawl_common.alignments import MSA_FORMATS
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import AlignOptions, MsaOptions, OverlapOptions
from seqtrawl_common.formats import formats_for
from seqtrawl_common.options import (
    IndexOptions,
    MatchOptions,
    MotifOptions,
    Options,
    PcrOptions,
    QueryOptions,
    ScoringOptions,
    SearchOptions,
    SpliceOptions,
    flag,
    value_type,
)
from seqtrawl_common.serve_options import DEFAULT_ADDRESS, ServeOptions

# These parse their own arguments.
FOREIGN_COMMANDS = ("blat", "blastn", "blastp", "blastx", "tblastn", "tblastx")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        import difflib

        if wrong := re.search(r"invalid choice: '(\w+)' \(choose from (.*)\)", message):
            near = difflib.get_close_matches(wrong[1], re.findall(r"\w+", wrong[2]), 1)
            message = (
                f"{message[: wrong.start()]}there is no '{wrong[1]}'; did you mean {near[0]}?" if near else message
            )
        raise InputError(f"{message}{' See' if message.endswith('?') else '; see'} `{self.prog} --help`")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *rest: Any, **more: Any) -> None:
        from importlib.metadata import version

        print(f"seqtrawl {version('seqtrawl')}")
        parser.exit()


def _command(commands: Any, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    description = summary[0].upper() + summary[1:] + "."
    parser = commands.add_parser(
        name, help=summary, description=description, epilog=f"Example: {example}", allow_abbrev=False
    )
    parser.set_defaults(parser=parser)
    return parser


def _add_options(parser: argparse.ArgumentParser, kind: type[Options]) -> None:
    parser.set_defaults(options_class=kind)
    shared = {field.name for field in dataclasses.fields(ScoringOptions)}
    for field in sorted(dataclasses.fields(kind), key=lambda field: field.name in shared):
        of_type, rules = value_type(field), field.metadata
        if field.name == "keep_profiles":  # the command has --save-profile for it
            continue
        if of_type is bool:
            parser.add_argument(flag(field.name), action="store_true", default=None, help=rules["help"])
            continue
        few = 0 < len(rules["choices"]) <= 5
        shown = "{" + ",".join(map(str, rules["choices"])) + "}" if few else {int: "N", float: "X"}.get(of_type)
        default = "" if field.default is None else f" (default: {field.default})"
        parser.add_argument(flag(field.name), type=of_type, metavar=shown, help=rules["help"] + default)


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(arguments.options_class)}
    return {name: value for name, value in given.items() if value is not None}


def _add_database(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "database", metavar="DB", help="an index folder, a sequence file, or with --server a served name"
    )
    _add_server(parser)


def _add_server(parser: argparse.ArgumentParser) -> None:
    server = os.environ.get("SEQTRAWL_SERVER")
    group = parser.add_argument_group("daemon")
    group.add_argument("--server", metavar="HOST:PORT", default=server, help="a daemon (default: $SEQTRAWL_SERVER)")
    group.add_argument("--token-file", metavar="FILE", help="a file with its token (default: $SEQTRAWL_TOKEN)")
    group.add_argument("--tls", action="store_true", default=None, help="use TLS, trusting the usual authorities")
    group.add_argument("--tls-ca", metavar="FILE", help="use TLS, trusting these (default: $SEQTRAWL_TLS_CA)")
    group.add_argument("--wait", metavar="SECONDS", type=float, help="keep trying while nothing answers (default: 3)")
    group.add_argument("--timeout", metavar="SECONDS", type=float, help="give up on a call after this long")


def _add_output(parser: argparse.ArgumentParser, formats: tuple[str, ...], usual: str) -> Any:
    output = parser.add_argument_group("output")
    output.add_argument("-o", "--output", metavar="FILE", help="write here, not to standard output")
    output.add_argument("--format", choices=formats, help=f"default: by the suffix of -o, else {usual}")
    if "blast6" in formats:
        output.add_argument(
            "--columns", nargs="+", default=[], metavar="NAME", help="fields to write; std is the usual ones"
        )
        output.add_argument("--read-group", default="", metavar="ID", help=r"for sam: a name, or '@RG\tID:a\tSM:b'")
        output.add_argument(
            "-v", "--verbose", action="store_true", help="name every query that was cut or had masked words"
        )
    parser.set_defaults(count=False, save_profile=None, usual_format=usual)
    return output


def _add_search(
    commands: Any, kind: type[QueryOptions], summary: str, example: str, **inputs: Any
) -> argparse.ArgumentParser:
    parser = _command(commands, kind.verb, summary, example)
    _add_database(parser)
    parser.add_argument("queries", **inputs)
    _add_options(parser, kind)
    output = _add_output(parser, formats_for(kind.verb), "table")
    if not issubclass(kind, ScoringOptions):
        output.add_argument("--count", action="store_true", help="give each query's number of hits, not the hits")
    return parser


def _add_searches(commands: Any) -> None:
    sequences = {"metavar": "QUERIES", "help": "a sequence file, a list or table, - for standard input, or a sequence"}
    example = "seqtrawl match genome.trawl guides.fa -k 3 --pam NGG"
    _add_search(commands, MatchOptions, "find every place within k edits", example, **sequences)

    example = "seqtrawl search proteins.trawl queries.fa --evalue 1e-5"
    search = _add_search(commands, SearchOptions, "find local alignments, with E-values", example, **sequences)
    search.add_argument("--save-profile", metavar="FILE", help="write each query's last profile here")

    example = "seqtrawl splice genome.trawl transcripts.fa -o genes.bed"
    _add_search(commands, SpliceOptions, "place transcripts and proteins on a genome", example, **sequences)

    patterns = {
        "metavar": "PATTERN",
        "nargs": "+",
        "help": "a regular expression or a PROSITE pattern, or a file with one a line",
    }
    example = "seqtrawl motif proteins.trawl 'N-{P}-[ST]-{P}'"
    _add_search(commands, MotifOptions, "find every place within k edits of a pattern", example, **patterns)

    primers = {
        "metavar": "PRIMER",
        "nargs": "+",
        "help": "the forward and the reverse primer, and a probe if wanted; or one file of them",
    }
    example = "seqtrawl pcr genome.trawl AGAGTTTGATCMTGGCTCAG GGTTACCTTGTTACGACTT -k 2"
    _add_search(commands, PcrOptions, "find every product of a pair of primers", example, **primers)


def _add_toolbox(commands: Any) -> None:
    sequences = "a sequence file, - for standard input, or a sequence"
    align = _command(commands, "align", "align two sequences exactly", "seqtrawl align GACTAC CTA --mode local")
    align.add_argument("queries", metavar="A", help=sequences)
    align.add_argument("targets", metavar="B", help="likewise; each sequence of A is aligned with each of B")
    _add_server(align)
    _add_options(align, AlignOptions)
    output = _add_output(align, formats_for("align"), "pairwise")
    output.add_argument("--count", action="store_true", help="give the score and the number of optimal alignments")

    example = "seqtrawl overlap reads.fq --min-length 50 --error-rate 0.02"
    overlap = _command(commands, "overlap", "find all suffix-prefix overlaps among reads", example)
    overlap.add_argument("queries", metavar="READS", help="a sequence file, or - for standard input")
    _add_options(overlap, OverlapOptions)
    _add_output(overlap, formats_for("overlap"), "paf")

    msa = _command(commands, "msa", "align several sequences", "seqtrawl msa family.fa -o family.aln")
    msa.add_argument("queries", metavar="FILE", help="a sequence file, or - for standard input")
    _add_options(msa, MsaOptions)
    _add_output(msa, MSA_FORMATS, "fasta")


def _add_index(commands: Any) -> None:
    index = _command(
        commands, "index", "build an index of sequence files", "seqtrawl index genome.fa.gz -o genome.trawl"
    )
    index.add_argument(
        "files", metavar="FILE", nargs="+", help="FASTA, FASTQ, GenBank, EMBL or 2bit, plain or compressed"
    )
    index.add_argument("-o", "--output", metavar="NAME.trawl", required=True, help="the folder to make")
    index.add_argument("--circular", metavar="NAME", nargs="+", action="extend", default=[], help="circular records")
    _add_options(index, IndexOptions)


def _add_serve(commands: Any) -> None:
    serve = _command(commands, "serve", "keep indexes in memory and answer over gRPC", "seqtrawl serve genome.trawl")
    serve.add_argument(
        "indexes",
        metavar="INDEX",
        nargs="*",
        help="an index or a sequence file; each is served under its name without the suffix",
    )
    serve.add_argument("--config", metavar="FILE", help="TOML with `indexes` and any of these options; flags win")
    _add_options(serve, ServeOptions)
    serve.add_argument(
        "--gfserver",
        metavar="HOST:PORT",
        action="append",
        default=[],
        help="also speak gfServer's protocol here, for the first index; given again, for the next",
    )


def _add_others(commands: Any) -> None:
    for name in FOREIGN_COMMANDS:
        commands.add_parser(name, help=f"take the command line of {name}")

    get = _command(
        commands, "get", "print records, or parts of them, as FASTA", "seqtrawl get genome.trawl chr1:101-200"
    )
    _add_database(get)
    get.add_argument("regions", metavar="NAME[:START-END]", nargs="+", help="1-based and inclusive, as in the table")

    info = _command(commands, "info", "describe a database", "seqtrawl info genome.trawl")
    _add_database(info)
    info.add_argument("--records", action="store_true", help="list each record's name, length and description instead")

    verify = _command(commands, "verify", "check every checksum of an index", "seqtrawl verify genome.trawl")
    verify.add_argument("indexes", metavar="INDEX", nargs="+")

    status = _command(commands, "status", "say how a daemon is doing", f"seqtrawl status --server {DEFAULT_ADDRESS}")
    status.add_argument("--json", action="store_true", help="as one line of JSON")
    _add_server(status)

    cache = _command(commands, "cache", "list the indexes that were built for plain files", "seqtrawl cache --clear")
    cache.add_argument("--clear", action="store_true", help="remove them")

    compile = _command(commands, "compile", "make all the kernels now, not on first use", "seqtrawl compile --shared")
    compile.add_argument(
        "--shared", action="store_true", help="into the installation, for every user and every level of processor"
    )
    compile.add_argument("--levels", nargs="+", metavar="LEVEL", help="only for these, such as x86-64-v3")

    completion = _command(commands, "completion", "print a shell's completions", 'eval "$(seqtrawl completion bash)"')
    completion.add_argument("shell", choices=("bash", "zsh", "fish"))


def build_parser(command: str = "") -> argparse.ArgumentParser:
    """For a command that is often brief, only its own group, since all take as long as a small search."""
    parser = Parser(prog="seqtrawl", description="Search DNA and protein sequences.", allow_abbrev=False)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    brief = {"index": _add_index} | dict.fromkeys(("match", "search", "splice", "motif", "pcr"), _add_searches)
    for add in (
        [brief[command]] if command in brief else (_add_index, _add_serve, _add_searches, _add_toolbox, _add_others)
    ):
        add(commands)
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Flags may stand among a list of files, which argparse allows only in a parser without commands."""
    arguments, left_over = build_parser(*argv[:1]).parse_known_args(argv)
    if not left_over:
        return arguments
    (words := list(argv)).remove(arguments.command)
    own = getattr(arguments, "parser", Parser(prog="seqtrawl"))
    return own.parse_intermixed_args(words, argparse.Namespace(command=arguments.command))

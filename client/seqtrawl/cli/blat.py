"""`seqtrawl blat`: BLAT's command line, translated."""

import os
from collections.abc import Sequence
from typing import Any

from seqtrawl.cli.searching import open_database, write_hits
from seqtrawl.remote import connect
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.limits import MAX_LOCI
from seqtrawl_common.options import SearchOptions, SpliceOptions
from seqtrawl_common.reading.twobit import selection

USAGE = """usage: seqtrawl blat DATABASE QUERY OUTPUT [-name=value ...]

Takes BLAT's command line. DATABASE may also be an index folder, or with -server=HOST:PORT a served name.

used:      -t -q -prot -minScore -minIdentity -maxIntron -fastMap -qMask=lower -noHead
           -out=psl|pslx|blast8|blast9 -server -threads
accepted:  {}

Example: seqtrawl blat genome.2bit transcripts.fa out.psl -minIdentity=95
"""
# These tune BLAT's seeds, or ask for what is always done here.
_WITHOUT_EFFECT = (
    *("tileSize", "stepSize", "minMatch", "maxGap", "oneOff", "repMatch", "ooc", "fine", "dots"),
    *("trimT", "noTrimA", "extendThroughN", "noSimpRepMask"),
)
_UNSUPPORTED = ("mask", "repeats", "minRepDivergence", "trimHardA", "makeOoc")
_NUMBERS = {"minScore": int, "minIdentity": float, "maxIntron": int, "threads": int}
_OTHERS = ("t", "q", "prot", "fastMap", "qMask", "noHead", "out", "server")
_FORMATS = {"psl": "psl", "pslx": "pslx", "blast8": "blast6", "blast9": "blast7"}
# By -t and -q.
_SEARCHES: dict[tuple[str, str], dict[str, Any]] = {
    ("dna", "dna"): {"type": "dna"},
    ("dna", "rna"): {"type": "dna"},
    ("prot", "prot"): {"type": "protein"},
    ("dnax", "prot"): {"type": "protein"},
    ("dnax", "dnax"): {"type": "dna", "translate": True},
    ("dnax", "rnax"): {"type": "dna", "translate": True, "strand": "plus"},
}
_HEADING = (
    (
        "psLayout version 3\n\n"
        "match|mis- |rep. |N's|Q gap|Q gap|T gap|T gap|strand|Q        |Q   |Q    |Q  |T        |T   |T    |T  |block|"
        "blockSizes |qStarts| tStarts\n"
        "     |match|match|   |count|bases|count|bases|      |name     |size|start|end|name     |size|start|end|count\n"
    ).replace("|", "\t")
    + "-" * 159
    + "\n"
)
_LONGEST_LIST_BYTES = 1 << 22


def _flags(words: Sequence[str]) -> dict[str, Any]:
    flags: dict[str, Any] = {}
    for name, _, value in (word.lstrip("-").partition("=") for word in words):
        if name in _UNSUPPORTED or (name == "qMask" and value != "lower"):
            raise InputError(
                f"-{name}={value} would change the results and is not supported; leave it out".replace("= ", " ")
            )
        if name not in (*_WITHOUT_EFFECT, *_NUMBERS, *_OTHERS):
            raise InputError(f"blat has no flag {quoted('-' + name)}; see `seqtrawl blat --help`")
        try:
            flags[name] = _NUMBERS.get(name, str)(value)
        except ValueError:
            raise InputError(f"-{name} takes a number, as in -{name}=30, not {quoted(value)}") from None
    return flags


def _files(path: str) -> list[str]:
    """BLAT also takes a file that lists files."""
    if os.path.isfile(path) and os.path.getsize(path) <= _LONGEST_LIST_BYTES:
        with open(path, "rb") as file:
            content = file.read()
        listed = (
            [] if b"\0" in content else [os.fsdecode(line.strip()) for line in content.splitlines() if line.strip()]
        )
        if listed and os.path.isfile(selection(listed[0]).file):
            return listed
    return ["-" if path == "stdin" else path]


def run(words: Sequence[str]) -> None:
    if not words or {"-h", "--help"} & set(words):
        print(USAGE.format(" ".join(f"-{name}" for name in _WITHOUT_EFFECT)), end="")
        return
    flags, paths = _flags([word for word in words if word[:1] == "-"]), [word for word in words if word[:1] != "-"]
    if len(paths) != 3:
        raise InputError(f"blat takes a database, a query and an output file, and got {len(paths)} names")
    usual = "prot" if "prot" in flags else "dna"
    kinds, out = (flags.get("t", usual), flags.get("q", usual)), flags.get("out", "psl")
    if kinds not in _SEARCHES:
        pairs = ", ".join(f"-t={target} -q={query}" for target, query in _SEARCHES)
        raise InputError(f"-t={quoted(kinds[0])} does not go with -q={quoted(kinds[1])}; there are {pairs}")
    if out not in _FORMATS:
        raise InputError(f"-out={quoted(out)} is not supported; there are {', '.join(_FORMATS)}")
    settings: dict[str, Any] = _SEARCHES[kinds] | {
        "min_score": flags.get("minScore", 30),
        "min_identity": flags.get("minIdentity", 90 if kinds[0] == "dna" else 25),
        "threads": flags.get("threads"),
        **({"mask": "lower"} if "qMask" in flags else {}),
    }
    if kinds[0] != "prot":
        intron = 0 if "fastMap" in flags else flags.get("maxIntron", SpliceOptions.max_intron)
        settings |= {"max_intron": intron, "max_hits": MAX_LOCI, "evalue": SearchOptions.evalue}
    kind = SearchOptions if kinds[0] == "prot" else SpliceOptions
    kind(**settings)
    databases, queries = _files(paths[0]), _files(paths[1])
    for query in queries:
        if query != "-" and not os.path.exists(selection(query).file):
            raise InputError(f"{query}: there is no such file")
    output = None if paths[2] == "stdout" else paths[2]
    heading = _HEADING * (out[:3] == "psl" and "noHead" not in flags)
    server = flags.get("server") or os.environ.get("SEQTRAWL_SERVER")
    stored = "protein" if kinds[0] == "prot" else "dna"
    with open_database(
        databases, connect(server) if server else None, [*paths[:2], *queries], [output], stored
    ) as database:
        write_hits(getattr(database, kind.verb)(queries, **settings), output, _FORMATS[out], heading=heading)

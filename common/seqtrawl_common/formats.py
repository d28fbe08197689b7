"""The output formats. The server writes them, so that clients stay thin."""

from collections.abc import Mapping
from enum import Enum
from pathlib import PurePath
from typing import NamedTuple

from seqtrawl_common.errors import Notice, Report, quoted


class Hits(Enum):
    """Kinds of hits that some format has no form for, and what to say then."""

    OF_PATTERNS = "aligns a query's letters, and a pattern has none; use bed, gff3 or paf"
    OF_PROTEINS = "is for DNA against DNA, and this search compares proteins; use gff3, paf or blast6"
    OF_DNA_ON_PROTEINS = "has no form for DNA against a database of proteins; use gff3, paf or blast6"


class OutputFormat(NamedTuple):
    name: str
    suffixes: tuple[str, ...]  # of the files that get it unasked; the usual one first
    writer: str  # a module and class in seqtrawl_server.output
    columns: bool = False  # whether it takes --columns
    counts: bool = False  # --count
    read_groups: bool = False  # --read-group
    cannot_hold: tuple[Hits, ...] = ()
    verbs: tuple[str, ...] = ()  # that can write it; empty for all


_NOT_IN_PSL = (Hits.OF_PATTERNS, Hits.OF_DNA_ON_PROTEINS)
DEFAULT_FORMAT, DOT_PLOT = "table", "svg"
FORMATS = {
    format.name: format
    for format in (
        OutputFormat(DEFAULT_FORMAT, (), "tables.Table", columns=True, counts=True),
        OutputFormat("tsv", (".tsv", ".tab"), "tables.Delimited", columns=True, counts=True),
        OutputFormat("csv", (".csv",), "tables.Delimited", columns=True, counts=True),
        OutputFormat("pairwise", (".aln",), "pairwise.Pairwise"),
        OutputFormat("paf", (".paf",), "paf.Paf"),
        OutputFormat("blast6", (".m8", ".b6", ".blast6"), "blast.Tabular", columns=True),
        OutputFormat("blast7", (".blast7",), "blast.Commented", columns=True),
        OutputFormat("psl", (".psl",), "psl.Psl", cannot_hold=_NOT_IN_PSL),
        OutputFormat("pslx", (".pslx",), "psl.Pslx", cannot_hold=_NOT_IN_PSL),
        OutputFormat("sam", (".sam",), "sam.Sam", read_groups=True, cannot_hold=(Hits.OF_PATTERNS, Hits.OF_PROTEINS)),
        OutputFormat("bed", (".bed",), "features.Bed"),
        OutputFormat("gff3", (".gff3", ".gff"), "features.Gff3"),
        OutputFormat("jsonl", (".jsonl", ".ndjson", ".json"), "tables.JsonLines", columns=True, counts=True),
        OutputFormat("fasta", (".fa", ".fasta", ".fas", ".fna", ".faa"), "fasta.Fasta"),
        # It is drawn from the sequences and not from hits, so it has no writer.
        OutputFormat(DOT_PLOT, (".svg",), "", verbs=("align",)),
    )
}
# What a program gets that asks for no format.
PACKED = OutputFormat("packed columns", (), "tables.Packed", columns=True, counts=True)
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_BY_SUFFIX = {suffix: format.name for format in FORMATS.values() for suffix in format.suffixes}


def formats_for(verb: str) -> tuple[str, ...]:
    return tuple(name for name, format in FORMATS.items() if verb in (format.verbs or [verb]))


def format_of(path: str, report: Report, default: str = DEFAULT_FORMAT, known: Mapping[str, str] = _BY_SUFFIX) -> str:
    """The format that a file's suffix asks for, under any compression."""
    name = PurePath(path.lower())
    suffix = PurePath(name.stem).suffix if name.suffix in COMPRESSED_SUFFIXES else name.suffix
    if suffix and suffix not in known:
        message = f"the suffix of {quoted(path, 200)} names no format, so it is written as {default}; --format chooses"
        report(Notice("warning", message))
    return known.get(suffix, default)

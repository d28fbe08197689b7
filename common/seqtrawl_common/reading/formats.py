"""Every input format, declared once: how it is told, and what reads it."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any, NamedTuple

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.reading.fastx import parse_fasta, parse_fastq, parse_pir
from seqtrawl_common.reading.flatfiles import EMBL, GENBANK, parse_flat_file
from seqtrawl_common.reading.records import Cleaner, Entries, NoSequencesError, Text, decoded

_HEAD_BYTES = 1 << 16
# Text above the first header is a title, unless it has a run of capitals or of bases this long.
_HEADLESS_SEQUENCE = rb"(?m)^[ \t]*(?:[A-Z]{30}|[ACGTUNacgtun]{15})"
_GAPPED_ROW = rb"\n[A-Za-z.]*+-"


class Format(NamedTuple):
    name: str
    start: bytes  # a pattern for a line's start, where such a file's content begins; empty if it is never told
    parse: Callable[[Text], Iterator[Entries]]
    titled: bool = False  # whether other text may stand above that line


def _later(module: str, function: str) -> Callable[..., Iterator[Entries]]:
    """Most runs read FASTA, and should not wait for the other parsers to load."""

    def parse(*arguments: Any) -> Iterator[Entries]:
        return getattr(import_module(f"{__package__}.{module}"), function)(*arguments)

    return parse


def _refused(name: str, start: bytes, remedy: str = "save its sequences as FASTA") -> Format:
    def refuse(text: Text) -> Iterator[Entries]:
        raise InputError(f"{text.cleaner.source}: this is {name}, which is not read; {remedy}")

    return Format("", start, refuse)


def _parse_gff(text: Text) -> Iterator[Entries]:
    """Its sequences follow the features, as FASTA."""
    line = text.line
    for chunk in text.chunks:
        if header := re.search(rb"(?m)^>", chunk):
            line += chunk.count(b"\n", 0, header.start())
            return parse_fasta(text._replace(chunks=chain([chunk[header.start() :]], text.chunks), line=line))
        line += chunk.count(b"\n")
    raise NoSequencesError(
        f"{text.cleaner.source}: this is GFF without sequences; give the FASTA file that it describes"
    )


_SAM_RECORD = rb"[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t[*\d][\dMIDNSHP=X]*\t[^\t\n]+\t\d+\t-?\d+\t[^\t\n]+\t"
_ALIGNED_ROW = rb"\s*[^\s>]+[ \t]+[A-Za-z*.-]"
LIST = Format(
    "list", rb">[^\n]*[ \t,;][A-Za-z]{10,}\s*\n(?:>[^\n]*[ \t,;][A-Za-z]{10,}\s*\n)*+\Z", _later("lists", "parse_list")
)
BARE = Format("", b"", _later("lists", "parse_bare"))

# The one that starts first is taken, and of those that start together the first here. BARE is the last resort.
TEXT_FORMATS = (
    Format("sam", rb"@(?:HD|SQ|RG|PG|CO)\t|" + _SAM_RECORD, _later("sam", "parse_sam")),
    Format("stockholm", rb"# ?STOCKHOLM", _later("alignments", "parse_stockholm")),
    Format(
        "clustal",
        rb"(?:CLUSTAL|MUSCLE \(|PROBCONS|MSAPROBS|Kalign|[^>@\n]*multiple sequence alignment)[^\n]*\n" + _ALIGNED_ROW,
        _later("alignments", "parse_clustal"),
    ),
    Format("phylip", rb"(?!10 {7,}20)\d{1,9}[ \t]+\d{1,9}[ \tISis]*\n\s*[^\s>]", _later("alignments", "parse_phylip")),
    Format("gff3", rb"##gff-version", _parse_gff),
    _refused("VCF", rb"##fileformat=VCF|#CHROM\tPOS\t", "give the sequences around its variants as FASTA"),
    _refused("a NEXUS alignment", rb"(?i:#NEXUS)"),
    _refused("a MEGA alignment", rb"(?i:#MEGA)\s*\n"),
    _refused("a MAF alignment", rb"##maf |a score="),
    _refused("a GCG or MSF file", rb"!![AN]A_|PileUp\s|[^>@\n]{0,200}(?:MSF|Length): +\d+ [^\n]*Check: +\d+ +\.\."),
    _refused("a GFA graph", rb"H\tVN:Z:|S\t\S+\t[A-Za-z*]+\t\w\w:[AifZ]:"),
    _refused("an ACE assembly", rb"AS \d+ \d+\s+CO "),
    _refused("an HMMER profile", rb"HMMER[23]"),
    _refused("a MEME file of matrices", rb"MEME version"),
    _refused("a PDB structure", rb"HEADER {4}|CRYST1 |ATOM +\d+ +\w+ +[A-Z]{1,3} |data_\w+\s+(?:#|_\w+\.)"),
    _refused("a BLAST report", rb"(?:PSI|T)?BLAST[NPX]? \d\.\d"),
    _refused("HTML or XML", rb"(?i:<!DOCTYPE|<html|<\?xml)", "if it is a download, that may have failed"),
    _refused("JSON", rb"(?:\[\s*)?\{\s*\""),
    LIST,
    Format("pir", rb">(?:[PFDN][13]|[DR][LC]|XX);.*\n(?![A-Za-z]{30,}\*?\n).*\n[^>]*\*", parse_pir, titled=True),
    Format("fasta", rb">", parse_fasta, titled=True),
    Format("fastq", rb"@.*\n\s*(?:[A-Za-z.]+[ \t]*\n|(?:.*\n\s*)?\+)", parse_fastq, titled=True),
    Format(
        "genbank",
        rb"LOCUS .*(?:\d (?i:bp|aa)\b|\n\s*(?:DEFINITION|ACCESSION|VERSION|FEATURES|ORIGIN))",
        partial(parse_flat_file, GENBANK),
        titled=True,
    ),
    Format(
        "embl",
        rb"ID   .*(?:\d (?:BP|AA)\b|\n\s*(?:XX|AC|DE|DT|FH|FT|SQ|SV)\s)",
        partial(parse_flat_file, EMBL),
        titled=True,
    ),
    Format("wrapped", b"", _later("lists", "parse_wrapped")),
)

# By their first bytes. 2bit is apart, since parts of it can be picked.
BINARY_FORMATS: dict[bytes, Callable[[Iterator[bytes], Cleaner], Iterator[Entries]]] = {
    b"BAM\x01": _later("sam", "parse_bam"),
    b"ABIF\x00": _later("instruments", "parse_ab1"),
    b"\x09\0\0\0\x0eSnapGene": _later("instruments", "parse_snapgene"),
}


def named_format(name: str) -> Format:
    if found := next((one for one in TEXT_FORMATS if name and one.name == name.lower()), None):
        return found
    names = ", ".join(sorted(one.name for one in TEXT_FORMATS if one.name))
    raise InputError(f"--query-format is one of {names}; not {quoted(name)}")


def recognised(text: Text, stated: str | None) -> tuple[Format, Text] | None:
    """The format, and the text from where it starts. None if the text is blank."""
    held, size = [], 0
    while size < _HEAD_BYTES and (chunk := next(text.chunks, None)):
        held.append(chunk)
        size += len(chunk) * bool(size or chunk.strip())
    if not size:
        return None
    head = b"".join(held)
    if stated and (format := named_format(stated)).name in ("list", "wrapped"):
        return format, text._replace(chunks=chain([head], text.chunks))
    format, start = _first_to_start(head, [format] if stated else TEXT_FORMATS)
    if stated and format is BARE:
        raise InputError(f"{text.cleaner.source}: this is not {stated}, as --query-format says")
    if format is BARE or format is LIST:
        start = 0
    _drop_title(head[:start], text)
    text.cleaner.aligned = format.name == "fasta" and bool(re.search(_GAPPED_ROW, head[start : start + _HEAD_BYTES]))
    line = text.line + head.count(b"\n", 0, start)
    return format, text._replace(chunks=chain([head[start:]], text.chunks), line=line)


def _first_to_start(head: bytes, formats: tuple[Format, ...] | list[Format]) -> tuple[Format, int]:
    first = len(head) - len(head.lstrip())
    possible = [one for one in formats if one.start]
    # A pattern is slow to compile, so those that cannot apply to the usual files are passed over.
    if head[first] in b">@":
        possible = [one for one in possible if one.start[0] == head[first]] + [one for one in possible if one.titled]
    for one in possible:
        if re.compile(one.start).match(head, first):
            return one, first
    found = [(re.search(rb"(?m)^[ \t]*+(?=%s)" % one.start, head), one) for one in possible if one.titled]
    return min(((one, at.end()) for at, one in found if at), key=lambda pair: pair[1], default=(BARE, 0))


def _drop_title(title: bytes, text: Text) -> None:
    if title.strip() and (sequence := re.search(_HEADLESS_SEQUENCE, title)):
        line = text.line + title.count(b"\n", 0, sequence.start())
        raise text.fault(line, "a sequence stands above the first header; give it a '>name' line")
    for line, content in enumerate(title.split(b"\n"), text.line):
        if content.strip() and not content.lstrip().startswith(b";"):
            text.cleaner.drop("the text above the first record", decoded(content.strip()), line)

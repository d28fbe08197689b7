"""The names of the output formats. The server writes them, so that clients stay thin."""

from pathlib import PurePath

from seqtrawl_common.errors import Notice, Report, quoted

FORMATS = (
    *("table", "tsv", "csv", "pairwise", "paf", "blast6", "blast7"),
    *("psl", "pslx", "sam", "bed", "gff3", "jsonl", "fasta"),
)
DEFAULT_FORMAT = "table"
DOT_PLOT = "svg"  # for `align` alone
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_BY_SUFFIX = {
    **{".tsv": "tsv", ".tab": "tsv", ".csv": "csv", ".json": "jsonl", ".jsonl": "jsonl", ".ndjson": "jsonl"},
    **dict.fromkeys((".fa", ".fasta", ".fas", ".fna", ".faa"), "fasta"),
    **{".m8": "blast6", ".b6": "blast6", ".blast6": "blast6", ".blast7": "blast7", ".aln": "pairwise"},
    **{".psl": "psl", ".pslx": "pslx", ".sam": "sam", ".bed": "bed", ".gff": "gff3", ".gff3": "gff3"},
    **{".paf": "paf", ".svg": DOT_PLOT},
}


def format_of(path: str, report: Report, default: str = DEFAULT_FORMAT, known: dict[str, str] = _BY_SUFFIX) -> str:
    """The format that a file's suffix asks for, under any compression."""
    name = PurePath(path.lower())
    suffix = PurePath(name.stem).suffix if name.suffix in COMPRESSED_SUFFIXES else name.suffix
    if suffix and suffix not in known:
        message = f"the suffix of {quoted(path, 200)} names no format, so it is written as {default}; --format chooses"
        report(Notice("warning", message))
    return known.get(suffix, default)

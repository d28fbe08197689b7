"""The names of the output formats. The server writes them, so that clients stay thin."""

from pathlib import PurePath

FORMATS = ("table", "pairwise", "paf", "blast6", "blast7", "psl", "pslx", "sam", "bed", "gff3", "jsonl", "fasta")
DEFAULT_FORMAT = "table"
DOT_PLOT = "svg"  # for `align` alone
_BY_SUFFIX = {
    **{".paf": "paf", ".jsonl": "jsonl", ".ndjson": "jsonl", ".fa": "fasta", ".fasta": "fasta"},
    **{".m8": "blast6", ".b6": "blast6", ".blast6": "blast6", ".blast7": "blast7", ".aln": "pairwise"},
    **{".psl": "psl", ".pslx": "pslx", ".sam": "sam", ".bed": "bed", ".gff": "gff3", ".gff3": "gff3"},
    ".svg": DOT_PLOT,
}


def format_of(path: str, default: str = DEFAULT_FORMAT) -> str:
    """The format that a file's suffix asks for."""
    return _BY_SUFFIX.get(PurePath(path).suffix.lower(), default)

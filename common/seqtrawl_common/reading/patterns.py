"""Motifs from a file: one a line."""

from collections.abc import Iterator
from itertools import islice

from seqtrawl_common.jobs import Queries
from seqtrawl_common.reading.records import plain_names
from seqtrawl_common.reading.streams import text_chunks

_BATCH_PATTERNS, _LONGEST_NAME = 1000, 200


def _patterns(chunks: Iterator[bytes]) -> Iterator[tuple[int, bytes, bytes]]:
    header = b""
    for line, content in enumerate((text for chunk in chunks for text in chunk.split(b"\n")[:-1]), 1):
        if (content := content.strip()).startswith(b">"):
            header = b"".join(content[1:].split()[:1])
        elif content and not content.startswith(b"#"):
            name, _, pattern = content.rpartition(b"\t")
            yield line, name or header or b"".join(pattern.split())[:_LONGEST_NAME], pattern


def read_patterns(chunks: Iterator[bytes], source: str) -> Iterator[Queries]:
    """A pattern is named by a header above it or by a word and a tab before it; else it is its own name."""
    patterns = _patterns(text_chunks(next(chunks, b""), chunks, source))
    while some := list(islice(patterns, _BATCH_PATTERNS)):
        lines, names, texts = zip(*some, strict=True)
        yield Queries(plain_names(names), texts, source, lines)

"""From a file as it was saved to plain bytes: compression, encodings and line ends, all told by content."""

import codecs
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

from seqtrawl_common.errors import InputError

CHUNK_BYTES = 1 << 20
Progress = Callable[[int], None]

_NO_BREAK_SPACE = "\xa0".encode()  # text copied from a web page has these for spaces
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a Word file; unpack it, or save it as plain text",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Word or Excel file; save it as plain text or as .xlsx",
    b"{\\rtf": "a rich-text (RTF) file; save it as plain text",
    b"%PDF": "a PDF file; save its sequences as plain text",
    b"CRAM\x02": "a CRAM file; convert it with `samtools fastq`",
    b"CRAM\x03": "a CRAM file; convert it with `samtools fastq`",
    b"BCF\x02": "a BCF file, which holds variants; give their sequences as FASTA",
    b".scf": "an SCF trace; export it as FASTQ",
    b".sff": "an SFF file; convert it to FASTQ",
    b"NCBI.sra": "an SRA archive; convert it with `fasterq-dump`",
}


class _Replayed(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes], progress: Progress | None) -> None:
        self.head, self.rest, self.progress = head, rest, progress

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self.head = self.head[: len(buffer)] or self.rest.read(len(buffer)), self.head[len(buffer) :]
        buffer[: len(data)] = data
        if self.progress:
            self.progress(len(data))
        return len(data)


def _decompressor(head: bytes) -> tuple[Callable[..., Any], type[Exception]] | None:
    """How to open the stream, and the error that its damage raises."""
    if head.startswith(b"\x1f\x8b"):
        import gzip

        return gzip.open, zlib.error
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        import bz2

        return bz2.open, OSError
    if head.startswith(b"\xfd7zXZ\x00"):
        import lzma

        return lzma.open, lzma.LZMAError
    if head.startswith(b"\x28\xb5\x2f\xfd") or head[1:4] == b"\x2a\x4d\x18":
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd
        return zstd.open, zstd.ZstdError
    return None


def source_name(path: str) -> str:
    return "standard input" if path == "-" else path


def raw_chunks(path: str, progress: Progress | None = None) -> Iterator[bytes]:
    """The file's bytes, decompressed. `progress` is told how many were read from disk."""
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise InputError(f"{source_name(path)}: cannot be read: {error.strerror}") from None
        yield from decompressed(file, source_name(path), progress)


def decompressed(file: IO[bytes], source: str, progress: Progress | None = None) -> Iterator[bytes]:
    damage: type[Exception] = EOFError
    delivered = 0
    try:
        head = file.read(10)
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    with ExitStack() as stack:
        stream: Any = io.BufferedReader(_Replayed(head, file, progress))
        if compressed := _decompressor(head):
            stream, damage = stack.enter_context(compressed[0](stream)), compressed[1]
        try:
            while chunk := stream.read(CHUNK_BYTES):
                delivered += len(chunk)
                yield chunk
        except (EOFError, OSError, damage) as error:
            raise InputError(
                f"{source}: the file is cut short or damaged after {delivered:,} bytes of content "
                f"({error}); fetch or compress it again"
            ) from None


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:8:2], head[1:8:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and all(odd) and not any(even) else None


def _as_utf8(chunks: Iterator[bytes], encoding: str, source: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{source}: it starts as {encoding} but is not ({error}); save it as UTF-8") from None


def text_chunks(head: bytes, rest: Iterator[bytes], source: str) -> Iterator[bytes]:
    """Whole lines that end in LF, without byte-order marks and no-break spaces."""
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{source}: this is {kind}")
    if head[257:262] == b"ustar":
        raise InputError(f"{source}: this is a tar archive; unpack it")
    chunks: Iterator[bytes] = chain([head], rest)
    if encoding := _wide_encoding(head):
        chunks = _as_utf8(chunks, encoding, source)
    elif b"\0" in head[:1024]:
        raise InputError(f"{source}: this is a binary file, of no format that holds sequences")
    partial: list[bytes] = []
    for chunk in chunks:
        # A last CR waits, because an LF may follow it.
        cut = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
        if cut:
            yield _plain_lines(b"".join([*partial, chunk[:cut]]))
            partial = []
        partial.append(chunk[cut:])
    if any(partial):
        yield _plain_lines(b"".join(partial).rstrip(b"\x1a") + b"\n")


def _plain_lines(text: bytes) -> bytes:
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text if text.isascii() else text.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")


def blocks(chunks: Iterator[bytes], opener: bytes) -> Iterator[bytes]:
    """Regroup whole lines so that each block but the first starts with a line that starts with `opener`."""
    held: list[bytes] = []
    for chunk in chunks:
        cut = chunk.rfind(b"\n" + opener) + 1 if opener[0] in chunk else 0
        if cut or (held and chunk.startswith(opener)):
            yield b"".join([*held, chunk[:cut]])
            held = []
        held.append(chunk[cut:])
    yield b"".join(held)

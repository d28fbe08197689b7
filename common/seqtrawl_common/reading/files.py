"""Tell a file's format by its content and read its records."""

import re
from collections.abc import Iterator
from itertools import chain

from seqtrawl_common.errors import InputError, Report
from seqtrawl_common.reading.fastx import Shortcut, parse_fasta, parse_fastq
from seqtrawl_common.reading.flatfiles import EMBL, GENBANK, parse_flat_file
from seqtrawl_common.reading.records import Cleaner, Entries, Records, decoded, place
from seqtrawl_common.reading.streams import Progress, raw_chunks, source_name, text_chunks
from seqtrawl_common.reading.twobit import Selection, is_twobit, parse_twobit, selection

_FIRST_RECORD = re.compile(rb"^(?:[ \t]*>|@|LOCUS |ID   )", re.MULTILINE)
# Text above the first header is a title, unless it has a run of capitals or of bases this long.
_HEADLESS_SEQUENCE = re.compile(rb"^[ \t]*(?:[A-Z]{30}|[ACGTUNacgtun]{15})", re.MULTILINE)


def read_file(
    path: str, report: Report, progress: Progress | None = None, shortcut: Shortcut | None = None
) -> Iterator[Records]:
    """The records of a file, or of standard input for `-`, in batches of about a megabyte.

    A bad record goes to `report` as refused, and reading goes on. A fault of the whole file raises InputError.
    """
    chosen = selection(path)
    return _read(raw_chunks(chosen.file, progress), source_name(chosen.file), report, chosen, progress, shortcut)


def read_text(text: bytes, source: str, report: Report) -> Iterator[Records]:
    """The same for a file's content."""
    return _read(iter([text]), source, report, Selection("", ""), None, None)


def _read(
    chunks: Iterator[bytes],
    source: str,
    report: Report,
    chosen: Selection,
    progress: Progress | None,
    shortcut: Shortcut | None,
) -> Iterator[Records]:
    cleaner, head = Cleaner(source, report), next(chunks, b"")
    if is_twobit(head):
        parsed = parse_twobit(head, chunks, chosen, source, progress)
    elif chosen.parts:
        raise InputError(f"{source} is not a 2bit file, so records cannot be picked from it")
    else:
        parsed = _parse(text_chunks(head, chunks, source), cleaner, shortcut)
    for entries in parsed:
        if (records := cleaner.clean(entries)).names:
            yield records
    cleaner.finish()


def _parse(chunks: Iterator[bytes], cleaner: Cleaner, shortcut: Shortcut | None) -> Iterator[Entries]:
    above = []
    for chunk in chunks:
        if first := _FIRST_RECORD.search(chunk):
            break
        above.append(chunk)
    else:
        bare = b"".join(above)
        return iter([Entries([b""], [bare], [1], [1])] if bare.strip() else [])
    title = b"".join([*above, chunk[: first.start()]])
    _drop_title(title, cleaner)
    line, chunks = title.count(b"\n") + 1, chain([chunk[first.start() :]], chunks)
    if first[0].endswith(b">"):
        return parse_fasta(chunks, line, cleaner, shortcut)
    if first[0] == b"@":
        return parse_fastq(chunks, line, cleaner)
    return parse_flat_file(chunks, line, GENBANK if first[0] == GENBANK.opener else EMBL, cleaner)


def _drop_title(title: bytes, cleaner: Cleaner) -> None:
    if sequence := _HEADLESS_SEQUENCE.search(title):
        where = place(cleaner.source, title.count(b"\n", 0, sequence.start()) + 1)
        raise InputError(f"{where}: a sequence stands above the first header; give it a '>name' line")
    for line, text in enumerate(title.split(b"\n"), 1):
        if text.strip() and not text.lstrip().startswith(b";"):
            cleaner.drop("the text above the first record", decoded(text.strip()), line)

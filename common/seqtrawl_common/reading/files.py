"""Read a file's records, whatever its format."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import TypeVar

from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.options import BY_CONTENT, ReadingOptions
from seqtrawl_common.reading.formats import BINARY_FORMATS, Format, recognised
from seqtrawl_common.reading.records import Cleaner, Entries, NoSequencesError, Records, Shortcut, Text
from seqtrawl_common.reading.streams import Progress, raw_chunks, source_name, text_chunks
from seqtrawl_common.reading.twobit import Selection, is_twobit, parse_twobit, selection

Item = TypeVar("Item")


def read_file(
    path: str,
    report: Report,
    progress: Progress | None = None,
    shortcut: Shortcut | None = None,
    options: ReadingOptions = BY_CONTENT,
) -> Iterator[Records]:
    """The records of a file, or of standard input for `-`, in batches of about a megabyte.

    A bad record goes to `report` as refused, and reading goes on. A fault of the whole file raises InputError.
    """
    chosen = selection(path)
    chunks = raw_chunks(chosen.file, progress)
    return read_chunks(chunks, source_name(chosen.file), report, options, chosen, progress, shortcut)


def read_text(text: bytes, source: str, report: Report, options: ReadingOptions = BY_CONTENT) -> Iterator[Records]:
    """The same for a file's content."""
    return read_chunks(iter([text]), source, report, options)


def read_chunks(
    chunks: Iterator[bytes],
    source: str,
    report: Report,
    options: ReadingOptions,
    chosen: Selection = Selection("", ""),  # noqa: B008
    progress: Progress | None = None,
    shortcut: Shortcut | None = None,
) -> Iterator[Records]:
    cleaner, head = Cleaner(source, report), next(chunks, b"")
    if is_twobit(head):
        yield from cleaned(parse_twobit(head, chunks, chosen, source, progress), cleaner)
    elif chosen.parts:
        raise InputError(f"{source} is not a 2bit file, so records cannot be picked from it")
    elif parse := next((parse for magic, parse in BINARY_FORMATS.items() if head.startswith(magic)), None):
        yield from cleaned(parse(chain([head], chunks), cleaner), cleaner)
    else:
        yield from read_texts(
            chain([head], chunks),
            cleaner,
            options,
            lambda format, text: cleaned(format.parse(text._replace(shortcut=shortcut)), text.cleaner),
        )
    cleaner.finish()


def cleaned(parsed: Iterator[Entries], cleaner: Cleaner) -> Iterator[Records]:
    return (records for records in map(cleaner.clean, parsed) if records.names)


def read_texts(
    chunks: Iterator[bytes], cleaner: Cleaner, options: ReadingOptions, read: Callable[[Format, Text], Iterator[Item]]
) -> Iterator[Item]:
    """What `read` makes of a text file, or of each sheet of a workbook."""

    def of_one(head: bytes, rest: Iterator[bytes], cleaner: Cleaner) -> Iterator[Item]:
        text = Text(text_chunks(head, rest, cleaner.source), 1, cleaner, options.query_columns)
        found = recognised(text, options.query_format)
        return read(*found) if found else iter(())

    head, sheets = next(chunks, b""), None
    if head.startswith(b"PK\x03\x04"):
        from seqtrawl_common.reading import workbooks

        head = b"".join([head, *chunks])
        sheets = workbooks.sheets(head, cleaner.source) if workbooks.is_workbook(head) else None
    if sheets is None or len(sheets) == 1:
        yield from of_one(sheets[0][1] if sheets else head, chunks, cleaner)
        return
    blank: list[NoSequencesError] = []
    for title, content in sheets:
        part = Cleaner(f"{cleaner.source}, sheet {quoted(title)}", cleaner.report)
        part.seen = cleaner.seen
        try:
            yield from of_one(content, iter(()), part)
        except NoSequencesError as error:
            blank.append(error)
        part.finish()
        cleaner.seen = part.seen
    if blank and len(blank) == len(sheets):
        raise blank[0]
    for passed_over in blank:
        cleaner.report(Notice("warning", str(passed_over)))

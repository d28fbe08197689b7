"""From whatever a user gives as queries to batches of them."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.jobs import Queries, gathered
from seqtrawl_common.limits import MAX_SEARCH_QUERY_LETTERS
from seqtrawl_common.reading.files import read_file, read_text
from seqtrawl_common.reading.records import Cleaner, Entries, Records, encoded, place, plain_names
from seqtrawl_common.reading.streams import raw_chunks, source_name
from seqtrawl_common.reading.twobit import selection

# A path, `-`, a sequence, a file's text, a (name, sequence) pair, a Biopython record, or an iterable of these.
QuerySource = Any

_BATCH_ITEMS, _BATCH_LETTERS = 1000, 1 << 20
_LONGEST = max(MAX_SEARCH_QUERY_LETTERS.values())
_TYPED = re.compile(r"[A-Za-z*\s-]+|[A-Za-z\d\s]*\s[A-Za-z\d\s]*")
_PLAIN, _LONGEST_ALONE = re.compile("[!-~]+ (?:[A-Z]+|[ACGTNacgtn]+)"), 100_000
_END = object()


def _is_text_pair(item: Any, size: int = 2) -> bool:
    return (
        isinstance(item, tuple)
        and len(item) == size
        and all(isinstance(part, str | bytes) or _is_seq(part) for part in item)
    )


def _is_seq(item: Any) -> bool:
    """A Biopython Seq, told without importing Biopython."""
    return hasattr(item, "reverse_complement") and not hasattr(item, "seq")


def _is_file(item: Any) -> bool:
    return isinstance(item, os.PathLike) or (
        isinstance(item, str) and (item == "-" or os.path.exists(selection(item).file))
    )


def _is_file_text(item: Any) -> bool:
    return isinstance(item, str | bytes) and encoded(item[:200]).lstrip().startswith((b">", b"@", b"LOCUS ", b"ID   "))


def sequence_batches(source: QuerySource, report: Report, unnamed: str = "query") -> Iterable[Queries]:
    """Lazily, but a path that leads nowhere is an error at once. One plain sequence gives a list."""
    name, letters = source if type(source) is tuple and len(source) == 2 else (unnamed, source)
    short = type(letters) is type(name) is str and len(letters) <= _LONGEST_ALONE
    if short and _PLAIN.fullmatch(f"{name} {letters}") and not (letters is source and os.path.exists(source)):
        return [Queries([name], [letters.encode()], "the queries", [0])]
    if isinstance(source, str | os.PathLike) and os.path.isfile(os.path.join(source, "manifest.msgpack")):
        raise InputError(f"{os.fspath(source)} is an index, not queries; the database comes before the queries")
    if isinstance(source, str) and not (_is_file(source) or _is_file_text(source)):
        if not _TYPED.fullmatch(source):
            raise InputError(f"{quoted(source, 200)} is not a file, and not a sequence either")
        if source.islower() and source.strip("acgtun \n"):
            report(Notice("warning", f"there is no file {quoted(source)}, so it is taken as a sequence"))
        source = (unnamed, source)
    single = (
        isinstance(source, str | bytes | os.PathLike)
        or _is_text_pair(source)
        or _is_seq(source)
        or hasattr(source, "seq")
    )
    if not single and not isinstance(source, Iterable):
        raise InputError(f"queries cannot be of type {type(source).__name__}; give sequences, paths or records")
    items = [source] if single else source.items() if hasattr(source, "items") else source
    return (_within_limit(records, report) for records in _records(items, report))


def all_sequences(source: QuerySource, unnamed: str) -> Queries:
    """Where every one is needed, so that a bad one is an error."""

    def report(notice: Notice) -> None:
        if notice.kind == "refused":
            raise InputError(notice.message)
        logging.getLogger("seqtrawl").warning("%s", notice.message)

    return gathered(sequence_batches(source, report, unnamed))


def _records(items: Iterable[Any], report: Report) -> Iterator[Records]:
    cleaner, entries, letters = Cleaner("the queries", report), Entries([], [], ()), 0
    item: Any
    for item in chain(items, [_END]):
        whole_file = _is_file_text(item) or (
            _is_file(item) if not isinstance(item, str) or not item.isupper() else os.path.isfile(item)
        )
        if item is not _END and not whole_file:
            name, sequence = _named(item)
            entries.headers.append(b" ".join(encoded(name).split()))
            entries.bodies.append(encoded(sequence))
            letters += len(entries.bodies[-1])
        if entries.headers and (
            whole_file or item is _END or len(entries.headers) == _BATCH_ITEMS or letters >= _BATCH_LETTERS
        ):
            yield cleaner.clean(entries)
            entries, letters = Entries([], [], ()), 0
        if whole_file:
            yield from _file_records(item, report)
    cleaner.finish()


def _file_records(item: Any, report: Report) -> Iterator[Records]:
    text, empty = _is_file_text(item), True

    def noting(notice: Notice) -> None:
        nonlocal empty
        empty &= notice.kind != "refused"
        report(notice)

    for records in read_text(encoded(item), "the queries", noting) if text else read_file(os.fspath(item), noting):
        empty = False
        yield records
    if empty:
        report(Notice("warning", f"{'the text' if text else source_name(os.fspath(item))} holds no sequences"))


def _named(item: Any) -> tuple[Any, Any]:
    if isinstance(item, str | bytes) or _is_seq(item):
        return "", item
    if hasattr(item, "seq"):
        return "" if item.id == "<unknown id>" else item.id, item.seq
    if isinstance(item, tuple | list) and len(item) == 2:
        return item[0], getattr(item[1], "seq", item[1])
    raise InputError(
        f"a query cannot be {quoted(repr(item))}; give a sequence, a path, a (name, sequence) pair or a record"
    )


def _within_limit(records: Records, report: Report) -> Queries:
    """A query too long for any search is not sent, since it might not fit in a message."""
    names, sequences, lines = records.names, records.sequences, list(records.lines)
    if max(map(len, sequences), default=0) > _LONGEST:
        for number in reversed([number for number, sequence in enumerate(sequences) if len(sequence) > _LONGEST]):
            name, size, where = names.pop(number), len(sequences.pop(number)), place(records.source, lines.pop(number))
            cause = f"has {size:,} letters, and no search takes over {_LONGEST:,}; is it the database, given second?"
            report(Notice("refused", f"{where}: query {quoted(name)} {cause}", name))
    return Queries(names, sequences, records.source, lines)


def pattern_batches(source: Any, report: Report) -> Iterator[Queries]:
    """A pattern, a (name, pattern) pair, or an iterable or dictionary of these. A pattern is its own name."""
    single = isinstance(source, str) or _is_text_pair(source)
    items = iter([source] if single else source.items() if hasattr(source, "items") else source)
    while some := [
        ("".join(item.split()), item) if isinstance(item, str) else item for item in islice(items, _BATCH_ITEMS)
    ]:
        yield Queries(plain_names([name for name, _ in some]), [encoded(pattern) for _, pattern in some])


def primer_batches(source: Any, report: Report) -> Iterator[Queries]:
    """A file, a (forward, reverse) pair, a (name, forward, reverse) triple, or an iterable of pairs and triples."""
    from seqtrawl_common.reading.primers import batched_primers, primer_rows

    if isinstance(source, str | os.PathLike):
        name = source_name(os.fspath(source))
        yield from batched_primers(primer_rows(raw_chunks(os.fspath(source)), name, report), name)
    else:
        single = _is_text_pair(source) or _is_text_pair(source, 3)
        yield from batched_primers(((0, row) for row in ([source] if single else source)), "")

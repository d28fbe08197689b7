"""From whatever a user gives as queries to batches of them."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.jobs import Queries, gathered
from seqtrawl_common.limits import MAX_SEARCH_QUERY_LETTERS
from seqtrawl_common.options import BY_CONTENT, ReadingOptions
from seqtrawl_common.reading.files import read_chunks, read_file
from seqtrawl_common.reading.records import Cleaner, Entries, Records, decoded, encoded, place, plain_names
from seqtrawl_common.reading.streams import CHUNK_BYTES, raw_chunks, source_name
from seqtrawl_common.reading.twobit import selection

# A path, `-`, a sequence, a file's text, a (name, sequence) pair, a Biopython record, or an iterable of these.
QuerySource = Any

_BATCH_ITEMS, _BATCH_LETTERS = 1000, 1 << 20
_LONGEST = max(MAX_SEARCH_QUERY_LETTERS.values())
_TYPED = re.compile(r"[A-Za-z*\s-]+|[A-Za-z\d\s]*\s[A-Za-z\d\s]*")
_PLAIN, _LONGEST_ALONE = re.compile("[!-~]+ (?:[A-Z]+|[ACGTNacgtn]+)"), 100_000
_BASES = re.compile("[ACGTUacgtu]{15,}")
# Lines, or cells, or two long words.
_LIST = re.compile(r"\S\s*[\r\n]\s*\S|[A-Za-z]{11}[ \t,;]+[A-Za-z]{11}|[\t,;] ?[A-Za-z]{10}")
_PHRED = bytes(min(value + 33, 126) for value in range(256))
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


class _Content(NamedTuple):
    """A file's content, given in its place."""

    chunks: Iterator[bytes]
    source: str = "the queries"
    unnamed: str = ""  # the name of its sequence, if it has but one


def _open_file(file: Any) -> Any:
    """Its lines are the queries if they are bare sequences, as those of any iterable are."""
    if _BASES.fullmatch(decoded(encoded(first := file.readline(_LONGEST))).strip()):
        return chain([first], file)
    rest = iter(lambda: encoded(file.read(CHUNK_BYTES)), b"")
    return [_Content(chain([encoded(first) + next(rest, b"")], rest), str(getattr(file, "name", "the queries")))]


def _typed(text: str, unnamed: str, report: Report, options: ReadingOptions) -> Any:
    from seqtrawl_common.reading.notation import without_notation

    if _LIST.search(text) and options.query_format != "wrapped" and not without_notation(text):
        return [_Content(iter([encoded(text)]), unnamed=unnamed)]
    if not (_TYPED.fullmatch(text) or without_notation(text)):
        raise InputError(f"{quoted(text, 200)} is not a file, and not a sequence either")
    if text.islower() and text.strip("acgtun \n"):
        report(Notice("warning", f"there is no file {quoted(text)}, so it is taken as a sequence"))
    return unnamed, text


def sequence_batches(
    source: QuerySource, report: Report, options: ReadingOptions, unnamed: str = "query"
) -> Iterable[Queries]:
    """Lazily, but a path that leads nowhere is an error at once. One plain sequence gives a list."""
    name, letters = source if type(source) is tuple and len(source) == 2 else (unnamed, source)
    if type(name) is str and _BASES.fullmatch(name) and name != str(letters):
        report(
            Notice("warning", f"a pair is (name, sequence), so {quoted(name)} is a name; give two queries as a list")
        )
    short = type(letters) is type(name) is str and len(letters) <= _LONGEST_ALONE
    if short and _PLAIN.fullmatch(f"{name} {letters}") and not (letters is source and os.path.exists(source)):
        return [Queries([name], [letters.encode()], "the queries", [0])]
    if isinstance(source, str | os.PathLike) and os.path.isfile(os.path.join(source, "manifest.msgpack")):
        raise InputError(f"{os.fspath(source)} is an index, not queries; the database comes before the queries")
    if isinstance(source, str) and not (_is_file(source) or _is_file_text(source)):
        source = _typed(source, unnamed, report, options)
    elif hasattr(source, "readline"):
        source = _open_file(source)
    single = (
        isinstance(source, str | bytes | os.PathLike)
        or _is_text_pair(source)
        or _is_seq(source)
        or hasattr(source, "seq")
    )
    if not single and not isinstance(source, Iterable):
        raise InputError(f"queries cannot be of type {type(source).__name__}; give sequences, paths or records")
    items = [source] if single else source.items() if hasattr(source, "items") else source
    return (_within_limit(records, report) for records in _records(items, report, options))


def all_sequences(source: QuerySource, unnamed: str, options: ReadingOptions = BY_CONTENT) -> Queries:
    """Where every one is needed, so that a bad one is an error."""

    def report(notice: Notice) -> None:
        if notice.kind == "refused":
            raise InputError(notice.message)
        logging.getLogger("seqtrawl").warning("%s", notice.message)

    return gathered(sequence_batches(source, report, options, unnamed))


def _records(items: Iterable[Any], report: Report, options: ReadingOptions) -> Iterator[Records]:
    cleaner, letters = Cleaner("the queries", report), 0
    headers, bodies, qualities = list[bytes](), list[bytes](), list[bytes]()
    item: Any
    for item in chain(items, [_END]):
        item = _Content(iter([encoded(item)])) if _is_file_text(item) else item
        whole_file = isinstance(item, _Content) or (
            _is_file(item) if not isinstance(item, str) or not item.isupper() else os.path.isfile(item)
        )
        if item is not _END and not whole_file:
            name, sequence = _named(item)
            headers.append(b" ".join(encoded(name).split()))
            bodies.append(encoded(sequence))
            qualities.append(_qualities(item) if hasattr(item, "letter_annotations") else b"")
            letters += len(bodies[-1])
        if headers and (whole_file or item is _END or len(headers) == _BATCH_ITEMS or letters >= _BATCH_LETTERS):
            yield cleaner.clean(Entries(headers, bodies, (), qualities=qualities if any(qualities) else ()))
            headers, bodies, qualities, letters = [], [], [], 0
        if whole_file:
            yield from _file_records(item, report, options)
    cleaner.finish()


def _qualities(record: Any) -> bytes:
    try:
        return bytes(iter(record.letter_annotations.get("phred_quality", ()))).translate(_PHRED)
    except (TypeError, ValueError):  # Biopython allows fractions and None
        return b""


def _file_records(item: Any, report: Report, options: ReadingOptions) -> Iterator[Records]:
    empty = True

    def noting(notice: Notice) -> None:
        nonlocal empty
        empty &= notice.kind != "refused"
        report(notice)

    given = isinstance(item, _Content)
    path = "" if given else os.fspath(item)
    for records in (
        read_chunks(item.chunks, item.source, noting, options) if given else read_file(path, noting, options=options)
    ):
        empty = False
        yield (
            records._replace(names=[item.unnamed]) if given and item.unnamed and records.names == ["seq1"] else records
        )
    if empty:
        report(Notice("warning", f"{'the text' if given else source_name(path)} holds no sequences"))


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
    names, sequences, lines, qualities = records.names, records.sequences, list(records.lines), list(records.qualities)
    if max(map(len, sequences), default=0) > _LONGEST:
        for number in reversed([number for number, sequence in enumerate(sequences) if len(sequence) > _LONGEST]):
            name, size, where = names.pop(number), len(sequences.pop(number)), place(records.source, lines.pop(number))
            del qualities[number : number + 1]
            cause = f"has {size:,} letters, and no search takes over {_LONGEST:,}; is it the database, given second?"
            report(Notice("refused", f"{where}: query {quoted(name)} {cause}", name))
    return Queries(names, sequences, records.source, lines, qualities=qualities)


def pattern_batches(source: Any, report: Report, options: ReadingOptions) -> Iterator[Queries]:
    """A pattern, a file of them, a (name, pattern) pair, or an iterable or dictionary of these."""
    from seqtrawl_common.reading.patterns import read_patterns

    single = isinstance(source, str | os.PathLike) or _is_text_pair(source)
    items = [source] if single else source.items() if hasattr(source, "items") else source
    for are_files, group in groupby(items, _is_pattern_file):
        for path in map(os.fspath, group) if are_files else ():
            yield from read_patterns(raw_chunks(path), source_name(path))
        while some := [
            ("".join(item.split()), item) if isinstance(item, str) else item for item in islice(group, _BATCH_ITEMS)
        ]:
            yield Queries(plain_names([name for name, _ in some]), [encoded(pattern) for _, pattern in some])


def _is_pattern_file(item: Any) -> bool:
    """A file named for a pattern, such as TATA, may hold that pattern's hits."""
    return isinstance(item, os.PathLike) or (
        isinstance(item, str)
        and not item.isupper()
        and (item == "-" or (os.path.exists(item) and not os.path.isdir(item)))
    )


def primer_batches(source: Any, report: Report, options: ReadingOptions) -> Iterator[Queries]:
    """A file; a tuple of a name if wanted, two primers, and a probe if wanted; or an iterable of such tuples."""
    from seqtrawl_common.reading.primers import batched_primers, given_assay, read_primers

    if isinstance(source, str | os.PathLike):
        name = source_name(os.fspath(source))
        yield from batched_primers(read_primers(raw_chunks(os.fspath(source)), name, report, options), name)
    else:
        single = any(_is_text_pair(source, size) for size in (2, 3, 4))
        yield from batched_primers(map(given_assay, [source] if single else source), "")

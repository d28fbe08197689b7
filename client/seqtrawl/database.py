"""A database, wherever it is."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Concatenate, ParamSpec

from seqtrawl.inputs import QuerySource, pattern_batches, primer_batches, sequence_batches
from seqtrawl.option_files import with_file_contents
from seqtrawl.results import Results
from seqtrawl_common.errors import Report
from seqtrawl_common.jobs import Backend, DatabaseInfo, Queries, RecordInfo
from seqtrawl_common.options import (
    MatchOptions,
    MotifOptions,
    PcrOptions,
    QueryOptions,
    ReadingOptions,
    SearchOptions,
    SpliceOptions,
)

Arguments = ParamSpec("Arguments")


def _searching(
    kind: Callable[Arguments, QueryOptions],
    batches: Callable[[Any, Report, ReadingOptions], Iterable[Queries]],
    doc: str,
) -> Callable[Concatenate["Database", QuerySource, Arguments], Results]:
    """A method whose keyword arguments, and their help, are the fields of an options class."""
    declared = dataclasses.fields(kind)  # type: ignore[arg-type]

    def method(
        self: "Database", queries: QuerySource, /, *args: Arguments.args, **options: Arguments.kwargs
    ) -> Results:
        chosen = kind(*args, **with_file_contents(kind, options))
        return Results(self._backend, chosen, functools.partial(batches, queries))

    method.__name__ = method.__qualname__ = kind.verb  # type: ignore[attr-defined]
    method.__doc__ = "\n".join(
        [doc, "", *(f"{field.name}={field.default!r}: {field.metadata['help']}" for field in declared)]
    )
    return method


class Database:
    """What `seqtrawl.open` and `Connection.database` return. Threads may share one."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    match = _searching(
        MatchOptions,
        sequence_batches,
        "Every place within k edits of each query: a path, a sequence, a (name, sequence) pair, a Biopython record,\n"
        "or an iterable of these.",
    )
    search = _searching(SearchOptions, sequence_batches, "Local alignments with E-values. Queries are as for `match`.")
    splice = _searching(
        SpliceOptions,
        sequence_batches,
        "Transcripts and proteins on a genome, across introns. Queries are as for `match`.",
    )
    motif = _searching(
        MotifOptions,
        pattern_batches,
        "Every place within k edits of a regular expression or a PROSITE pattern; or of each of several.",
    )
    pcr = _searching(
        PcrOptions,
        primer_batches,
        "Every product of (forward, reverse) or (name, forward, reverse), with a probe last or not; or of an iterable\n"
        "or a file of these.",
    )

    def __repr__(self) -> str:
        return f"<seqtrawl.Database {self._backend.name!r}>"

    def info(self) -> DatabaseInfo:
        return self._backend.info()

    def records(self) -> Iterator[RecordInfo]:
        """The name, description and length of each record, in order."""
        return self._backend.records()

    def get(self, name: str, start: int = 0, end: int | None = None) -> str:
        """Letters of a record, 0-based and half-open, in their original case. On a circle `end` may pass the origin."""
        return b"".join(self._backend.fetch(name, start, end)[1]).decode()

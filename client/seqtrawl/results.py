"""The answer to a search: hits one at a time, counts, or a file."""

import contextlib
import dataclasses
import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any, Self

from seqtrawl import converting
from seqtrawl.notices import SHOWN_CUTS, Tally
from seqtrawl.saving import whole_file
from seqtrawl_common.errors import InputError, Notice, Report
from seqtrawl_common.formats import format_of
from seqtrawl_common.hits import Count, Hit, HitColumns
from seqtrawl_common.jobs import Job, Queries, Reply, Runner, Stopper
from seqtrawl_common.options import BY_CONTENT, JobOptions, ReadingOptions, reading_of

_log = logging.getLogger("seqtrawl")
_SHOWN_HITS = 10


class Results(Iterator[Hit]):
    """A search that runs as it is read. Read it once: iterate over it, or call `counts` or `write`.

    Hits come by query, each query's best first. If a query is refused the rest are still answered, and InputError is
    raised after the last hit.
    """

    def __init__(
        self, backend: Runner, options: JobOptions, batches: Callable[[Report, ReadingOptions], Iterable[Queries]]
    ) -> None:
        self.notices: list[Notice] = []
        """What was refused, cut or dropped, so far."""
        self.on_notice: Report = self._keep_and_log
        """Called with each notice. By default it adds to `notices` and logs to the logger `seqtrawl`, where
        masked and over-frequent words get one line for all the queries."""
        self.cut = False
        """Whether a limit or a heuristic may have shortened some query's hits, so far."""
        self.profiles = ""
        """With `keep_profiles`, the profiles so far, in the form that `profile` takes."""
        reading = reading_of(options)
        if reading.query_format or reading.query_columns:  # they are used here, and a daemon has no such options
            options = dataclasses.replace(options, **vars(BY_CONTENT))
        self._backend, self._options = backend, options
        # Queries are read on another thread, so its notices wait here.
        self._unreported: deque[Notice] = deque()
        self._batches = batches(self._unreported.append, reading)
        self._replies: Generator[Reply, None, None] | None = None
        self._hits: Iterator[Hit] | None = None
        self._shown: list[HitColumns] = []
        self._unshown: Iterator[HitColumns] | None = None
        self._written = 0
        self._stopper: Stopper | None = None
        self._logged, self._refusals, self._first_refusal = Tally(), 0, ""

    def __next__(self) -> Hit:
        if self._hits is None:
            self._hits = chain.from_iterable(map(HitColumns.hits, self._columns()))
        return next(self._hits)

    def to_pandas(self, columns: Sequence[str] = ()) -> Any:
        """A DataFrame of the hits, made from packed columns, with no Hit object on the way.

        `columns` names any fields; "std" stands for the usual ones.
        """
        return converting.optional("pandas", "pandas").DataFrame(self._table(columns))

    def to_arrow(self, columns: Sequence[str] = ()) -> Any:
        """The same as a pyarrow Table."""
        arrow = converting.optional("pyarrow", "pyarrow")
        arrays = {name: arrow.array(one) for name, one in self._table(columns).items()}
        return arrow.table({name: one.cast("string") if one.type == "null" else one for name, one in arrays.items()})

    def to_biopython(self) -> Iterator[Any]:
        """A Bio.Align.Alignment for each hit, lazily, with the target first and the hit's fields as annotations."""
        batches = self._with_fields(converting.FOR_BIOPYTHON)
        return (converting.biopython_alignment(hit) for batch in batches for hit in batch.records())

    def _table(self, columns: Sequence[str]) -> dict[str, Any]:
        names = " ".join([columns] if isinstance(columns, str) else columns).replace(",", " ").split()
        asked = [name for name in names if name != "std"]
        return converting.in_columns(self._with_fields(asked) if asked else self._columns(), self._options.verb, names)

    def _with_fields(self, names: Sequence[str]) -> Iterator[HitColumns]:
        return (reply.hits for reply in self._start(Job(self._options, columns=names)) if reply.hits)

    def __repr__(self) -> str:
        return f"<seqtrawl.Results of {self._options.verb}, {'begun' if self._replies else 'not yet read'}>"

    def _repr_html_(self) -> str | None:
        """For notebooks. The first hits are shown and put back, so that iterating or a table still gives them all."""
        if self._hits is not None or (self._replies and not self._shown):
            return None
        if not self._replies:
            self._unshown = self._columns()
            while sum(batch.cigars.count("\n") for batch in self._shown) <= _SHOWN_HITS and (
                batch := next(self._unshown, None)
            ):
                self._shown.append(batch)
        hits = list(islice(chain.from_iterable(map(HitColumns.hits, self._shown)), _SHOWN_HITS + 1))
        return converting.html_table(hits[:_SHOWN_HITS], len(hits) > _SHOWN_HITS)

    def _columns(self) -> Iterator[HitColumns]:
        if self._unshown:
            rest, self._unshown = self._unshown, None
            return chain(self._shown, rest)
        return self._with_fields(())

    def counts(self) -> Iterator[Count]:
        """Each query's number of hits, without listing them. For the complete searches."""
        return (count for reply in self._start(Job(self._options, count=True)) for count in reply.counts)

    def write(
        self,
        to: str | os.PathLike[str] | IO[bytes],
        format: str | None = None,
        *,
        columns: Sequence[str] = (),
        count: bool = False,
        read_group: str = "",
    ) -> None:
        """Write the hits, or with `count` their numbers, to a path or a binary file. This is the fast way.

        A path's suffix picks the format if none is given, and a further `.gz` compresses it. The path gets its content
        only once all is written. `read_group` is for SAM: a name, or an @RG line.
        """
        columns = [columns] if isinstance(columns, str) else columns
        named = isinstance(to, str | os.PathLike)
        format = format or format_of(os.fspath(to) if isinstance(to, str | os.PathLike) else "", self.on_notice)
        replies = self._start(Job(self._options, format, count, columns, read_group=read_group), raising=False)
        with whole_file(to) if named else contextlib.nullcontext(to) as file, contextlib.closing(replies):  # type: ignore[arg-type]
            for reply in replies:
                file.write(reply.text)  # type: ignore[union-attr]
                self._written += len(reply.text)
                file.flush()  # type: ignore[union-attr]
        self._raise_if_refused()

    def close(self) -> None:
        """Stop the search."""
        if self._replies:
            self._replies.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self, job: Job, raising: bool = True) -> Generator[Reply, None, None]:
        if self._replies:
            raise RuntimeError("these results have been read already; run the search again")
        self._replies = self._run(dataclasses.replace(job, stopper=self._stopper) if self._stopper else job, raising)
        return self._replies

    def _run(self, job: Job, raising: bool) -> Generator[Reply, None, None]:
        batches = self._batches
        if job.format != "sam" and not isinstance(batches, list):  # nothing else holds qualities
            batches = (batch._replace(qualities=()) for batch in batches)
        try:
            with contextlib.closing(self._backend.run(job, batches)) as replies:
                for reply in replies:
                    self._report(reply.notices)
                    self.profiles += reply.profiles
                    yield reply
        finally:
            self._report(())
            if unseeded := self._logged.unseeded("the results' `notices` list them"):
                _log.warning("%s", unseeded)
        if raising:
            self._raise_if_refused()

    def _report(self, notices: Sequence[Notice]) -> None:
        for notice in [*(self._unreported.popleft() for _ in range(len(self._unreported))), *notices]:
            self.cut |= notice.kind == "cut"
            if notice.kind == "refused":
                self._refusals, self._first_refusal = self._refusals + 1, self._first_refusal or notice.message
            self.on_notice(notice)

    def _keep_and_log(self, notice: Notice) -> None:
        self.notices.append(notice)
        earlier_cuts = self._logged.cuts
        if self._logged.shows(notice):
            _log.warning("%s", notice.message)
        elif earlier_cuts == SHOWN_CUTS < self._logged.cuts:
            _log.warning("more queries may have been cut; the results' `notices` list them all")

    def _raise_if_refused(self) -> None:
        if self._refusals:
            more = f" (and {self._refusals - 1:,} more were refused)" if self._refusals > 1 else ""
            raise RefusedQueriesError(self._first_refusal + more)


class RefusedQueriesError(InputError):
    """Some queries got no answer, and each has had its notice. The others were answered."""

"""The answer to a search: hits one at a time, counts, or a file."""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import IO, Self

from seqtrawl_common.errors import InputError, Notice, Report
from seqtrawl_common.formats import DEFAULT_FORMAT, format_of
from seqtrawl_common.hits import Count, Hit
from seqtrawl_common.jobs import Job, Queries, Reply, Runner
from seqtrawl_common.options import JobOptions

_log = logging.getLogger("seqtrawl")
_LOGGED_CUTS = 10


class Results(Iterator[Hit]):
    """A search that runs as it is read. Read it once: iterate over it, or call `counts` or `write`.

    Hits come by query, each query's best first. If a query is refused the rest are still answered, and InputError is
    raised after the last hit.
    """

    def __init__(self, backend: Runner, options: JobOptions, batches: Callable[[Report], Iterator[Queries]]) -> None:
        self.notices: list[Notice] = []
        """What was refused, cut or dropped, so far."""
        self.on_notice: Report = self._keep_and_log
        """Called with each notice. By default it adds to `notices` and logs to the logger `seqtrawl`."""
        self.cut = False
        """Whether a limit or a heuristic may have shortened some query's hits, so far."""
        self.profiles = ""
        """With `keep_profiles`, the profiles so far, in the form that `profile` takes."""
        self._backend, self._options = backend, options
        # Queries are read on another thread, so its notices wait here.
        self._unreported: deque[Notice] = deque()
        self._batches = batches(self._unreported.append)
        self._replies: Generator[Reply, None, None] | None = None
        self._hits: Iterator[Hit] | None = None
        self._cuts, self._refusals, self._first_refusal = 0, 0, ""

    def __next__(self) -> Hit:
        if self._hits is None:
            self._hits = (hit for reply in self._start(Job(self._options)) if reply.hits for hit in reply.hits.hits())
        return next(self._hits)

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
    ) -> None:
        """Write the hits, or with `count` their numbers, to a path or a binary file. This is the fast way.

        A path's suffix picks the format if none is given. The path gets its content only once all is written.
        """
        columns = [columns] if isinstance(columns, str) else columns
        named = isinstance(to, str | os.PathLike)
        format = format or (format_of(os.fspath(to)) if isinstance(to, str | os.PathLike) else DEFAULT_FORMAT)
        replies = self._start(Job(self._options, format, count, columns), raising=False)
        with whole_file(to) if named else contextlib.nullcontext(to) as file, contextlib.closing(replies):  # type: ignore[arg-type]
            for reply in replies:
                file.write(reply.text)  # type: ignore[union-attr]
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
        self._replies = self._run(job, raising)
        return self._replies

    def _run(self, job: Job, raising: bool) -> Generator[Reply, None, None]:
        try:
            with contextlib.closing(self._backend.run(job, self._batches)) as replies:
                for reply in replies:
                    self._report(reply.notices)
                    self.profiles += reply.profiles
                    yield reply
        finally:
            self._report(())
        if raising:
            self._raise_if_refused()

    def _report(self, notices: Sequence[Notice]) -> None:
        for notice in [*(self._unreported.popleft() for _ in range(len(self._unreported))), *notices]:
            self.cut |= notice.kind == "cut"
            self._cuts += notice.kind == "cut"
            if notice.kind == "refused":
                self._refusals, self._first_refusal = self._refusals + 1, self._first_refusal or notice.message
            self.on_notice(notice)

    def _keep_and_log(self, notice: Notice) -> None:
        self.notices.append(notice)
        if notice.kind != "cut" or self._cuts <= _LOGGED_CUTS:
            _log.warning("%s", notice.message)
        elif self._cuts == _LOGGED_CUTS + 1:
            _log.warning("more queries may have been cut; the results' `notices` list them all")

    def _raise_if_refused(self) -> None:
        if self._refusals:
            more = f" (and {self._refusals - 1:,} more were refused)" if self._refusals > 1 else ""
            raise RefusedQueriesError(self._first_refusal + more)


class RefusedQueriesError(InputError):
    """Some queries got no answer, and each has had its notice. The others were answered."""


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that appears only if the block ends without an error. A pipe or a device is written directly."""
    direct = (os.path.exists(path) and not os.path.isfile(path)) or os.fspath(path).startswith(("/dev/", "/proc/"))
    target = os.fspath(path) if direct else os.path.realpath(path)
    partial = target if direct else f"{target}.{os.getpid()}-{os.urandom(3).hex()}.partial"
    try:
        file = open(partial, "wb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: cannot be written: {error.strerror}") from None
    try:
        with file:
            yield file
        if not direct:
            os.replace(partial, target)
    except BaseException:
        if not direct:
            os.unlink(partial)
        raise

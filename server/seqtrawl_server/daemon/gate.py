"""What every request passes, whatever its transport: the limits, its turn, its deadline, and its line in the log."""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import DeadlineError, LimitError, SeqtrawlError, UnavailableError, quoted
from seqtrawl_common.jobs import Job, Queries, Reply
from seqtrawl_common.limits import MAX_COLUMNS, MAX_NAME_LETTERS
from seqtrawl_common.machine import own_memory
from seqtrawl_common.serve_options import ServeOptions
from seqtrawl_server.engines.shared.results import Cancelled, raise_if_cancelled
from seqtrawl_server.service.database import new_cancel_flag
from seqtrawl_server.service.scheduler import Scheduler, size_of

STARTING, SERVING, DRAINING = "starting", "serving", "draining"
# No database can be searched. Requests are still let in, to wait for a cluster's workers or to be told why not.
UNAVAILABLE = "unavailable"
OPEN_STATES = (SERVING, UNAVAILABLE)
_WATCH_SECONDS = 0.1
# A request that is still there this long after it was ended waits for its client, and is hung up on.
_HANG_UP_SECONDS = 0.5
_SHORT_OF_MEMORY = 0.7  # of the limit


@dataclass(eq=False)
class Request:
    verb: str
    peer: str
    hang_up: Callable[[], object]
    database: str = ""
    cancel: Array = field(default_factory=new_cancel_flag)
    started: float = field(default_factory=time.monotonic)
    seconds: float = 0.0
    queries: int = 0
    letters: int = 0
    sent_bytes: int = 0
    outcome: str = "ok"
    ended: tuple[type[SeqtrawlError], str, float] | None = None  # by the daemon: the error, its message, and when

    def end(self, kind: type[SeqtrawlError], message: str) -> None:
        self.ended = self.ended or (kind, message, time.monotonic())
        self.cancel.fill(1)


class Runner(Protocol):
    def run(self, job: Job, batches: Iterator[Queries], cancel: Array, here: bool) -> Generator[Reply, None, None]: ...


class Gate:
    """`check` is given a database's name, and raises if its requests must fail."""

    def __init__(
        self,
        options: ServeOptions,
        scheduler: Scheduler,
        finished: Callable[[Request], None],
        check: Callable[[str], None] = lambda database: None,
    ) -> None:
        self.options, self.scheduler, self._finished, self._check = options, scheduler, finished, check
        self.state, self.memory, self.answered = STARTING, own_memory(), 0
        self.memory_limit = (options.max_memory_mb or max(256 * scheduler.threads, 1024)) << 20
        self.running: set[Request] = set()
        self.queued: dict[Request, threading.Event] = {}  # in order of arrival
        self._lock = threading.Lock()
        threading.Thread(target=self._watch, name="seqtrawl-watch", daemon=True).start()

    @contextlib.contextmanager
    def admitted(self, request: Request) -> Iterator[None]:
        try:
            self._enter(request)
            yield
            self._check(request.database)
        except BaseException as error:
            request.outcome = "cancelled" if isinstance(error, Cancelled | GeneratorExit) else type(error).__name__
            if request.ended:
                kind, message, _ = request.ended
                request.outcome = kind.__name__
                if not isinstance(error, GeneratorExit):
                    raise kind(message) from None
            raise
        finally:
            self._leave(request)

    def run(
        self, request: Request, runner: Runner, job: Job, batches: Iterator[Queries], here: bool = False
    ) -> Generator[Reply, None, None]:
        if sum(map(len, job.columns)) + len(job.columns) > 10 * MAX_COLUMNS:
            raise LimitError(f"a table has at most {MAX_COLUMNS} columns")
        if job.held_hits != self.options.max_held_hits:
            job = dataclasses.replace(job, held_hits=self.options.max_held_hits)
        checked = (self.checked(request, queries) for queries in batches)
        with contextlib.closing(runner.run(job, checked, request.cancel, here)) as replies:
            for reply in replies:
                request.sent_bytes += size_of(reply)
                yield reply

    def checked(self, request: Request, queries: Queries) -> Queries:
        self._check(request.database)
        lengths = list(map(len, queries.sequences))
        if max(map(len, [queries.source, *queries.names])) > MAX_NAME_LETTERS:
            raise LimitError(f"a name has at most {MAX_NAME_LETTERS:,} characters")
        if (longest := max(lengths, default=0)) > self.options.max_query_letters:
            name = queries.names[lengths.index(longest)] if len(queries.names) == len(lengths) else ""
            raise LimitError(
                f"query {quoted(name)} has {longest:,} letters, and the daemon's --max-query-letters is "
                f"{self.options.max_query_letters:,}"
            )
        request.queries, request.letters = request.queries + len(lengths), request.letters + sum(lengths)
        return queries

    def set_available(self, available: bool) -> None:
        with self._lock:
            if self.state in OPEN_STATES:
                self.state = SERVING if available else UNAVAILABLE

    def drain(self, seconds: float) -> None:
        """Refuse new requests, and give the others this long."""
        with self._lock:
            self.state, deadline = DRAINING, time.monotonic() + seconds
        while (self.running or self.queued) and time.monotonic() < deadline:
            time.sleep(0.02)
        for request in self._all():
            request.cancel.fill(1)

    def _all(self) -> list[Request]:
        with self._lock:
            return [*self.running, *self.queued]

    def _enter(self, request: Request) -> None:
        with self._lock:
            if self.state not in OPEN_STATES:
                raise UnavailableError(f"the daemon is {self.state}")
            if self.memory > self.memory_limit and self.running:
                raise LimitError(f"the daemon is busy: it has reached its --max-memory-mb {self.memory_limit >> 20}")
            if len(self.running) < self.options.max_requests:
                self.running.add(request)
                return
            if len(self.queued) >= self.options.max_queued:
                raise LimitError(f"the daemon is busy with {len(self.running)} requests, and {len(self.queued)} wait")
            turn = self.queued[request] = threading.Event()
        while not turn.wait(_WATCH_SECONDS):
            raise_if_cancelled(request.cancel)

    def _leave(self, request: Request) -> None:
        with self._lock:
            self.running.discard(request)
            self.queued.pop(request, None)
            self.answered += 1
            if self.queued and len(self.running) < self.options.max_requests:
                self.running.add(following := next(iter(self.queued)))
                self.queued.pop(following).set()
        request.seconds = time.monotonic() - request.started
        self._finished(request)

    def _watch(self) -> None:
        while True:
            time.sleep(_WATCH_SECONDS)
            if short := own_memory() > _SHORT_OF_MEMORY * self.memory_limit:
                self.scheduler.drop_idle_memory()
            self.scheduler.short_of_memory, self.memory = short, own_memory()
            for request in self._all():
                self._look_at(request)

    def _look_at(self, request: Request) -> None:
        if time.monotonic() - request.started > (most := self.options.max_seconds):
            request.end(DeadlineError, f"the request passed the daemon's --max-seconds {most:g}")
        try:
            self._check(request.database)
        except SeqtrawlError as error:
            request.end(type(error), str(error))
        if request.ended and time.monotonic() - request.ended[2] > _HANG_UP_SECONDS:
            request.hang_up()

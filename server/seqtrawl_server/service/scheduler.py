"""Run the units of a job on shared threads, and give their replies in order."""

import contextlib
import ctypes
import os
import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeVar

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.jobs import Reply
from seqtrawl_server.engines.shared.parallel import Lender, lending
from seqtrawl_server.engines.shared.results import raise_if_cancelled
from seqtrawl_server.engines.shared.workspaces import DERIVED, Workspaces, use_workspaces

Unit = Iterator[Reply]
Item = TypeVar("Item")


class Heavy(NamedTuple):
    """A unit with a long query. It needs much time and memory, so it never takes a quick lane."""

    unit: Unit


Units = Iterator[Unit | Heavy]
_Step = Future[tuple[list[Reply], bool]]
# A unit pauses after this much output until its turn comes, so a slow reader holds memory and no thread.
_STEP_BYTES = 2 << 20
# A job's heading and its first few queries have lanes of their own, so that they never wait behind a long batch.
_FIRST_UNITS = 2
_LOOK_SECONDS = 0.2  # between looks at the cancel flag


def size_of(reply: Reply) -> int:
    return len(reply.text) + (reply.hits.size if reply.hits else 0)


def _awaited(take: Callable[..., Item], cancel: Array) -> Item:
    while True:
        raise_if_cancelled(cancel)
        with contextlib.suppress(queue.Empty):
            return take(timeout=_LOOK_SECONDS)


class _Lanes:
    """So many steps may run at once, each with scratch memory that outlives it."""

    def __init__(self, count: int, name: str) -> None:
        self._free: queue.LifoQueue[Workspaces] = queue.LifoQueue()
        self.pool, self._count = ThreadPoolExecutor(count, name), count
        self._turnstile, self._withheld = threading.Lock(), list[Workspaces]()
        for _ in range(count):
            self._free.put({})

    def step(self, unit: Unit, cancel: Array, lender: Lender) -> tuple[list[Reply], bool]:
        """A unit's next replies, and whether it has more."""
        with self._turnstile:
            pass
        use_workspaces(lane := _awaited(self._free.get, cancel))
        try:
            replies, size = [], 0
            with lending(lender):
                for reply in unit:
                    replies += [reply] if any(reply) else []
                    size += size_of(reply)
                    if size >= _STEP_BYTES:
                        return replies, True
            return replies, False
        finally:
            use_workspaces({})
            self._free.put(lane)

    def submit(self, unit: Unit, cancel: Array, lender: Lender) -> _Step:
        return self.pool.submit(self.step, unit, cancel, lender)

    @contextlib.contextmanager
    def lend(self, most: int) -> Iterator[list[Workspaces]]:
        lent: list[Workspaces] = []
        with contextlib.suppress(queue.Empty):
            while len(lent) < most:
                lent.append(self._free.get_nowait())
        try:
            yield lent
        finally:
            for lane in lent:
                self._free.put(lane)

    def pause(self) -> None:
        """Returns once no step runs, and none starts until `resume`."""
        self._turnstile.acquire()
        while len(self._withheld) < self._count:
            self._withheld.append(self._free.get())

    def resume(self) -> None:
        while self._withheld:
            self._free.put(self._withheld.pop())
        self._turnstile.release()

    def drop_idle_memory(self) -> None:
        with self._free.mutex:
            for lane in self._free.queue:
                lane.clear()


class Scheduler:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.short_of_memory = False  # then no job runs ahead of its reader
        self._make_lanes()

    def _make_lanes(self) -> None:
        self._bulk = _Lanes(self.threads, "seqtrawl-worker")
        self._first = _Lanes(max(self.threads, 2), "seqtrawl-first")

    def survive_forks(self) -> None:
        """A child has none of the threads, so it gets its own. A fork waits for the running steps, since a lock
        that one holds, as an import's, would stay locked in the child."""
        os.register_at_fork(after_in_child=self._make_lanes)
        os.register_at_fork(before=lambda: self._bulk.pause(), after_in_parent=lambda: self._bulk.resume())
        os.register_at_fork(before=lambda: self._first.pause(), after_in_parent=lambda: self._first.resume())

    def drop_idle_memory(self) -> None:
        self._bulk.drop_idle_memory()
        self._first.drop_idle_memory()
        DERIVED.clear()
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)

    def _with_lanes(self, units: Units) -> Iterator[tuple[Unit, _Lanes]]:
        for number, unit in enumerate(units):
            if isinstance(unit, Heavy):
                yield unit.unit, self._bulk
            else:
                yield unit, self._first if number < _FIRST_UNITS else self._bulk

    def run_here(self, units: Units, cancel: Array) -> Generator[Reply, None, None]:
        """On the caller's thread, which spares a small job four hand-overs."""
        for unit, lanes in self._with_lanes(units):
            more = True
            while more:
                replies, more = lanes.step(unit, cancel, lambda most: contextlib.nullcontext([]))
                yield from replies

    def run(self, units: Units, threads: int | None, cancel: Array) -> Generator[Reply, None, None]:
        """Closing the generator sets `cancel`."""
        # Units beyond the pool's size wait in its queue, which keeps threads busy while the first unit is slow.
        ahead = threads if threads and threads < self.threads else 4 * self.threads
        turn = threading.Condition()
        unfinished, process = 0, os.getpid()
        started: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def lender(most: int) -> AbstractContextManager[list[Workspaces]]:
            allowed = ahead - unfinished if ahead < self.threads else self.threads - 1
            return self._bulk.lend(0 if self.short_of_memory else min(most, allowed))

        def feed() -> None:
            """On a thread of its own, because waiting for more queries must not hold back the answers in hand."""
            nonlocal unfinished
            try:
                for unit, lanes in self._with_lanes(units):
                    with turn:
                        while not cancel[0] and unfinished >= (1 if self.short_of_memory else ahead):
                            turn.wait()
                        unfinished += 1
                    raise_if_cancelled(cancel)
                    started.put((unit, lanes.submit(unit, cancel, lender)))
                started.put(None)
            except BaseException as error:
                started.put(error)

        threading.Thread(target=feed, name="seqtrawl-feeder", daemon=True).start()
        try:
            while (item := _awaited(started.get, cancel)) is not None:
                if isinstance(item, BaseException):
                    raise item
                (unit, step), more = item, True
                while more:
                    replies, more = _outcome(step, cancel)
                    if more:
                        step = self._bulk.submit(unit, cancel, lender)
                    else:
                        with turn:
                            unfinished -= 1
                            turn.notify()
                    yield from replies
                    if os.getpid() != process:
                        raise SeqtrawlError("these results were begun before a fork; search anew in this process")
        finally:
            cancel[0] = 1
            if os.getpid() == process:
                with turn:
                    turn.notify()


def _outcome(step: _Step, cancel: Array) -> tuple[list[Reply], bool]:
    while True:
        with contextlib.suppress(TimeoutError):
            step.exception(_LOOK_SECONDS)
            return step.result()
        raise_if_cancelled(cancel)

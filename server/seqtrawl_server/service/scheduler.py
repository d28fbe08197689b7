"""Run the units of a job on a shared pool of threads, and give their replies in order."""

import queue
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from seqtrawl_common.compiled import Array
from seqtrawl_common.jobs import Reply
from seqtrawl_server.engines.results import raise_if_cancelled

Unit = Iterator[Reply]
_Step = Future[tuple[list[Reply], bool]]
# A unit pauses after this much output until its turn comes, so a slow reader holds memory and no thread.
_STEP_BYTES = 8 << 20


def _size(reply: Reply) -> int:
    packed = sum(map(len, [*reply.hits.columns.values(), reply.hits.cigars, reply.hits.sequences])) if reply.hits else 0
    return len(reply.text) + packed


def _step(unit: Unit, cancel: Array) -> tuple[list[Reply], bool]:
    """A unit's next replies, and whether it has more."""
    raise_if_cancelled(cancel)
    replies, size = [], 0
    for reply in unit:
        replies += [reply] if any(reply) else []
        size += _size(reply)
        if size >= _STEP_BYTES:
            return replies, True
    return replies, False


class Scheduler:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads, "seqtrawl-worker")

    def run(self, units: Iterator[Unit], threads: int | None, cancel: Array) -> Generator[Reply, None, None]:
        """Closing the generator sets `cancel`."""
        # Units beyond the pool's size wait in its queue, which keeps threads busy while the first unit is slow.
        slots = threading.Semaphore(threads if threads and threads < self.threads else 2 * self.threads)
        started: queue.SimpleQueue[tuple[Unit, _Step] | BaseException | None] = queue.SimpleQueue()

        def feed() -> None:
            """On a thread of its own, because waiting for more queries must not hold back the answers in hand."""
            try:
                for unit in units:
                    slots.acquire()
                    raise_if_cancelled(cancel)
                    started.put((unit, self._pool.submit(_step, unit, cancel)))
                started.put(None)
            except BaseException as error:
                started.put(error)

        threading.Thread(target=feed, name="seqtrawl-feeder", daemon=True).start()
        try:
            while (item := started.get()) is not None:
                if isinstance(item, BaseException):
                    raise item
                (unit, step), more = item, True
                while more:
                    replies, more = step.result()
                    if more:
                        step = self._pool.submit(_step, unit, cancel)
                    else:
                        slots.release()
                    yield from replies
        finally:
            cancel[0] = 1
            slots.release()

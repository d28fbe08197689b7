"""An open index as a backend."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.jobs import DatabaseInfo, Job, Queries, RecordInfo, Reply
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.shared.queries import well_formed
from seqtrawl_server.engines.shared.results import raise_if_cancelled
from seqtrawl_server.output.writer import check_format
from seqtrawl_server.scoring.interruption import interrupted_by
from seqtrawl_server.service.scheduler import Scheduler, Units
from seqtrawl_server.service.session import Session, Translator, choose_engine

_FETCH_LETTERS = 1 << 20


def new_cancel_flag() -> Array:
    return np.zeros(1, np.uint8)


def start(
    scheduler: Scheduler, job: Job, units: Callable[[Array], Units], cancel: Array | None, here: bool
) -> Generator[Reply, None, None]:
    """`here` runs the job on the calling thread."""
    check_format(job)
    flag = new_cancel_flag() if cancel is None else cancel
    if job.stopper:
        job.stopper.on_stop(lambda: flag.fill(1))
    return scheduler.run_here(units(flag), flag) if here else scheduler.run(units(flag), job.options.threads, flag)


class IndexBackend:
    def __init__(self, index: Index, scheduler: Scheduler, translator: Translator = None) -> None:
        self.name, self.index, self.scheduler, self.translator = index.name, index, scheduler, translator
        self.stand_in: object = None  # a backend that is pickled in this one's place

    def __reduce__(self) -> str | tuple[Any, ...]:
        if self.stand_in is None:
            raise TypeError(f"{self.name} was read from a pipe, so another process cannot open it; index it first")
        return self.stand_in.__reduce__()

    def info(self) -> DatabaseInfo:
        return self.index.info()

    def records(self) -> Iterator[RecordInfo]:
        return map(self.index.record, range(self.index.record_count))

    def fetch(self, name: str, start: int, end: int | None) -> tuple[RecordInfo, Iterator[bytes]]:
        number = self.index.find(name)
        record = self.index.record(number)
        end = record.length if end is None else end
        if not 0 <= start <= min(end, record.length) or end > record.length + (record.circular and start):
            raise InputError(
                f"{quoted(name)} has {record.length:,} letters, so it has no letters {start + 1:,} to {end:,}"
            )
        spans = [(start, min(end, record.length)), (0, end - record.length)]
        return record, (
            self.index.sequence(number, at, min(at + _FETCH_LETTERS, high))
            for low, high in spans
            for at in range(low, high, _FETCH_LETTERS)
        )

    def run(
        self, job: Job, batches: Iterable[Queries], cancel: Array | None = None, here: bool = False
    ) -> Generator[Reply, None, None]:
        return start(self.scheduler, job, lambda flag: self._units(job, batches, flag), cancel, here)

    def _units(self, job: Job, batches: Iterable[Queries], cancel: Array) -> Units:
        session = None
        for queries in map(well_formed, batches):
            if queries.names:
                if session is None:
                    with interrupted_by(lambda: raise_if_cancelled(cancel)):
                        engine, setup = choose_engine(self.index, self.translator, job, queries)
                    session = Session(engine, setup, job, queries, cancel)
                    yield session.heading()
                yield from session.units(queries)

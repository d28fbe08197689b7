"""What a client asks of a database and what it gets back, whether or not a network lies between them."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from seqtrawl_common.errors import Notice
from seqtrawl_common.hits import Count, HitColumns
from seqtrawl_common.limits import MAX_ALIGNMENTS
from seqtrawl_common.options import JobOptions


class Queries(NamedTuple):
    """A batch of queries. Their type is judged from the first batch of a job."""

    names: Sequence[str]
    sequences: Sequence[bytes]
    source: str = ""  # for messages: the file, and the line of each query in it
    lines: Sequence[int] = ()
    reverse_primers: Sequence[bytes] = ()
    probes: Sequence[bytes] = ()  # empty for a pair without one
    qualities: Sequence[bytes] = ()  # as in FASTQ; empty for a query without them


def gathered(batches: Iterable[Queries]) -> Queries:
    names, sequences, lines, sources = list[str](), list[bytes](), list[int](), dict[str, None]()
    qualities = list[bytes]()
    for batch in batches:
        names += batch.names
        sequences += batch.sequences
        lines += batch.lines or [0] * len(batch.names)
        qualities += batch.qualities or [b""] * len(batch.names)
        sources[batch.source] = None
    return Queries(
        names, sequences, " or ".join(sources) or "the input", lines, qualities=qualities if any(qualities) else ()
    )


class Stopper:
    """Lets another thread end a job."""

    def __init__(self) -> None:
        self._callbacks, self.stopped = list[Callable[[], object]](), False

    def on_stop(self, callback: Callable[[], object]) -> None:
        self._callbacks.append(callback)
        if self.stopped:
            callback()

    def stop(self) -> None:
        self.stopped = True
        for callback in self._callbacks:
            callback()


@dataclass(frozen=True)
class Job:
    options: JobOptions
    format: str | None = None  # None asks for columns, not text
    count: bool = False  # count each query's hits instead of listing them
    columns: Sequence[str] = ()  # fields; in blast6 and blast7, by BLAST's names
    held_hits: int = MAX_ALIGNMENTS  # a daemon sets this, whatever its client asks
    drawn: bool = False  # jsonl also has each hit's exons and its drawing
    stopper: Stopper | None = None
    read_group: str = ""  # for sam


class Reply(NamedTuple):
    """The next part of a job's answer."""

    text: bytes = b""
    hits: HitColumns | None = None
    counts: Sequence[Count] = ()
    notices: Sequence[Notice] = ()
    profiles: str = ""  # in the form that the option `profile` takes


class DatabaseInfo(NamedTuple):
    name: str
    type: str
    records: int
    letters: int
    circular_records: int
    genetic_code: int  # of the six frames; 0 where they are not indexed
    shards: int
    size_bytes: int
    format_version: int


class DaemonStatus(NamedTuple):
    version: str
    state: str  # "starting", "serving", "unavailable" or "draining"
    uptime_seconds: float
    threads: int
    running: int  # requests
    queued: int
    answered: int
    memory_bytes: int  # without the mapped indexes
    databases: list[str]
    limits: dict[str, float]
    faults: Mapping[str, str] = {}  # the databases that cannot be searched now, and why


class RecordInfo(NamedTuple):
    name: str
    description: str
    length: int
    circular: bool


class Runner(Protocol):
    def run(self, job: Job, batches: Iterable[Queries]) -> Generator[Reply, None, None]: ...


class Backend(Runner, Protocol):
    """One database, in this process or behind a daemon."""

    name: str

    def info(self) -> DatabaseInfo: ...

    def records(self) -> Iterator[RecordInfo]: ...

    def fetch(self, name: str, start: int, end: int | None) -> tuple[RecordInfo, Iterator[bytes]]: ...

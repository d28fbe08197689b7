"""Work in this process. Only here does the client import the indexer and the engines, and only when called."""

import functools
import logging
import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from seqtrawl.database import Database
from seqtrawl_common.alignments import MultipleAlignment
from seqtrawl_common.errors import InputError, Notice
from seqtrawl_common.exact_options import MsaOptions, PairOptions
from seqtrawl_common.jobs import DatabaseInfo, Job, Queries, RecordInfo, Reply, Runner
from seqtrawl_common.machine import available_cores
from seqtrawl_common.options import IndexOptions
from seqtrawl_common.reading.twobit import selection
from seqtrawl_common.serve_options import Configuration

if TYPE_CHECKING:
    from seqtrawl_server.daemon.server import Daemon
    from seqtrawl_server.service.aligner import DirectAligner
    from seqtrawl_server.service.database import IndexBackend
    from seqtrawl_server.service.scheduler import Scheduler

PathLike = str | os.PathLike[str]
Progress = Callable[[str, int, int], None]
_log = logging.getLogger("seqtrawl")


def _warn(notice: Notice) -> None:
    _log.warning("%s", notice.message)


def _no_progress(stage: str, done: int, total: int) -> None:
    pass


@functools.cache
def _scheduler() -> "Scheduler":
    from seqtrawl_server.service.scheduler import Scheduler

    (scheduler := Scheduler(available_cores())).survive_forks()
    return scheduler


def _paths(given: PathLike | Iterable[PathLike]) -> list[str]:
    return [os.fspath(path) for path in ([given] if isinstance(given, str | os.PathLike) else given)]


def open(path: PathLike | Iterable[PathLike], *, progress: Progress | None = None) -> Database:
    """An index folder; or one or more sequence files, which are indexed on first use into a cache.

    `progress` is told the stage of any indexing, the work done, and the work in all (0 if unknown).
    """
    paths = _paths(path)
    if len(paths) == 1 and not os.path.exists(paths[0]) and os.path.isdir(f"{paths[0]}.trawl"):
        paths = [f"{paths[0]}.trawl"]
    return Database(_opened(paths, progress or _no_progress))


def _opened(paths: list[str], progress: Progress) -> "IndexBackend":
    files = [selection(path).file for path in paths]
    for file in files:
        if not os.path.exists(file):
            hint = (
                "the database comes before the queries"
                if re.fullmatch("[A-Z]{12,}", file)
                else "for a served database give --server"
            )
            raise InputError(f"{file[:200]}: there is no such index or sequence file; {hint}")

    from seqtrawl_indexer.index import Index
    from seqtrawl_server.service.database import IndexBackend

    if len(paths) == 1 and os.path.isdir(paths[0]):
        (opened := Index(Path(paths[0]))).verify_if_touched()
        backend, content = IndexBackend(opened, _scheduler()), opened.files.identity
    else:
        from seqtrawl_indexer.cache import cached_index

        index = functools.partial(cached_index, paths, report=_warn, progress=progress)
        if not all(map(os.path.isfile, files)):
            return IndexBackend(index(0), _scheduler())
        content = repr([(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)])
        backend = IndexBackend(index(0), _scheduler(), index)
    backend.stand_in = _Unopened(backend.name, [str(Path(path).absolute()) for path in paths], content)
    return backend


class _Unopened:
    """What a pickled database is. It opens on first use, since an error while a pool unpickles a task hangs it."""

    def __init__(self, name: str, paths: list[str], content: str) -> None:
        self.name, self.paths, self.content = name, paths, content
        self._backend: IndexBackend | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Unopened, (self.name, self.paths, self.content)

    def _open(self) -> "IndexBackend":
        if self._backend is None:
            backend = _opened(self.paths, _no_progress)
            if not isinstance(backend.stand_in, _Unopened) or backend.stand_in.content != self.content:
                raise InputError(f"{self.paths[0]}: the database has changed since it was pickled; open it again")
            self._backend = backend
        return self._backend

    def info(self) -> DatabaseInfo:
        return self._open().info()

    def records(self) -> Iterator[RecordInfo]:
        return self._open().records()

    def fetch(self, name: str, start: int, end: int | None) -> tuple[RecordInfo, Iterator[bytes]]:
        return self._open().fetch(name, start, end)

    def run(self, job: Job, batches: Iterable[Queries]) -> Generator[Reply, None, None]:
        return self._open().run(job, batches)


def build_index(
    files: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    circular: Iterable[str] = (),
    progress: Progress | None = None,
    **options: Any,
) -> Database:
    """Index sequence files into the folder `output`, and open it. An index already there is replaced at once.

    `circular` names the circular records, and `progress` is as for `open`. The options are those of `seqtrawl index`:
    type, translated, genetic_code, shard_size, rename_duplicates, compact, append, memory, cluster and threads.
    """
    names = [circular] if isinstance(circular, str) else list(circular)
    folder = Path(output).absolute()  # the working folder may be the one that is replaced
    write_index(_paths(files), Path(output), IndexOptions(**options), names, progress or _no_progress)
    return open(folder)


def write_index(
    files: list[str], output: Path, options: IndexOptions, circular: list[str], progress: Progress
) -> DatabaseInfo:
    """Without importing the engines."""
    from seqtrawl_indexer.build import build

    return build(files, output, options, circular, _warn, progress).info()


def toolbox(targets: Queries | None) -> Runner:
    from seqtrawl_server.service.toolbox import Toolbox

    return Toolbox(_scheduler(), targets)


def aligner(options: PairOptions, gap_function: Callable[[int], float] | None) -> "DirectAligner":
    from seqtrawl_server.service.aligner import DirectAligner

    return DirectAligner(options, gap_function)


def multiple_alignment(sequences: Queries, options: MsaOptions) -> MultipleAlignment:
    from seqtrawl_server.service import toolbox

    return toolbox.multiple_alignment(sequences, options)


def verify_index(path: PathLike) -> DatabaseInfo:
    """Compare every array of an index with its checksum. A fault raises DamagedIndexError."""
    from seqtrawl_indexer.index import Index

    (index := Index(Path(path))).verify()
    return index.info()


def compile_kernels(levels: list[str] | None, shared: bool) -> Iterator[tuple[str, int]]:
    """Each level, once it is whole, with the number of signatures that it lacked."""
    from seqtrawl_common.native.levels import USUAL_LEVELS, current_level, level_named
    from seqtrawl_server.service.catalogue import compile_all

    for level in [level_named(name) for name in levels or USUAL_LEVELS] if levels or shared else [current_level()]:
        yield level.name, compile_all(level, shared)


def index_cache() -> ModuleType:
    from seqtrawl_indexer import cache

    return cache


def new_daemon(configuration: Configuration) -> "Daemon":
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from seqtrawl_server.daemon.server import Daemon

    return Daemon(configuration)

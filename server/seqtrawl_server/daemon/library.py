"""The served indexes. A request keeps the one that it started on, unless someone writes to its files."""

import difflib
import gc
import logging
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from seqtrawl_common.errors import InputError, NotFoundError, SeqtrawlError, UnavailableError, quoted
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.leases import LeasedReader
from seqtrawl_indexer.storage import is_index
from seqtrawl_server.service.database import IndexBackend
from seqtrawl_server.service.scheduler import Scheduler

_log = logging.getLogger("seqtrawl")
_OVERWRITTEN = "its files were written to while it was served; it returns once they are a whole index"
Prepare = Callable[[Index], None]


def _files(index: Index) -> LeasedReader:
    assert isinstance(index.files, LeasedReader)
    return index.files


def _listing(folder: Path) -> object:
    """It differs whenever the folder's content may."""
    try:
        states = {entry.name: entry.stat(follow_symlinks=False) for entry in os.scandir(folder)}
    except OSError:
        return None
    return {name: (state.st_ino, state.st_size, state.st_ctime_ns) for name, state in states.items()}


def _indexed(file: Path, genetic_code: int) -> Index:
    from seqtrawl_indexer.cache import cached_index

    return cached_index([str(file)], genetic_code, lambda notice: _log.warning("%s", notice.message), lambda *_: None)


class Library:
    def __init__(self, folders: Sequence[Path], scheduler: Scheduler) -> None:
        self._scheduler, self._folders = scheduler, dict[str, Path]()
        self._served: dict[str, IndexBackend | None] = {}  # None while it is withdrawn
        self._readers = list["weakref.ref[LeasedReader]"]()
        self._swapping, self._loading = threading.Lock(), threading.Lock()
        # Of a withdrawn index's folder: when it was last looked at, and when it last would not open.
        self._seen, self._refused = dict[str, object](), dict[str, object]()
        for folder in folders:
            index = self._open(folder)
            if index.name in self._served:
                raise InputError(f"{folder}: two indexes would be served as {quoted(index.name)}; rename one folder")
            self._served[index.name], self._folders[index.name] = self._backend(index, folder), folder

    @property
    def databases(self) -> dict[str, IndexBackend]:
        """Those that can be read."""
        return {name: found for name in self._served if (found := self._intact(name, LeasedReader.changed))}

    @property
    def faults(self) -> dict[str, str]:
        """The others, and why."""
        return {name: _OVERWRITTEN for name, found in self._served.items() if not found}

    def __getitem__(self, name: str) -> IndexBackend:
        if name in self._served:
            if found := self._intact(name, LeasedReader.changed):
                return found
            raise UnavailableError(f"{name} is out of service: {_OVERWRITTEN}")
        near = difflib.get_close_matches(name[:255].rstrip("/").rpartition("/")[2].partition(".")[0], self._served, 1)
        hint = f". Did you mean {near[0]}?" if near else ""
        raise NotFoundError(
            f"the daemon serves no database named {quoted(name)}; it has {', '.join(self._served)}{hint}"
        )

    def check(self, name: str) -> None:
        """Raises if what was read from this database cannot be trusted."""
        if name in self._served:
            self[name]

    def withdraw_disturbed(self) -> None:
        """Let go of each index that someone waits to write to. The writer goes on once its requests have ended."""
        for name in self._served:
            self._intact(name, LeasedReader.disturbed)
        with self._swapping:
            self._readers = [reference for reference in self._readers if reference()]
        served = [database.index.files for database in self._served.values() if database]
        if any(one and one not in served and one.disturbed() for one in (found() for found in self._readers)):
            gc.collect()  # an error's traceback may be all that holds it

    def restore(self, prepare: Prepare) -> None:
        """Serve each withdrawn index again whose folder is as it was at the last call, and is whole."""
        for name in self.faults:
            before, listing = self._seen.get(name), _listing(self._folders[name])
            self._seen[name] = listing
            if listing and listing == before != self._refused.get(name) and not self._load(name, prepare):
                self._refused[name] = listing

    def reload(self, prepare: Prepare) -> None:
        """Swap in each index that has been rebuilt. One that cannot be served leaves the old in its place."""
        for name in self._served:
            self._load(name, prepare)

    def _load(self, name: str, prepare: Prepare) -> bool:
        """False if another try at the same files would be in vain."""
        with self._loading:
            try:
                index, old = self._open(self._folders[name], name), self._served[name]
                if index.files.identity == old.index.files.identity if old else _files(index).has_writer:
                    return True
                if not old:
                    index.verify()  # even with --no-verify, since the copy may be half done
                del old
                prepare(index)
            except Exception as error:
                _log.warning("%s stays as it was: %s", name, error, exc_info=not isinstance(error, SeqtrawlError))
                return isinstance(error, UnavailableError)
            with self._swapping:
                self._served[name] = self._backend(index, self._folders[name])
            self._seen.pop(name, None)
            _log.info("reloaded %s", name)
            return True

    def _backend(self, index: Index, given: Path) -> IndexBackend:
        return IndexBackend(index, self._scheduler, partial(_indexed, given) if os.path.isfile(given) else None)

    def _open(self, folder: Path, name: str | None = None) -> Index:
        """A sequence file stands for its index in the cache."""
        if os.path.isfile(folder):
            cached = _indexed(folder, 0)
            folder, name = cached.files.folder, name or cached.name
        try:
            if not is_index(folder):
                fault = "is not an index" if folder.exists() else "does not exist"
                raise InputError(f"{folder} {fault}; build one with `seqtrawl index FILE -o NAME.trawl`")
        except OSError as error:
            raise InputError(f"{folder} cannot be read: {error.strerror}") from None
        index = Index(folder, name, LeasedReader)
        with self._swapping:
            self._readers.append(weakref.ref(_files(index)))
        return index

    def _intact(self, name: str, spoilt: Callable[[LeasedReader], bool]) -> IndexBackend | None:
        if (found := self._served[name]) and spoilt(_files(found.index)):
            with self._swapping:
                if self._served[name] is found:
                    self._served[name] = None
                    _log.warning("%s is out of service: %s", name, _OVERWRITTEN)
            return None
        return found

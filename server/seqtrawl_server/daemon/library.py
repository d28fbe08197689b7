"""The served indexes. A request keeps the one that it started on."""

import difflib
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from seqtrawl_common.errors import InputError, NotFoundError, SeqtrawlError, quoted
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.storage import is_index
from seqtrawl_server.service.database import IndexBackend
from seqtrawl_server.service.scheduler import Scheduler

_log = logging.getLogger("seqtrawl")


def _open(folder: Path) -> Index:
    if not is_index(folder):
        fault = "is not an index" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}; build one with `seqtrawl index FILE -o NAME.trawl`")
    return Index(folder)


class Library:
    def __init__(self, folders: Sequence[Path], scheduler: Scheduler) -> None:
        self._scheduler, self.databases = scheduler, dict[str, IndexBackend]()
        for folder in folders:
            index = _open(folder)
            if index.name in self.databases:
                raise InputError(f"{folder}: two indexes would be served as {quoted(index.name)}; rename one folder")
            self.databases[index.name] = IndexBackend(index, scheduler)

    def __getitem__(self, name: str) -> IndexBackend:
        if name in self.databases:
            return self.databases[name]
        near = difflib.get_close_matches(name[:255].rstrip("/").rpartition("/")[2].partition(".")[0], self.databases, 1)
        hint = f". Did you mean {near[0]}?" if near else ""
        raise NotFoundError(
            f"the daemon serves no database named {quoted(name)}; it has {', '.join(self.databases)}{hint}"
        )

    def reload(self, prepare: Callable[[Index], None]) -> None:
        """Swap in each index that has been rebuilt. One that cannot be served leaves the old in its place."""
        for name, old in self.databases.items():
            try:
                index = _open(old.index.files.folder)
                if index.files.identity != old.index.files.identity:
                    prepare(index)
                    self.databases[name] = IndexBackend(index, self._scheduler)
                    _log.info("reloaded %s", name)
            except SeqtrawlError as error:
                _log.warning("%s stays as it was: %s", name, error)

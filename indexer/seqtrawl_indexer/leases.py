"""Notice when someone writes to the files of an open index, as `cp` does. Reading them then would crash the process."""

import contextlib
import fcntl
import mmap
import os
import signal
import weakref
from collections.abc import Iterable
from pathlib import Path

from seqtrawl_common.machine import mounts
from seqtrawl_indexer.storage import ArrayReader

# A file server may take a lease back at any time, though nobody writes.
_REMOTE_FILE_SYSTEMS = ("nfs", "cifs", "smb")


class LeasedReader(ArrayReader):
    """A read lease makes a writer wait until this reader and its arrays are gone, for up to 45 seconds.

    Linux grants one to a local file's owner. Without it, a change shows only afterwards.
    """

    def __init__(self, folder: Path) -> None:
        self._leased: list[int] = []
        self._unleased: dict[int, tuple[int, int]] = {}
        self._remote = {mount.device for mount in mounts() if mount.type.startswith(_REMOTE_FILE_SYSTEMS)}
        self.has_writer = False  # a file was open for writing when it was mapped
        super().__init__(folder)

    def changed(self) -> bool:
        """Free where every file is leased."""
        try:
            return any(_state(os.fstat(descriptor)) != state for descriptor, state in self._unleased.items())
        except OSError:  # NFS forgets a file that another machine removed
            return True

    def disturbed(self) -> bool:
        """Whether a file has changed, or a writer waits to change one."""
        return self.changed() or any(fcntl.fcntl(one, fcntl.F_GETLEASE) != fcntl.F_RDLCK for one in self._leased)

    def verify(self, names: Iterable[str] | None = None) -> None:
        for name in self.mapped if names is None else names:
            if self.disturbed():
                raise self.damaged("it is being written to")
            super().verify([name])

    def _pages(self, name: str, descriptor: int, status: os.stat_result) -> mmap.mmap:
        weakref.finalize(self, os.close, kept := os.dup(descriptor))
        leased = status.st_dev not in self._remote and self._lease(kept)
        if leased and _state(os.fstat(kept)) == _state(status):
            self._leased.append(kept)
        else:
            self._unleased[kept] = _state(status)
        return super()._pages(name, descriptor, status)

    def _lease(self, descriptor: int) -> bool:
        with contextlib.suppress(AttributeError, OSError):
            # The lease is polled. Its usual signal would end the process, while this one is ignored.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            try:
                return not fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                self.has_writer = True
        return False


def _state(status: os.stat_result) -> tuple[int, int]:
    """Not the time of the last change of status, which a rebuild's links and unlinks move."""
    return status.st_size, status.st_mtime_ns

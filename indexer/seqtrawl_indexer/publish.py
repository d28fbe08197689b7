"""Make a folder appear whole or not at all, one build at a time."""

import contextlib
import fcntl
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from seqtrawl_common.errors import InputError, SeqtrawlError
from seqtrawl_indexer.ownership import (
    exchanged,
    link_foreign,
    move_foreign,
    own_files,
    remove_index,
    remove_scratch,
    return_subfolders,
)

_log = logging.getLogger("seqtrawl")


class InterruptedBuildError(SeqtrawlError):
    """The build was cut off from outside, and its finished shards are kept."""


class Stage:
    """A hidden folder beside the target, which the holder of its lock may use."""

    def __init__(self, target: Path) -> None:
        self.target, self.root = target, target.with_name(f".{target.name}.partial")
        self.folder, self.spool, self.shelf = self.root / "index", self.root / "spool", self.root / "shards"
        # The new index just before the swap, and the old one after it. These two may hold a user's files.
        self._swapped, self._aside = self.root / "swapped", self.root / "index.old"

    def shelved_bytes(self) -> int:
        return sum(file.stat().st_size for folder in self.shelf.glob("?" * 32) for file in folder.iterdir())

    def publish(self) -> None:
        _sync(self.folder)
        try:
            self.folder.rename(self.target)
        except OSError:
            if not self.target.is_dir():
                raise
            self._replace()
        _sync(self.target.parent)

    def _replace(self) -> None:
        if self._swapped.exists() or self._aside.exists():
            raise SeqtrawlError(f"{self.root} holds files from an earlier {self.target.name}; move them out of it")
        self.folder.rename(self._swapped)
        link_foreign(self.target, self._swapped)
        _sync(self._swapped)
        if exchanged(self._swapped, self.target):
            return_subfolders(self._swapped, self.target)
        else:  # Some file systems (NFS) cannot swap. There the name is vacant for a moment, but never half an index.
            self.target.rename(self._aside)
            self._swapped.rename(self.target)

    def tidy(self) -> None:
        """Remove all but the finished shards, and put back what is a user's; also after a run that was cut off."""
        for folder in filter(Path.exists, (self._aside, self._swapped)):
            if not self.target.exists():
                folder.rename(self.target)
                continue
            try:
                move_foreign(folder, self.target)
            except OSError as error:
                _log.warning("%s cannot be moved back into %s: %s", error.filename, self.target, error.strerror)
            remove_index(folder)
        self.spool.unlink(missing_ok=True)
        for folder in (self.folder, *self.shelf.glob("*.partial")):
            remove_scratch(folder)

    def remove(self) -> None:
        """The lock goes last, so that the next build starts only once there is nothing left to remove."""
        self.tidy()
        for folder in self.shelf.glob("?" * 32):
            remove_scratch(folder)
        with contextlib.suppress(OSError):
            self.shelf.rmdir()
        with contextlib.suppress(OSError):
            (self.root / "lock").unlink()
            self.root.rmdir()


def _locked(root: Path, wait: bool) -> int | None:
    """The system drops the lock of a process that dies, however it dies."""
    while True:
        root.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as stack:
            stack.callback(os.close, lock := os.open(root / "lock", os.O_RDWR | os.O_CREAT, 0o666))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if not wait:
                    return None
                _log.info("waiting for another build of the same index")
                fcntl.flock(lock, fcntl.LOCK_EX)
            if os.path.samestat(os.fstat(lock), os.stat(root / "lock")):
                stack.pop_all()
                return lock


@contextlib.contextmanager
def staged(target: Path) -> Iterator[Stage]:
    stage = Stage(target.resolve())
    try:
        lock = _locked(stage.root, wait=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}; choose another -o") from None
    assert lock is not None
    resumable = False
    try:
        stage.tidy()
        stage.folder.mkdir(exist_ok=True)
        stage.shelf.mkdir(exist_ok=True)
        yield stage
    except OSError as error:
        raise SeqtrawlError(f"{target}: the index could not be written: {error.strerror}") from error
    except (KeyboardInterrupt, SystemExit, MemoryError, InterruptedBuildError, InputError):
        resumable = stage.shelved_bytes() > 0
        raise
    finally:
        try:
            (stage.tidy if resumable else stage.remove)()
        finally:
            _unlock(lock)


@contextlib.contextmanager
def unless_building(target: Path) -> Iterator[bool]:
    """Whether no build of the target is under way. Then none starts meanwhile, and what one abandoned is removed."""
    stage = Stage(target)
    if (lock := _locked(stage.root, wait=False)) is None:
        yield False
        return
    try:
        stage.tidy()
        yield True
        stage.remove()
    finally:
        _unlock(lock)


def check_replaceable(target: Path) -> None:
    try:
        replaceable = not target.exists() or (target.is_dir() and (not os.listdir(target) or own_files(target)))
    except OSError as error:
        raise InputError(f"{target}: cannot be read: {error.strerror}; choose another -o") from None
    if not replaceable:
        raise InputError(f"{target}: exists and is not a seqtrawl index, so it is left alone; choose another -o")


def _unlock(lock: int) -> None:
    fcntl.flock(lock, fcntl.LOCK_UN)  # closing is not enough if a child was forked meanwhile
    os.close(lock)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

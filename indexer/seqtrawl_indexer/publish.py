"""Make a folder appear whole or not at all, one build at a time."""

import contextlib
import ctypes
import fcntl
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from seqtrawl_common.errors import InputError, SeqtrawlError
from seqtrawl_indexer.storage import is_index

_AT_FDCWD, _RENAME_EXCHANGE, _DARWIN_RENAME_SWAP = -100, 2, 2


class InterruptedBuildError(SeqtrawlError):
    """The build was cut off from outside, and its finished shards are kept."""


class Stage:
    """A hidden folder beside the target, which the holder of its lock may use."""

    def __init__(self, target: Path) -> None:
        self.target, self.root = target, target.with_name(f".{target.name}.partial")
        self.folder, self.spool, self.shelf = self.root / "index", self.root / "spool", self.root / "shards"

    def shelved_bytes(self) -> int:
        return sum(file.stat().st_size for folder in self.shelf.glob("?" * 32) for file in folder.iterdir())

    def publish(self) -> None:
        _sync(self.folder)
        try:
            self.folder.rename(self.target)
        except OSError:
            _check_replaceable(self.target)
            _exchange(self.folder, self.target)
        _sync(self.target.parent)

    def tidy(self) -> None:
        """Remove all but the finished shards, after a run that was cut off."""
        if (aside := self.folder.with_suffix(".old")).exists() and not self.target.exists():
            aside.rename(self.target)
        self.spool.unlink(missing_ok=True)
        for folder in (self.folder, aside, *self.shelf.glob("*.partial")):
            shutil.rmtree(folder, ignore_errors=True)

    def remove(self) -> None:
        """The lock goes last, so that the next build starts only once there is nothing left to remove."""
        self.tidy()
        shutil.rmtree(self.shelf, ignore_errors=True)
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
                logging.getLogger("seqtrawl").info("waiting for another build of the same index")
                fcntl.flock(lock, fcntl.LOCK_EX)
            if os.path.samestat(os.fstat(lock), os.stat(root / "lock")):
                stack.pop_all()
                return lock


@contextlib.contextmanager
def staged(target: Path) -> Iterator[Stage]:
    _check_replaceable(target)
    stage = Stage(target.resolve())
    try:
        lock = _locked(stage.root, wait=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}; choose another -o") from None
    assert lock is not None
    resumable = False
    try:
        stage.tidy()
        stage.folder.mkdir()
        stage.shelf.mkdir(exist_ok=True)
        yield stage
    except OSError as error:
        raise SeqtrawlError(f"{target}: the index could not be written: {error.strerror}") from error
    except (KeyboardInterrupt, SystemExit, MemoryError, InterruptedBuildError, InputError):
        resumable = stage.shelved_bytes() > 0
        raise
    finally:
        (stage.tidy if resumable else stage.remove)()
        os.close(lock)


def remove_abandoned(parent: Path) -> None:
    for root in parent.glob(".*.partial"):
        with contextlib.suppress(OSError):
            if (lock := _locked(root, wait=False)) is not None:
                Stage(root.with_name(root.name[1:].removesuffix(".partial"))).tidy()
                shutil.rmtree(root, ignore_errors=True)
                os.close(lock)


def _check_replaceable(target: Path) -> None:
    if target.exists() and not (target.is_dir() and (is_index(target) or not any(target.iterdir()))):
        raise InputError(f"{target}: exists and is not a seqtrawl index, so it is left alone; choose another -o")


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _exchange(new: Path, old: Path) -> None:
    libc, paths = ctypes.CDLL(None), (bytes(new), bytes(old))
    if hasattr(libc, "renameat2") and not libc.renameat2(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], _RENAME_EXCHANGE):
        return
    if hasattr(libc, "renamex_np") and not libc.renamex_np(*paths, _DARWIN_RENAME_SWAP):
        return
    # Some file systems (NFS) cannot swap. There the name is vacant for a moment, but never half an index.
    aside = new.with_suffix(".old")
    old.rename(aside)
    try:
        new.rename(old)
    except OSError:
        aside.rename(old)
        raise
    aside.rename(new)

"""Make a folder appear whole or not at all."""

import contextlib
import ctypes
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from seqtrawl_common.errors import InputError
from seqtrawl_indexer.storage import is_index

_AT_FDCWD, _RENAME_EXCHANGE, _DARWIN_RENAME_SWAP = -100, 2, 2


@contextlib.contextmanager
def staged(target: Path) -> Iterator[Path]:
    """An empty folder that takes the place of `target` if the block ends without an error."""
    _check_replaceable(target)
    target = target.resolve()
    staging = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        staging.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}; choose another -o") from None
    try:
        yield staging
        _sync(staging)
        try:
            staging.rename(target)
        except OSError:
            _check_replaceable(target)
            _exchange(staging, target)
        _sync(target.parent)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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

"""Tell the files that seqtrawl wrote from a user's, and keep the user's when an index's folder is replaced.

Nothing else in the indexer removes an index's files, and no folder is removed unless it is empty.
"""

import contextlib
import ctypes
import logging
import os
import re
import shutil
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import msgpack

from seqtrawl_indexer.storage import MAGIC, MANIFEST

_SHARD_ARRAY = "text|starts|suffixes|table|lower|nibbles|codes|blocks"
_ARRAY = re.compile(
    rf"(names|descriptions)(\.offsets)?|names\.order|lengths|circular|(?P<shard>(shard|frames)[0-9]+)\.({_SHARD_ARRAY})"
)
# Without a manifest, names are trusted only in company: so many arrays of one shard, or of the records.
_LEAST_COMPANY = 3
_KEPT = ".kept"
_AT_FDCWD, _RENAME_EXCHANGE, _DARWIN_RENAME_SWAP = -100, 2, 2


def own_files(folder: Path) -> set[str]:
    """The names of an index's files, even a damaged one's. There are none in any other folder."""
    files = _plain_files(folder)
    manifest = b""
    if MANIFEST in files:
        with contextlib.suppress(OSError):
            manifest = (folder / MANIFEST).read_bytes()
    with contextlib.suppress(ValueError, LookupError, TypeError, msgpack.UnpackException):
        sealed = msgpack.unpackb(manifest)
        if sealed["magic"] == MAGIC and zlib.crc32(sealed["body"]) == sealed["crc32"]:
            return files & {MANIFEST, *msgpack.unpackb(sealed["body"])["arrays"]}
    groups = {name: found["shard"] for name in files if (found := _ARRAY.fullmatch(name))}
    company = Counter(groups.values())
    arrays = {name for name, group in groups.items() if company[group] >= _LEAST_COMPANY}
    # Anyone may call a file `names` or `lengths`.
    if any("." in name for name in arrays) or msgpack.packb(MAGIC) in manifest[:32]:
        return arrays | (files & {MANIFEST})
    return set()


def remove_index(folder: Path) -> None:
    """The folder stays if anything else is in it."""
    _remove(folder, own_files(folder))


def remove_scratch(folder: Path) -> None:
    """The same for a folder in which an index or a shard was being written, and which may lack its manifest."""
    known = re.compile(f"{_ARRAY.pattern}|{_SHARD_ARRAY}|{re.escape(MANIFEST)}")
    _remove(folder, filter(known.fullmatch, _plain_files(folder)))


def link_foreign(old: Path, new: Path) -> None:
    """Give the user's files in `old` a second name in `new`, so that they are there the moment it takes its place."""
    for name in _foreign(old):
        place = _place(old / name, new)
        _link(old / name, place)
        if place.name != name:
            logging.getLogger("seqtrawl").warning(
                "%s is not seqtrawl's, and the index needs its name; it is kept as %s", old / name, place.name
            )
    with contextlib.suppress(OSError):
        shutil.copymode(old, new)


def return_subfolders(old: Path, new: Path) -> None:
    """The originals take the place of their linked copies, with their owners and whoever is working in them."""
    for name in _foreign(old):
        if _is_folder(old / name):
            exchanged(old / name, _place(old / name, new))


def move_foreign(old: Path, new: Path) -> None:
    """Take the user's files out of `old`. Any that `new` lacks move there, and none is overwritten."""
    for name in _foreign(old):
        _move(old / name, new)


def exchanged(one: Path, other: Path) -> bool:
    """Swap two names at once, if both exist and the file system can."""
    libc, paths = ctypes.CDLL(None), (bytes(one), bytes(other))
    if hasattr(libc, "renameat2"):
        return not libc.renameat2(_AT_FDCWD, paths[0], _AT_FDCWD, paths[1], _RENAME_EXCHANGE)
    return hasattr(libc, "renamex_np") and not libc.renamex_np(*paths, _DARWIN_RENAME_SWAP)


def _plain_files(folder: Path) -> set[str]:
    """seqtrawl makes no symbolic links."""
    try:
        with os.scandir(folder) as entries:
            return {entry.name for entry in entries if entry.is_file(follow_symlinks=False)}
    except OSError:
        return set()


def _remove(folder: Path, names: Iterable[str]) -> None:
    """The manifest goes last, since it tells the next try what is ours."""
    with contextlib.suppress(OSError):
        for name in sorted(names, key=lambda name: name == MANIFEST):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _foreign(folder: Path) -> list[str]:
    return sorted(set(os.listdir(folder)) - own_files(folder))


def _is_folder(path: Path) -> bool:
    return not path.is_symlink() and path.is_dir()


def _place(entry: Path, folder: Path) -> Path:
    """The first name in `folder` that is free, or that holds the entry's own twin."""
    place = folder / entry.name
    while os.path.lexists(place) and not _are_twins(entry, place):
        place = place.with_name(place.name + _KEPT)
        while os.path.lexists(entry.with_name(place.name)):  # a neighbour will want that name
            place = place.with_name(place.name + _KEPT)
    return place


def _are_twins(one: Path, other: Path) -> bool:
    return (_is_folder(one) and _is_folder(other)) or os.path.samestat(one.lstat(), other.lstat())


def _link(entry: Path, place: Path) -> None:
    """What cannot be linked is left for `move_foreign`."""
    with contextlib.suppress(OSError):
        if not _is_folder(entry):
            return os.link(entry, place, follow_symlinks=False)
        place.mkdir(entry.stat().st_mode & 0o777 | 0o700)
        for inner in entry.iterdir():
            _link(inner, place / inner.name)


def _move(entry: Path, folder: Path) -> None:
    place = _place(entry, folder)
    if not os.path.lexists(place):
        entry.rename(place)
    elif _is_folder(entry):
        for inner in sorted(entry.iterdir()):
            _move(inner, place)
        entry.rmdir()
    else:
        entry.unlink()  # one of its two names

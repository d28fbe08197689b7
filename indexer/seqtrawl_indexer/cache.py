"""Indexes of plain sequence files: built on first use, and kept until their room is needed."""

import contextlib
import hashlib
import os
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from seqtrawl_common.errors import DamagedIndexError, InputError, Report, quoted
from seqtrawl_common.machine import cache_folder
from seqtrawl_common.options import IndexOptions
from seqtrawl_common.reading.twobit import selection
from seqtrawl_indexer.build import BuildProgress, build_on
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.ownership import own_files, remove_index
from seqtrawl_indexer.publish import staged, unless_building

_DEFAULT_GIGABYTES = 50
# Two digests. The cache may be a folder that also holds a user's own indexes.
_ENTRY_NAME = "-".join(["[0-9a-f]" * 16] * 2) + ".trawl"


class Entry(NamedTuple):
    folder: Path
    last_used: float
    size_bytes: int

    @property
    def files(self) -> list[str]:
        try:
            return [name for _, name in Index(self.folder).sources]
        except DamagedIndexError:
            return []


def _root() -> Path:
    return cache_folder() / "indexes"


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _limit() -> float:
    given = os.environ.get("SEQTRAWL_CACHE_GB") or str(_DEFAULT_GIGABYTES)
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", given):
        raise InputError(f"SEQTRAWL_CACHE_GB is a number of gigabytes, not {quoted(given)}")
    return float(given) * 1e9


def cached_index(paths: Sequence[str], genetic_code: int, report: Report, progress: BuildProgress) -> Index:
    """The index of some files as they are now. With a genetic code, it has the six frames too."""
    chosen, limit = [(Path(file), parts) for file, parts in map(selection, paths)], _limit()
    if not chosen:
        raise InputError("no sequence file was given")
    lasting, first = all(file.is_file() for file, _ in chosen), chosen[0][0]
    source = _digest([(str(file.resolve()), parts) for file, parts in chosen]) if lasting else secrets.token_hex(8)
    state = _digest(
        [(one.st_size, one.st_mtime_ns, one.st_ctime_ns, one.st_ino) for one in (file.stat() for file, _ in chosen)]
    )
    folder = _root() / f"{source}-{state}.trawl"
    if not (index := _usable(folder, genetic_code)):
        options = IndexOptions(translated=genetic_code > 0, genetic_code=genetic_code or 1)
        with staged(folder) as stage:
            # Another process may have built it while this one waited its turn.
            if not (index := _usable(folder, genetic_code)):
                index = build_on(stage, paths, options, (), report, progress)
        _make_room(folder if lasting else None, source, limit)
    index.name = Path(first.stem).stem if first.suffix in (".gz", ".bz2", ".xz", ".zst") else first.stem
    return index


def _usable(folder: Path, genetic_code: int) -> Index | None:
    try:
        index = Index(folder)
        index.verify_if_touched()
    except DamagedIndexError:
        return None
    with contextlib.suppress(OSError):
        os.utime(folder)
    return index if genetic_code in (0, index.genetic_code) else None


def entries() -> list[Entry]:
    """The most recently used first."""
    found = []
    for folder in _root().glob(_ENTRY_NAME):
        with contextlib.suppress(OSError):
            if not folder.is_symlink() and (files := own_files(folder)):
                found.append(Entry(folder, folder.stat().st_mtime, sum((folder / one).stat().st_size for one in files)))
    return sorted(found, key=lambda entry: -entry.last_used)


def clear() -> None:
    _make_room(None, "", 0)


def _make_room(kept: Path | None, source: str, limit: float) -> None:
    """Remove the indexes of a source's earlier contents, and the least recently used. Open ones go on working."""
    for stage in _root().glob(f".{_ENTRY_NAME}.partial"):
        with contextlib.suppress(OSError), unless_building(stage.with_name(stage.stem[1:])):
            pass
    total = 0
    for entry in sorted(entries(), key=lambda entry: entry.folder != kept):
        if entry.folder == kept or (total + entry.size_bytes <= limit and not entry.folder.name.startswith(source)):
            total += entry.size_bytes
        else:
            with contextlib.suppress(OSError), unless_building(entry.folder) as idle:
                if idle:
                    remove_index(entry.folder)

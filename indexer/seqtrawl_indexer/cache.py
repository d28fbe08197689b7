"""Indexes of plain sequence files: built on first use, and kept until their room is needed."""

import contextlib
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from seqtrawl_common.errors import DamagedIndexError, InputError, Report, quoted
from seqtrawl_common.machine import cache_folder
from seqtrawl_common.options import IndexOptions
from seqtrawl_common.reading.twobit import selection
from seqtrawl_indexer.build import BuildProgress, build_on
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.publish import remove_abandoned, staged

_DEFAULT_GIGABYTES = 50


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
                _remove(folder)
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
    for folder in _root().glob("*.trawl"):
        with contextlib.suppress(OSError):
            found.append(Entry(folder, folder.stat().st_mtime, sum(file.stat().st_size for file in folder.iterdir())))
    return sorted(found, key=lambda entry: -entry.last_used)


def clear() -> None:
    _make_room(None, "", 0)


def _make_room(kept: Path | None, source: str, limit: float) -> None:
    """Remove the indexes of a source's earlier contents, and the least recently used. Open ones go on working."""
    remove_abandoned(_root())
    total = 0
    for entry in sorted(entries(), key=lambda entry: entry.folder != kept):
        if entry.folder == kept or (total + entry.size_bytes <= limit and not entry.folder.name.startswith(source)):
            total += entry.size_bytes
        else:
            _remove(entry.folder)


def _remove(folder: Path) -> None:
    """Its name goes first, so that nobody finds half of it."""
    with contextlib.suppress(OSError):
        shutil.rmtree(folder.rename(folder.with_name(f".{secrets.token_hex(8)}.partial")), ignore_errors=True)

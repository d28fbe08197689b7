"""Indexes of plain sequence files, built on first use and kept."""

import hashlib
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

import platformdirs

from seqtrawl_common.errors import DamagedIndexError, InputError, Report
from seqtrawl_common.options import IndexOptions
from seqtrawl_common.reading.twobit import selection
from seqtrawl_indexer.build import BuildProgress, build
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.storage import FORMAT_VERSION


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def cached_index(paths: Sequence[str], genetic_code: int, report: Report, progress: BuildProgress) -> Index:
    """The index of some files as they are now. With a genetic code, it has the six frames too.

    Indexes of their earlier contents are removed.
    """
    root = Path(os.environ.get("SEQTRAWL_CACHE") or platformdirs.user_cache_dir("seqtrawl")) / "indexes"
    chosen = [(Path(file), parts) for file, parts in map(selection, paths)]
    if not chosen:
        raise InputError("no sequence file was given")
    source = _digest([(str(file.resolve()) if file.is_file() else "a pipe", parts) for file, parts in chosen])
    statuses, first = [file.stat() for file, _ in chosen], chosen[0][0]
    state = _digest([(one.st_size, one.st_mtime_ns, one.st_ctime_ns, one.st_ino) for one in statuses], FORMAT_VERSION)
    folder = root / f"{source}-{state}.trawl"
    name = Path(first.stem).stem if first.suffix in (".gz", ".bz2", ".xz", ".zst") else first.stem
    if folder.exists() and all(file.is_file() for file, _ in chosen):
        try:
            index = Index(folder, name)
            if genetic_code in (0, index.genetic_code):
                return index
        except DamagedIndexError:
            shutil.rmtree(folder, ignore_errors=True)
    options = IndexOptions(translated=genetic_code > 0, genetic_code=genetic_code or 1)
    build(paths, folder, options, (), report, progress)
    index = Index(folder, name)
    for outdated in set(root.glob(f"{source}-*.trawl")) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    return index

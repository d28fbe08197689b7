"""Indexes of plain sequence files, built on first use and kept."""

import hashlib
import os
import shutil
from pathlib import Path

import platformdirs

from seqtrawl_common.errors import DamagedIndexError, Report
from seqtrawl_common.options import IndexOptions
from seqtrawl_indexer.build import BuildProgress, build
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.storage import FORMAT_VERSION


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def cached_index(file: Path, genetic_code: int, report: Report, progress: BuildProgress) -> Index:
    """The index of a file as it is now. With a genetic code, it has the six frames too.

    Indexes of the file's earlier contents are removed.
    """
    root = Path(os.environ.get("SEQTRAWL_CACHE") or platformdirs.user_cache_dir("seqtrawl")) / "indexes"
    status, source = file.stat(), _digest(str(file.resolve()) if file.is_file() else "a pipe")
    state = _digest(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino, FORMAT_VERSION)
    folder = root / f"{source}-{state}.trawl"
    name = Path(file.stem).stem if file.suffix in (".gz", ".bz2", ".xz", ".zst") else file.stem
    if folder.exists() and file.is_file():
        try:
            index = Index(folder, name)
            if genetic_code in (0, index.genetic_code):
                return index
        except DamagedIndexError:
            shutil.rmtree(folder, ignore_errors=True)
    options = IndexOptions(translated=genetic_code > 0, genetic_code=genetic_code or 1)
    build([str(file)], folder, options, (), report, progress)
    index = Index(folder, name)
    for outdated in set(root.glob(f"{source}-*.trawl")) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    return index

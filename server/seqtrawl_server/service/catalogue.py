"""All the kernels, for making their code ahead of any search."""

import importlib
import pkgutil
from pathlib import Path

import seqtrawl_indexer
from seqtrawl_common.native import store
from seqtrawl_common.native.compiling import Compiler, missing
from seqtrawl_common.native.levels import Level, current_level
from seqtrawl_common.native.loading import KERNELS, Kernel
from seqtrawl_server import kernels


def all_kernels() -> list[Kernel]:
    """Modules without one are left alone, since some of those import numba."""
    for package in (seqtrawl_indexer, kernels):
        root = Path(package.__path__[0])
        for file in sorted(root.rglob("*.py")):
            if b"\n@kernel\n" in file.read_bytes():
                importlib.import_module(".".join([package.__name__, *file.relative_to(root).with_suffix("").parts]))
    return [kernel for kernel in KERNELS if kernel.__module__.startswith("seqtrawl_")]


def compile_all(level: Level, installed: bool = False) -> int:
    """Into the installation, or else the cache. Returns how many signatures were missing."""
    if wanted := missing(all_kernels(), level, store.INSTALLED if installed else None):
        with Compiler(level, store.INSTALLED if installed else store.writable_folder(level.name)) as compiler:
            compiler.make(wanted)
    return len(wanted)


def load_all() -> None:
    """So that no request waits for an import or for code."""
    from seqtrawl_server import engines

    for module in pkgutil.walk_packages(engines.__path__, f"{engines.__name__}."):
        importlib.import_module(module.name)
    compile_all(current_level())
    for kernel in all_kernels():
        for signature in range(len(kernel.signatures)):
            kernel.load(signature)

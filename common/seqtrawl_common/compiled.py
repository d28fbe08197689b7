"""numba's options and its disk cache, in one place. The thin client never imports this module."""

import functools
import hashlib
import importlib.util
import logging
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import platformdirs
from numba.core import event
from numpy.typing import NDArray

from seqtrawl_common.compiler import KernelCompiler, fragment

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]
# In compiled code int() keeps a number's width and sign; this makes it a signed 64-bit one.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# Kernels allocate nothing, so reference counting (an atomic operation an array a call) is left out.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_SETTINGS = ("SEQTRAWL_VECTOR_BYTES", "NUMBA_BOUNDSCHECK", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")
_log = logging.getLogger("seqtrawl")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL and is cached on disk."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _fingerprint(function.__module__))
    try:
        return numba.njit(cache=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return fragment(function, forceinline=False, **_OPTIONS)


def step(function: Function) -> Function:
    """A routine small or hot enough to be inlined into each caller."""
    return fragment(function, forceinline=True, **_OPTIONS)


def frozen(array: Array) -> Array:
    """A read-only view. numba compiles once for each writability, and mapped arrays are read-only."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@functools.cache
def _cache_root() -> Path:
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("seqtrawl")) / "kernels"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        _log.warning("cannot write to %s, so kernels are compiled on every run; set NUMBA_CACHE_DIR", root)
        return Path(tempfile.mkdtemp(prefix="seqtrawl-kernels-"))
    return root


@functools.cache
def _source(module: str) -> bytes:
    spec = importlib.util.find_spec(module)
    return Path(spec.origin).read_bytes() if spec and spec.origin else b""


@functools.cache
def _fingerprint(module: str) -> str:
    """A digest of the module and all of ours that it imports: numba itself watches only the one file."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += [found.decode() for found in re.findall(rb"from (seqtrawl_\S+) import", _source(name))]
    digest = hashlib.sha256(repr([os.environ.get(setting) for setting in _SETTINGS]).encode())
    for name in sorted(seen):
        digest.update(_source(name))
    return digest.hexdigest()[:16]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("seqtrawl_"):
            self.announced = True
            _log.info("compiling kernels for this processor; they are kept for later runs")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

"""The processor that kernels are compiled for."""

import os

import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features
from numpy.typing import DTypeLike

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError

_features = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
FEATURES = frozenset(feature[1:] for feature in _features.split(",") if feature.startswith("+"))


def _vector_bytes() -> int:
    asked = os.environ.get("SEQTRAWL_VECTOR_BYTES")
    if not asked:
        return 64 if "avx512bw" in FEATURES else 32 if "avx2" in FEATURES else 16
    if asked not in ("16", "32", "64"):
        raise InputError(f"SEQTRAWL_VECTOR_BYTES is 16, 32 or 64, not {asked!r}")
    return int(asked)


VECTOR_BYTES = _vector_bytes()


def aligned_empty(size: int, dtype: DTypeLike) -> Array:
    """An array that starts on a cache line, so that no whole vector in it straddles two."""
    length = size * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + length].view(dtype)

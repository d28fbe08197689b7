"""The processor's level as kernels see it, and all else that is known without the compiler."""

from typing import Any

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.native.levels import current_level

FEATURES, VECTOR_BYTES = current_level().features, current_level().vector_bytes
# AVX2 permutes eight words at a time, so a whole table takes four permutations and the bases only one.
BASES_ARE_QUICKER = VECTOR_BYTES == 32 and "avx2" in FEATURES
# Letters that gather_columns takes from each lane's place.
GATHERED = 16
# For annotations: a vector or a mask, which exist in compiled code only.
Vector = Any


def aligned_empty(size: int, dtype: Any) -> Array:
    """An array that starts on a cache line, so that no whole vector in it straddles two."""
    length = size * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + length].view(dtype)

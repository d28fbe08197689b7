"""Vectors as wide as the host's, for numba.

A vector's element type comes from the array it was loaded from. Python's arithmetic, bitwise and comparison
operators work lane by lane, a plain number on the right standing for itself in every lane; a comparison gives a mask.
"""

from typing import TYPE_CHECKING

from seqtrawl_common.compiled import compiling
from seqtrawl_server.kernels.vector.host import BASES_ARE_QUICKER, GATHERED, VECTOR_BYTES, Vector, aligned_empty

if TYPE_CHECKING or compiling():
    from seqtrawl_server.kernels.vector.arithmetic import (
        add_saturated,
        bit_length,
        bits,
        count_ones,
        largest,
        maximum,
        minimum,
        running_maximum,
        select,
        subtract_saturated,
        trailing_zeros,
    )
    from seqtrawl_server.kernels.vector.memory import (
        is_packed,
        is_set,
        lanes,
        load,
        load_32_bytes,
        load_widened,
        prefetch,
        store,
    )
    from seqtrawl_server.kernels.vector.shuffles import (
        gather_columns,
        lane_numbers,
        last_lane,
        lookup,
        lookup_bases,
        reinterpret,
        shift_down,
        shift_up,
        splat,
        widen,
    )

__all__ = [
    "BASES_ARE_QUICKER",
    "GATHERED",
    "VECTOR_BYTES",
    "Vector",
    "add_saturated",
    "aligned_empty",
    "bit_length",
    "bits",
    "count_ones",
    "gather_columns",
    "is_packed",
    "is_set",
    "lane_numbers",
    "lanes",
    "largest",
    "last_lane",
    "load",
    "load_32_bytes",
    "load_widened",
    "lookup",
    "lookup_bases",
    "maximum",
    "minimum",
    "prefetch",
    "reinterpret",
    "running_maximum",
    "select",
    "shift_down",
    "shift_up",
    "splat",
    "store",
    "subtract_saturated",
    "trailing_zeros",
    "widen",
]
# Only the compiler needs the operations. Elsewhere they are mere names, for the kernels' modules to import.
globals().update(dict.fromkeys(set(__all__) - set(globals())))

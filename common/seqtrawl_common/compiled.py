"""How kernels are declared. Importing a kernel does not import numba; `native` turns it into machine code.

A kernel's annotations are its signature. `I64` is a contiguous array of int64, `Annotated[I64, 2]` one of two
dimensions, and `Annotated[Array, DTYPE]` one of records. Beside arrays there are int, float, bool, and tuples of these.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from seqtrawl_common.native.loading import Kernel
from seqtrawl_common.native.signatures import OneOf as OneOf

Function = TypeVar("Function", bound=Callable[..., Any])
Array = np.ndarray[Any, Any]
Flags = Annotated[Array, np.dtype(bool)]
U8 = Annotated[Array, np.dtype("u1")]
I8 = Annotated[Array, np.dtype("i1")]
U16 = Annotated[Array, np.dtype("u2")]
I16 = Annotated[Array, np.dtype("i2")]
U32 = Annotated[Array, np.dtype("u4")]
I32 = Annotated[Array, np.dtype("i4")]
U64 = Annotated[Array, np.dtype("u8")]
I64 = Annotated[Array, np.dtype("i8")]
F32 = Annotated[Array, np.dtype("f4")]
F64 = Annotated[Array, np.dtype("f8")]
# In compiled code int() keeps a number's width and sign; this makes it a signed 64-bit one.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# Set only in the compiler's process, before it imports any kernel.
make_callable: Callable[[Any, bool], Any] | None = None


def compiling() -> bool:
    return make_callable is not None


def kernel(function: Function) -> Function:
    """A function that Python calls. It runs without the GIL."""
    return cast(Function, Kernel(function))


def routine(function: Function) -> Function:
    """A function that only compiled code calls. It returns what its annotation says, and is compiled on its own."""
    return make_callable(function, False) if make_callable else function


def step(function: Function) -> Function:
    """One that is small or hot enough to be inlined into each caller. Its types follow from its arguments."""
    return make_callable(function, True) if make_callable else function


def frozen(array: Array) -> Array:
    """A contiguous, read-only view, for an array that many jobs share."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view

"""From a kernel's annotations to the layouts of its arguments."""

from collections.abc import Iterator
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np


class OneOf:
    """A kernel is compiled for each alternative. `Annotated[SomeTuple, alternative]` settles those inside it."""

    def __init__(self, *alternatives: Any) -> None:
        self.alternatives = alternatives


class ArrayLayout(NamedTuple):
    dtype: np.dtype[Any]
    dimensions: int


class TupleLayout(NamedTuple):
    members: tuple["Layout", ...]
    named: Any = None  # the class of a named tuple


Layout = ArrayLayout | TupleLayout | type[int] | type[float] | type[bool]
_SCALARS = {int: (int, np.integer), float: (int, float, np.number), bool: (int, np.integer, np.bool_)}


def layouts(annotation: Any, settled: tuple[Any, ...] = ()) -> Iterator[Layout]:
    """One for each choice among its alternatives."""
    return (layout for layout, _ in _choices(annotation, settled))


def _choices(annotation: Any, settled: tuple[Any, ...]) -> Iterator[tuple[Layout, tuple[Any, ...]]]:
    """Each with the alternatives that it took, which hold for what follows."""
    first, *rest = getattr(annotation, "__metadata__", [None])
    if isinstance(first, np.dtype):
        yield ArrayLayout(first, *rest or [1]), settled
    elif isinstance(first, OneOf):
        for one in [one for one in first.alternatives if one in settled][:1] or first.alternatives:
            yield from _choices(one, (*settled, one))
    elif first is not None:
        yield from ((layout, settled) for layout in layouts(annotation.__origin__, (first, *settled)))
    elif annotation in _SCALARS:
        yield annotation, settled
    elif get_origin(annotation) is tuple or hasattr(annotation, "_fields"):
        named = None if get_origin(annotation) else annotation
        chosen: list[tuple[tuple[Layout, ...], tuple[Any, ...]]] = [((), settled)]
        for member in named.__annotations__.values() if named else get_args(annotation):
            chosen = [((*before, one), now) for before, taken in chosen for one, now in _choices(member, taken)]
        yield from ((TupleLayout(members, named), taken) for members, taken in chosen)
    else:
        raise TypeError(f"{annotation} says too little for compiled code; see seqtrawl_common.compiled")


def signatures(function: Any) -> list[Layout]:
    """Each is the layout of the tuple of all its arguments."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return list(layouts(tuple[*(function.__annotations__[name] for name in names)]))  # type: ignore[misc]


def result_layout(function: Any) -> Layout | None:
    annotation = function.__annotations__.get("return")
    return None if annotation is None else next(layouts(annotation))


def misfit(layout: Layout, value: Any) -> str:
    """Where and how a value differs from a layout; empty if it does not."""
    if isinstance(layout, ArrayLayout):
        if not isinstance(value, np.ndarray):
            return f" is {type(value).__name__}, not an array"
        if (value.dtype, value.ndim) != layout:
            return f" has {value.ndim} dimensions of {value.dtype}, not {layout.dimensions} of {layout.dtype}"
        return "" if value.flags.c_contiguous else " is not contiguous"
    if isinstance(layout, TupleLayout):
        if not isinstance(value, tuple) or len(value) != len(layout.members):
            return f" is not a tuple of {len(layout.members)}"
        names = layout.named._fields if layout.named else range(len(value))
        faults = zip(names, map(misfit, layout.members, value), strict=True)
        return next((f".{name}{fault}" for name, fault in faults if fault), "")
    return "" if isinstance(value, _SCALARS[layout]) else f" is {type(value).__name__}, not {layout.__name__}"

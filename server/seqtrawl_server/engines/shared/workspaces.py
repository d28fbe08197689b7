"""Each thread's scratch memory, kept from one batch to the next."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from seqtrawl_server.kernels.hits import HIT, HitBuffer

Workspace = TypeVar("Workspace")
Workspaces = dict[Any, tuple[tuple[int, ...], Any]]
_held = threading.local()
# What all threads share of a shard, and can make again. It goes when memory is short.
DERIVED: dict[Any, Any] = {}


def use_workspaces(kept: Workspaces) -> None:
    """Lend this thread scratch memory, in place of its own."""
    _held.workspaces = kept


def workspace(make: Callable[..., Workspace], *sizes: int) -> Workspace:
    """This thread's `make(*sizes)`, made again only when the sizes change."""
    kept: Workspaces = _held.__dict__.setdefault("workspaces", {})
    if make not in kept or kept[make][0] != sizes:
        kept.pop(make, None)
        kept[make] = sizes, make(*sizes)
    return kept[make][1]


def rounded_up(size: int, least: int) -> int:
    """A size from a short series, so that a workspace is seldom made again."""
    while least < size:
        least *= 8
    return least


def new_hit_buffer(hits: int, operations: int) -> HitBuffer:
    return HitBuffer(np.empty(hits, HIT), np.empty(operations, np.uint32), np.zeros(2, np.int64))

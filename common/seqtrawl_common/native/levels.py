"""The kinds of processor that code is made for. Code for a level runs on every processor that reaches it."""

import functools
import os
from typing import NamedTuple

from seqtrawl_common.errors import InputError


class Level(NamedTuple):
    name: str
    processor: str  # LLVM's name
    features: frozenset[str]
    vector_bytes: int


def _x86_levels() -> list[Level]:
    levels, features = list[Level](), frozenset[str]()
    for name, more, vector_bytes in (
        ("x86-64", "sse2", 16),
        ("x86-64-v2", "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2", 16),
        ("x86-64-v3", "avx avx2 bmi bmi2 f16c fma lzcnt movbe", 32),
        ("x86-64-v4", "avx512f avx512bw avx512cd avx512dq avx512vl", 64),
        # Ice Lake, Zen 4 and later look 64 bytes up in a table with one instruction.
        ("x86-64-v4-vbmi", "avx512vbmi avx512vpopcntdq avx512bitalg", 64),
    ):
        features = features.union(more.split())
        levels.append(Level(name, name.removesuffix("-vbmi"), features, vector_bytes))
    return levels


_MACHINE = os.uname().machine
_OWN = _x86_levels() if _MACHINE == "x86_64" else [Level(_MACHINE, "generic", frozenset(), 16)]
LEVELS = {level.name: level for level in _OWN}
# What a wheel or a shared install carries. Processors below x86-64-v2 are from before 2011.
USUAL_LEVELS = [name for name in LEVELS if name != "x86-64"]


def level_named(name: str) -> Level:
    if name not in LEVELS:
        raise InputError(f"there is no processor level {name!r} here; there are {', '.join(LEVELS)}")
    return LEVELS[name]


@functools.cache
def current_level() -> Level:
    """The highest that this processor reaches, unless SEQTRAWL_LEVEL names another."""
    if name := os.environ.get("SEQTRAWL_LEVEL"):
        level = level_named(name)
    else:
        level = next(one for one in reversed(_OWN) if runs_here(one))
    if (width := os.environ.get("SEQTRAWL_VECTOR_BYTES") or level.vector_bytes) not in ("16", "32", "64", 16, 32, 64):
        raise InputError(f"SEQTRAWL_VECTOR_BYTES is 16, 32 or 64, not {width!r}")
    return level._replace(vector_bytes=int(width))


def runs_here(level: Level) -> bool:
    return not level.features or level.features <= _own_features()


@functools.cache
def _own_features() -> set[str]:
    from llvmlite import binding

    return {name for name, present in binding.get_host_cpu_features().items() if present}

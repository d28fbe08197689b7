"""How to cut a database into shards, and how many to build at once, within the memory and the disk at hand."""

import shutil
from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, SeqtrawlError
from seqtrawl_common.machine import available_cores, total_memory
from seqtrawl_common.options import IndexOptions
from seqtrawl_indexer.suffix_array import choose_kmer_length

# While a shard is sorted: its letters, its suffixes and the sorter's own; from 2^30 letters on, with 64-bit suffixes.
_BYTES_A_LETTER, _BYTES_A_LETTER_IF_HUGE, _HUGE = 5.75, 14, 1 << 30
_BYTES_A_RECORD, _BYTES_AT_REST = 160, 250 << 20
_COMPACT_BYTES_A_LETTER = 1.34
# Each shard is searched by itself, so threads are given up before shards become smaller than this.
_SMALL_SHARD = 1 << 28


class ShardPlan(NamedTuple):
    first_record: int
    lengths: Array
    spool_offset: int
    translated: bool

    @property
    def letters(self) -> int:
        return int(_sizes(self.lengths, self.translated).sum())


def _sizes(lengths: Array, translated: bool) -> Array:
    return 2 * lengths + 6 if translated else lengths + 1


def _kmer_table_bytes(letters: int, translated: bool) -> int:
    return 4 * (core := 20 if translated else 4) ** choose_kmer_length(letters, core)


def sorting_bytes(letters: int, compact: bool) -> int:
    each = (_BYTES_A_LETTER if letters < _HUGE else _BYTES_A_LETTER_IF_HUGE) + compact
    return int(each * letters) + max(_kmer_table_bytes(letters, False), _kmer_table_bytes(letters, True))


def _cuts(ends: Array, size: int, most: float = np.inf) -> list[int]:
    """Fill each shard with as many whole records as fit, and at least one."""
    cuts = [0]
    while cuts[-1] < ends.size - 1 and len(cuts) <= most + 1:
        cuts.append(max(cuts[-1] + 1, int(np.searchsorted(ends, ends[cuts[-1]] + size, "right")) - 1))
    return cuts


def _largest_where(fits: Callable[[int], bool], high: int) -> int:
    return bisect_left(range(1, high + 1), True, key=lambda size: not fits(size))


def plan_shards(lengths: Array, first_record: int, size: int, translated: bool) -> list[ShardPlan]:
    """As few shards of at most `size` letters as can be, and those as even as can be."""
    ends, spooled = (np.append(0, np.cumsum(_sizes(lengths, kind))) for kind in (translated, False))
    count = len(cuts := _cuts(ends, size))
    if 2 < count < 1000:
        cuts = _cuts(ends, 1 + _largest_where(lambda smaller: len(_cuts(ends, smaller, count)) > count, size))
    return [
        ShardPlan(first_record + low, lengths[low:high], int(spooled[low]), translated) for low, high in pairwise(cuts)
    ]


def plan_build(lengths: Array, first_record: int, options: IndexOptions, held: int) -> tuple[list[ShardPlan], int]:
    """The shards, and the threads. `held` is the bytes of names and descriptions."""
    allowed = int(options.memory * 1e9) if options.memory else total_memory()
    at_rest = _BYTES_AT_REST + 2 * held + _BYTES_A_RECORD * (first_record + lengths.size)
    longest = int(_sizes(lengths, options.translated).max())
    if (least := at_rest + sorting_bytes(longest, options.compact)) > allowed:
        limit = f"--memory is {options.memory:g}" if options.memory else f"this machine has {allowed / 1e9:.1f}"
        raise InputError(
            f"{lengths.size:,} records of up to {lengths.max():,} letters need {least / 1e9:.2f} GB to index, "
            f"and {limit}; allow more, or split the longest"
        )
    room = max(allowed if options.memory else allowed // 2, least) - at_rest
    small = sorting_bytes(max(min(_SMALL_SHARD, options.shard_size, int(lengths.sum())), longest), options.compact)
    threads = 1 if options.cluster else max(min(options.threads or available_cores(), room // small), 1)
    size = _largest_where(lambda size: threads * sorting_bytes(size, options.compact) <= room, options.shard_size)
    kinds = (False, True) if options.translated else (False,)
    plans = [plan for translated in kinds for plan in plan_shards(lengths, first_record, size, translated)]
    largest = sorting_bytes(max(plan.letters for plan in plans), options.compact)
    return plans, max(min(options.threads or available_cores(), room // largest), 1)


def check_disk(plans: list[ShardPlan], compact: bool, folder: Path, written: int) -> None:
    """`written` is the bytes of the shards that an earlier run finished."""
    needed = -written
    for plan in plans:
        table = _kmer_table_bytes(plan.letters, plan.translated)
        needed += (
            int(_COMPACT_BYTES_A_LETTER * plan.letters + table / 16)
            if compact and not plan.translated
            else 5 * plan.letters + table
        )
    if needed > (free := shutil.disk_usage(folder).free):
        raise SeqtrawlError(
            f"the index needs {needed / 1e9:.2f} GB more, and the disk of {folder.parent} has {free / 1e9:.2f} "
            f"free; make room{'' if compact else ', give --compact,'} or choose another -o"
        )

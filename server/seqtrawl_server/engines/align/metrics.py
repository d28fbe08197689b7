"""Edit distance, Hamming distance and the longest common subsequence."""

import threading

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.limits import MAX_ALIGN_CELLS
from seqtrawl_server.engines.shared.results import Cancelled
from seqtrawl_server.kernels.align.edit_distance import distance_within, hamming_distance, new_scratch

FIRST_REACH = 128
_KEPT_LETTERS = 1 << 17
_MAX_CELLS = 8 * MAX_ALIGN_CELLS  # a cell is a bit here


class _Kept(threading.local):
    def __init__(self) -> None:
        self.scratch = new_scratch(_KEPT_LETTERS)


_kept = _Kept()


def measure(metric: str, query: Array, target: Array, match_sets: Array, free: int, cancel: Array) -> int:
    rows, columns = len(query), len(target)
    if metric == "hamming":
        if rows != columns:
            raise InputError(f"Hamming distance needs equal lengths, not {rows:,} and {columns:,}; use --metric edit")
        return hamming_distance(query, target, match_sets)
    scratch = _kept.scratch if columns <= _KEPT_LETTERS else new_scratch(columns)
    reach = FIRST_REACH
    skew = abs(rows - columns)
    while True:
        if rows * columns > _MAX_CELLS < rows * (2 * reach + skew):
            raise InputError(
                f"sequences of {rows:,} and {columns:,} letters that differ this much pass the limit of "
                f"{_MAX_CELLS:.1e} cells; find their similar parts with `search`"
            )
        distance = distance_within(query, target, match_sets, metric == "lcs", free, reach, *scratch, cancel)
        if distance < 0:
            raise Cancelled
        # A path that strays has to come back, unless the target's ends are free (Ukkonen 1985).
        needed = distance if free else (distance - skew) // 2
        if needed <= reach:
            return (rows + columns - distance) // 2 if metric == "lcs" else distance
        reach = needed if needed <= 16 * reach else 4 * reach

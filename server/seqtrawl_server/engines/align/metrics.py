"""Edit distance, Hamming distance and the longest common subsequence."""

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.limits import MAX_ALIGN_CELLS
from seqtrawl_server.engines.results import raise_if_cancelled
from seqtrawl_server.engines.workspaces import rounded_up, workspace
from seqtrawl_server.kernels.align.wavefront import distance_within, hamming_distance, new_scratch

FIRST_REACH = 128
_MAX_CELLS = 8 * MAX_ALIGN_CELLS  # a cell is a bit here


def measure(metric: str, query: Array, target: Array, fitting: Array, free: int, cancel: Array) -> int:
    rows, columns = query.size, target.size
    if metric == "hamming":
        if rows != columns:
            raise InputError(f"Hamming distance needs equal lengths, not {rows:,} and {columns:,}; use --metric edit")
        return hamming_distance(query, target, fitting)
    scratch, reach, skew = workspace(new_scratch, rounded_up(columns, 1 << 14)), FIRST_REACH, abs(rows - columns)
    while True:
        if rows * min(2 * reach + skew, columns) > _MAX_CELLS:
            raise InputError(
                f"sequences of {rows:,} and {columns:,} letters that differ this much pass the limit of "
                f"{_MAX_CELLS:.1e} cells; find their similar parts with `search`"
            )
        distance = distance_within(query, target, fitting, metric == "lcs", free, reach, *scratch, cancel)
        raise_if_cancelled(cancel)
        # A path that strays has to come back, unless the target's ends are free (Ukkonen 1985).
        needed = distance if free else (distance - skew) // 2
        if needed <= reach:
            return (rows + columns - distance) // 2 if metric == "lcs" else distance
        reach = needed if needed <= 16 * reach else 4 * reach

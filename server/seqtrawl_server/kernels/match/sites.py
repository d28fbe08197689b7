"""From ends to sites: the places that get an alignment.

In: a query's ends within k, ascending. Out: the local minima of the distance, or the ends beside an exact part.
"""

import numpy as np

from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.match.ends import Task
from seqtrawl_server.kernels.match.myers import DISTANCE_BITS
from seqtrawl_server.kernels.match.traceback import UNKNOWN

_DISTANCE = (1 << DISTANCE_BITS) - 1


@step
def _set_site(site: np.void, end: int, distance: int, task: Task) -> None:
    """As if it had no gaps."""
    site["start"], site["end"], site["distance"] = end - task.length, end, distance
    site["gap_count"] = 0 if task.hamming or distance == 0 else UNKNOWN


@routine
def local_minima(ends: Array, task: Task, sites: Array) -> int:
    """The ends whose neighbours are no lower; for Hamming distance, all. Returns the count."""
    count, next_position = 0, 1 << DISTANCE_BITS
    for at in range(ends.size):
        end = ends[at]
        # A neighbour's distance differs by one at most.
        lower_before = at > 0 and ends[at - 1] == end - next_position - 1
        lower_after = at + 1 < ends.size and ends[at + 1] == end + next_position - 1
        if task.hamming or not (lower_before or lower_after):
            if count == sites.size:
                return GAVE_UP
            _set_site(sites[count], end >> DISTANCE_BITS, end & _DISTANCE, task)
            count += 1
    return count


@step
def _occurs(text: Array, codes: Array, start: int) -> bool:
    if start < 0 or start + codes.size > text.size:
        return False
    for at in range(codes.size):
        if not codes[at] >> text[start + at] & 1:
            return False
    return True


@routine
def beside_exact_part(text: Array, ends: Array, task: Task, exact: Array, leads: bool, sites: Array) -> int:
    """Sites for the rest of a query whose last letters, or with `leads` its first, must match exactly."""
    count, tried = 0, -1
    # An end says where the start is only to within k, so each start in reach is tried, at a distance yet unknown.
    reach = task.k if leads and not task.hamming else 0
    for end in ends:
        position = end >> DISTANCE_BITS
        for shifted in range(max(position - reach, tried + 1), position + reach + 1):
            if _occurs(text, exact, shifted - (task.length if leads else exact.size)):
                if count == sites.size:
                    return GAVE_UP
                site = sites[count]
                _set_site(site, shifted, UNKNOWN if reach else end & _DISTANCE, task)
                site["start"] += exact.size if leads else 0
                site["end"] -= 0 if leads else exact.size
                count += 1
        tried = position + reach
    return count

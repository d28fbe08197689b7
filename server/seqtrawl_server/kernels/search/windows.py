"""The first test of a seed: the best ungapped run through it in a short window, a seed to a lane.

Nearly all seeds are chance, and die here. All the seeds of one position of the query meet the same rows of scores.
"""

import numpy as np

from seqtrawl_common.compiled import Array, step
from seqtrawl_server.kernels.search.profile import Profile
from seqtrawl_server.kernels.vector import (
    GATHERED,
    VECTOR_BYTES,
    add_saturated,
    bits,
    gather_columns,
    load,
    lookup,
    maximum,
    prefetch,
    splat,
)

LANES = VECTOR_BYTES
BEFORE, WIDTH = 18, 3 * GATHERED  # the window starts this far before the seed


@step
def prefetch_window(text: Array, position: int) -> None:
    prefetch(text, position - BEFORE)
    prefetch(text, position - BEFORE + WIDTH - 1)


@step
def promising(text: Array, profile: Profile, query: int, targets: Array, first: int, least: int, tile: Array) -> int:
    """A bit for each of the vector of seeds from targets[first] on whose window reaches `least`."""
    for part in range(0, WIDTH, GATHERED):
        gather_columns(text, targets, first, part - BEFORE, tile, part * LANES)
    rows = profile.rows[query - BEFORE :]
    # Both runs come from the window's edge towards the seed, and start afresh when they fall below nothing.
    left = right = splat(np.int8, 0)
    for column in range(BEFORE):
        left = maximum(add_saturated(left, lookup(profile.scores, rows[column], load(tile, column * LANES))), 0)
    for column in range(WIDTH - 1, BEFORE - 1, -1):
        right = maximum(add_saturated(right, lookup(profile.scores, rows[column], load(tile, column * LANES))), 0)
    return bits(add_saturated(left, right) >= min(least, 127))

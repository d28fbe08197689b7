"""The first test of a seed: the best ungapped run through it in a short window.

Nearly all seeds are chance, and die here. All the seeds of one position of the query meet the same rows of scores,
so they take a lane each. Bases that score by equality alone need no lanes: one comparison covers a window.
"""

import functools

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, as_int, step
from seqtrawl_server.kernels.search.pssm import Profile
from seqtrawl_server.kernels.vector import (
    GATHERED,
    VECTOR_BYTES,
    Vector,
    add_saturated,
    bits,
    gather_columns,
    load,
    load_32_bytes,
    lookup,
    maximum,
    prefetch,
    splat,
    trailing_zeros,
)

LANES = VECTOR_BYTES
BEFORE, WIDTH = 16, 3 * GATHERED  # the window starts this far before the seed
# Seeds whose text is on its way. It is asked for amid the tests, so that the two overlap.
AHEAD = max(3 * LANES // 2, 48)
_RUN = np.dtype([("sum", "i4"), ("best", "i4")], align=True)
NO_RUNS = np.zeros(0, _RUN)


@step
def prefetch_window(text: Array, position: int, width: int) -> None:
    prefetch(text, position - BEFORE)
    prefetch(text, position - BEFORE + width - 1)


@step
def _run_on(run: Vector, scores: Array, rows: Array, tile: Array, column: int) -> Vector:
    return maximum(add_saturated(run, lookup(scores, rows[column], load(tile, column * LANES))), 0)


@step
def promising(text: Array, profile: Profile, query: int, targets: Array, first: int, least: int, tile: Array) -> int:
    """A bit for each of the vector of seeds from targets[first] on whose window reaches `least`."""
    for part in range(0, WIDTH, GATHERED):
        gather_columns(text, targets, first, part - BEFORE, tile, part * LANES)
    rows = profile.rows[query - BEFORE :]
    # Both runs come from the window's edge towards the seed, and start afresh when they fall below nothing.
    left = right = splat(np.int8, 0)
    for done in range(BEFORE):
        left = _run_on(left, profile.scores, rows, tile, done)
        right = _run_on(right, profile.scores, rows, tile, WIDTH - 1 - 2 * done)
        right = _run_on(right, profile.scores, rows, tile, WIDTH - 2 - 2 * done)
        for lane in range(LANES // BEFORE):
            prefetch_window(text, targets[np.uint64(first + AHEAD + done * (LANES // BEFORE) + lane)], WIDTH)
    return bits(add_saturated(left, right) >= min(least, 127))


@functools.cache
def run_table(match: int, mismatch: int) -> Array:
    """By side of the seed and eight bits of equality: their sum, and the best run that ends towards the seed."""
    scores = np.where(np.arange(256)[:, None] >> np.arange(8) & 1, match, mismatch)
    sums, runs = np.cumsum(np.concatenate([scores[:, ::-1], scores]), axis=1), np.empty(2 * 256, _RUN)
    runs["sum"], runs["best"] = sums[:, -1], np.maximum(sums.max(axis=1), 0)
    return runs


@step
def _where(text: Array, position: int, first: Vector, second: Vector) -> int:
    """A bit for each of a window's 64 letters that equals its lane of the two vectors."""
    start = position - BEFORE
    return bits(load_32_bytes(text, start) == first) | bits(load_32_bytes(text, start + 32) == second) << 32


@step
def _same_record(text: Array, position: int) -> int:
    separators = splat(load_32_bytes(text, position), SEPARATOR)
    ends, inside = _where(text, position, separators, separators), -1
    while ends:
        at, ends = trailing_zeros(ends), ends & (ends - 1)
        inside &= -2 << at if at < BEFORE else (1 << at) - 1
    return inside


@step
def _through_seed(equal: int, runs: Array) -> int:
    left = right = 0
    for shift in range(0, BEFORE, 8):
        eight = runs[np.uint64(equal >> shift & 255)]
        left = max(left + eight["sum"], eight["best"])
    for shift in range(56, BEFORE - 8, -8):
        eight = runs[np.uint64(256 + (equal >> shift & 255))]
        right = max(right + eight["sum"], eight["best"])
    return left + right


@step
def promising_bases(text: Array, codes: Array, query: int, targets: Array, count: int, least: int, runs: Array) -> int:
    """Like `promising`, for the first `count` seeds, at most 64, in a window of 64."""
    first, second = load_32_bytes(codes, query - BEFORE), load_32_bytes(codes, query - BEFORE + 32)
    inside, passed = _same_record(codes, query), 0
    for number in range(count):
        prefetch_window(text, targets[number + AHEAD], 64)
        # The suffix array offers positions in the padding too.
        target = min(max(targets[number], BEFORE), text.size - 64)
        equal = _where(text, target, first, second) & inside
        if _through_seed(equal, runs) >= least:
            passed |= as_int(_through_seed(equal & _same_record(text, target), runs) >= least) << number
    return passed

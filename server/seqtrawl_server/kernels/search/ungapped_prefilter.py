"""The ungapped prefilter, which stands in place of BLAST's two-hit rule (Altschul et al. 1997).

In: the seeds of one position of the query. Out: a bit for each whose best ungapped run, in a short window, reaches a
cutoff. Nearly all seeds are chance, and die here.

One hit is enough, so seeds are tested as the index gives them, without sorting by diagonal. All the seeds of one
position meet the same rows of the PSSM, so they take a lane each. Bases that score by equality alone need no lanes: one
comparison covers a window.
"""

import functools

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, as_int, step
from seqtrawl_server.kernels.search.pssm import Pssm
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
DNA_WIDTH = 64  # a bit for each base of the window makes a 64-bit match mask
_HALF = DNA_WIDTH // 2
_BYTE_BITS, _BYTE_VALUES = 8, 256
# Seeds whose text is on its way. It is asked for amid the tests, so that the two overlap.
AHEAD = max(3 * LANES // 2, 48)
MASK_SCORES = np.dtype([("sum", "i4"), ("best", "i4")], align=True)
NO_MASK_TABLE = np.zeros(0, MASK_SCORES)


@step
def prefetch_window(text: Array, position: int, width: int) -> None:
    prefetch(text, position - BEFORE)
    prefetch(text, position - BEFORE + width - 1)


@step
def _run_on(run: Vector, scores: Array, rows: Array, tile: Array, column: int) -> Vector:
    return maximum(add_saturated(run, lookup(scores, rows[column], load(tile, column * LANES))), 0)


@step
def passing_seeds(text: Array, pssm: Pssm, query: int, targets: Array, first: int, least: int, tile: Array) -> int:
    """A bit for each of the vector of seeds from targets[first] on whose window reaches `least`."""
    for part in range(0, WIDTH, GATHERED):
        gather_columns(text, targets, first, part - BEFORE, tile, part * LANES)
    rows = pssm.rows[query - BEFORE :]
    # Both runs come from the window's edge towards the seed, and start afresh when they fall below nothing.
    left = right = splat(np.int8, 0)
    for done in range(BEFORE):
        left = _run_on(left, pssm.scores, rows, tile, done)
        right = _run_on(right, pssm.scores, rows, tile, WIDTH - 1 - 2 * done)
        right = _run_on(right, pssm.scores, rows, tile, WIDTH - 2 - 2 * done)
        for lane in range(LANES // BEFORE):
            prefetch_window(text, targets[np.uint64(first + AHEAD + done * (LANES // BEFORE) + lane)], WIDTH)
    return bits(add_saturated(left, right) >= min(least, 127))


@step
def passes(text: Array, pssm: Pssm, query: int, target: int, least: int) -> bool:
    """The same for one seed."""
    left = right = 0
    for done in range(BEFORE):
        left = _run_on_one(left, text, pssm, query, target, done - BEFORE)
        right = _run_on_one(right, text, pssm, query, target, WIDTH - BEFORE - 1 - 2 * done)
        right = _run_on_one(right, text, pssm, query, target, WIDTH - BEFORE - 2 - 2 * done)
    return left + right >= min(least, 127)


@step
def _run_on_one(run: int, text: Array, pssm: Pssm, query: int, target: int, at: int) -> int:
    score = pssm.scores[np.uint64(pssm.rows[np.uint64(query + at)] + text[np.uint64(target + at)])]
    return min(max(run + score, 0), 127)


@functools.cache
def match_mask_table(match: int, mismatch: int) -> Array:
    """By side of the seed and byte of a match mask: its score, and the best run that ends towards the seed."""
    scores = np.where(np.arange(_BYTE_VALUES)[:, None] >> np.arange(_BYTE_BITS) & 1, match, mismatch)
    sums, mask_table = (
        np.cumsum(np.concatenate([scores[:, ::-1], scores]), axis=1),
        np.empty(2 * _BYTE_VALUES, MASK_SCORES),
    )
    mask_table["sum"], mask_table["best"] = sums[:, -1], np.maximum(sums.max(axis=1), 0)
    return mask_table


@step
def _equal_mask(text: Array, position: int, first: Vector, second: Vector) -> int:
    """A bit for each of a window's 64 letters that equals its lane of the two vectors."""
    start = position - BEFORE
    return bits(load_32_bytes(text, start) == first) | bits(load_32_bytes(text, start + _HALF) == second) << _HALF


@step
def _same_record(text: Array, position: int) -> int:
    """A bit for each letter of the window that no separator parts from the seed."""
    separators = splat(load_32_bytes(text, position), SEPARATOR)
    ends, inside = _equal_mask(text, position, separators, separators), -1
    while ends:
        at, ends = trailing_zeros(ends), ends & (ends - 1)
        inside &= -2 << at if at < BEFORE else (1 << at) - 1
    return inside


@step
def _through_seed(equal: int, mask_table: Array) -> int:
    left = right = 0
    for shift in range(0, BEFORE, _BYTE_BITS):
        eight = mask_table[np.uint64(equal >> shift & (_BYTE_VALUES - 1))]
        left = max(left + eight["sum"], eight["best"])
    for shift in range(DNA_WIDTH - _BYTE_BITS, BEFORE - _BYTE_BITS, -_BYTE_BITS):
        eight = mask_table[np.uint64(_BYTE_VALUES + (equal >> shift & (_BYTE_VALUES - 1)))]
        right = max(right + eight["sum"], eight["best"])
    return left + right


@step
def passing_dna_seeds(
    text: Array, codes: Array, query: int, targets: Array, count: int, least: int, mask_table: Array
) -> int:
    """Like `passing_seeds`, for the first `count` seeds, at most 64, in a window of DNA_WIDTH."""
    first, second = load_32_bytes(codes, query - BEFORE), load_32_bytes(codes, query - BEFORE + _HALF)
    inside, passed = _same_record(codes, query), 0
    for number in range(count):
        prefetch_window(text, targets[number + AHEAD], DNA_WIDTH)
        # The suffix array offers positions in the padding too.
        target = min(max(targets[number], BEFORE), text.size - DNA_WIDTH)
        equal = _equal_mask(text, target, first, second) & inside
        if _through_seed(equal, mask_table) >= least:
            passed |= as_int(_through_seed(equal & _same_record(text, target), mask_table) >= least) << number
    return passed

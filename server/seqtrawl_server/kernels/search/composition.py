"""Composition-based statistics (Schaffer et al. 2001).

Two sequences rich in the same residues score well by chance. Their own ungapped lambda, over that of ordinary
proteins, says by how much to scale their score down.
"""

import math
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, PROTEIN
from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.search.profile import Profile

_RESIDUES = len(PROTEIN.core)
_LOWEST_RATIO = 0.5


class Tallies(NamedTuple):
    letters: Array
    rows: Array  # all 0 between calls
    scores: Array


def new_tallies(rows: int) -> Tallies:
    return Tallies(np.zeros(CODES, np.int64), np.zeros(rows, np.int64), np.zeros(256, np.int64))


@routine
def scale_ratio(profile: Profile, start: int, end: int, target: Array, standard_lambda: float, work: Tallies) -> float:
    """For the profile from `start` to `end` against these letters: from 0.5 to 1."""
    work.letters[:] = 0
    work.scores[:] = 0
    for code in target:
        work.letters[code] += 1
    for at in range(start, end):
        work.rows[profile.rows[at] // CODES] += 1 if profile.codes[at] < _RESIDUES else 0
    for row in profile.rows[start:end]:
        weight = work.rows[row // CODES]
        if weight:
            work.rows[row // CODES] = 0
            for code in range(_RESIDUES):
                work.scores[profile.scores[row + code] + 128] += weight * work.letters[code]
    low, high = _LOWEST_RATIO, 1.0
    if _excess(work.scores, standard_lambda) <= 0:
        return high
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (low, middle) if _excess(work.scores, middle * standard_lambda) > 0 else (middle, high)
    return low


@step
def _excess(counts: Array, lambda_: float) -> float:
    """Has the sign of E[exp(lambda * score)] - 1, which is 0 at the pair's own lambda."""
    total, power, base = 0.0, 0.0, math.exp(lambda_)
    for at in range(counts.size):
        power *= base
        if counts[at]:
            power = power if power > 0 else math.exp(lambda_ * (at - 128))
            total += counts[at] * (power - 1)
    return total

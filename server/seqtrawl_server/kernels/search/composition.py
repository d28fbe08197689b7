"""Composition-based statistics (Schaffer et al. 2001).

In: an HSP and its path. Out: its corrected raw score.

Two stretches rich in the same residues score well by chance. Their own ungapped lambda, over that of ordinary proteins,
says by how much to scale their substitution scores down. Gaps cost as before, so only part of the alignment may then be
worth keeping; the corrected score is that of its best part.

Stretches whose expected score is positive have no lambda, and no scale stops their chance score from growing with their
length. So the scale has a floor, and below it each pair pays the penalty that restores E[exp(lambda * score)] = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, PROTEIN
from seqtrawl_common.compiled import F64, Array, as_int, routine, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS, KIND_MASK
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm, score_of

_RESIDUES = len(PROTEIN.core)
_LOWEST_RATIO = 0.5
# Each side's composition is that of its aligned residues and this many ordinary ones: a short stretch says little.
_PSEUDOCOUNTS = 100
_ZERO_SCORE = 128  # where a score of 0 is counted, since scores are signed bytes


class Composition(NamedTuple):
    """Counts of an HSP's target letters, of its rows of the PSSM, and of the scores of all their pairings."""

    letters: F64
    rows: F64  # all 0 between calls
    scores: F64


def new_composition(rows: int) -> Composition:
    return Composition(np.zeros(CODES), np.zeros(rows), np.zeros(2 * _ZERO_SCORE))


@routine
def corrected_score(
    text: Array,
    pssm: Pssm,
    costs: GapCosts,
    hit: np.void,
    path: Array,
    background: Array,
    lambda_: float,
    work: Composition,
) -> float:
    """`lambda_` is the ungapped one of `background`. The hit is in the PSSM's and text's positions."""
    ratio, penalty = _ratio_and_penalty(text, pssm, hit, background, lambda_, work)
    query, target, run, best = as_int(hit["query_start"]), hit["target_start"], 0.0, 0.0
    for operation in path if ratio < 1 else path[:0]:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        if kind == ALIGNED:
            for at in range(length):
                run = max(run + ratio * score_of(pssm, query + at, text[target + at]) - penalty, 0.0)
                best = max(best, run)
        else:
            run = max(run - costs.open - length * costs.extend, 0.0)
        query, target = query + length * (kind != DELETED), target + length * (kind != INSERTED)
    return min(best, hit["score"]) if ratio < 1 else float(hit["score"])


@step
def _ratio_and_penalty(
    text: Array, pssm: Pssm, hit: np.void, background: Array, lambda_: float, work: Composition
) -> tuple[float, float]:
    start, end = hit["query_start"], hit["query_end"]
    work.scores[:] = 0
    for code in range(CODES):
        work.letters[code] = work.rows[code] = _PSEUDOCOUNTS * background[code]
    for at in range(hit["target_start"], hit["target_end"]):
        work.letters[text[np.uint64(at)]] += 1
    for at in range(start, end):
        work.rows[pssm.rows[at] // CODES] += 1 if pssm.codes[at] < _RESIDUES else 0
    # The matrix's own rows come first in a PSSM's scores.
    for at in range(start - _RESIDUES, end):
        row = pssm.rows[at] if at >= start else (start - 1 - at) * CODES
        weight, work.rows[row // CODES] = work.rows[row // CODES], 0
        for code in range(_RESIDUES if weight else 0):
            work.scores[pssm.scores[row + code] + _ZERO_SCORE] += weight * work.letters[code]
    first, last = 0, work.scores.size
    while not work.scores[first]:
        first += 1
    while not work.scores[last - 1]:
        last -= 1
    weights, lowest, low, high = work.scores[first:last], first - _ZERO_SCORE, _LOWEST_RATIO, 1.0
    if _excess(weights, lowest, lambda_) <= 0:
        return high, 0.0
    excess = _excess(weights, lowest, low * lambda_)
    if excess > 0:
        return low, math.log1p(excess) / lambda_
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (low, middle) if _excess(weights, lowest, middle * lambda_) > 0 else (middle, high)
    return low, 0.0


@step
def _excess(weights: Array, lowest: int, lambda_: float) -> float:
    """E[exp(lambda * score)] - 1, which is 0 at the pair's own lambda."""
    total, mass, power, base = 0.0, 0.0, math.exp(lambda_ * lowest), math.exp(lambda_)
    for weight in weights:
        total, mass, power = total + weight * (power - 1), mass + weight, power * base
    return total / mass

"""Gapped statistics where none are published: from the best local alignments of seeded random pairs."""

import math

import numpy as np

from seqtrawl_common.alphabets import CODES, SEPARATOR
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_indexer.translation import blank_text, record_starts
from seqtrawl_server.kernels.search.evalues import Statistics
from seqtrawl_server.kernels.search.gotoh import new_rows
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm
from seqtrawl_server.kernels.search.smith_waterman import best_of_pairs
from seqtrawl_server.kernels.search.xdrop import MAX_BLOCK, new_traceback
from seqtrawl_server.scoring.interruption import checkpoint

_PAIRS, _LENGTH = 6000, 700
_TRIAL_PAIRS = 50
_PAIRS_A_CHECKPOINT = 100


def simulate(matrix: Array, frequencies: Array, costs: GapCosts, ungapped: Statistics) -> Statistics:
    """Lambda has a standard error of about 1%."""
    if best_alignments(matrix, frequencies, costs, _TRIAL_PAIRS)[1].mean() > _LENGTH / 4:
        raise InputError(
            f"with --gap-open {costs.open} --gap-extend {costs.extend}, gaps are so cheap that random sequences align "
            "over much of their length, and E-values mean nothing. Make gaps cost more"
        )
    scores, covered = best_alignments(matrix, frequencies, costs, _PAIRS)
    slope = max(float(np.cov(scores, covered)[0, 1] / scores.var()), ungapped.slope)
    intercept = float(covered.mean() - slope * scores.mean())
    room = _LENGTH - covered.mean()
    # Higher scores have less room, which makes their tail look steeper than it is.
    observed = _gumbel_lambda(scores)
    lambda_ = min(observed - 2 * slope / room, ungapped.lambda_)
    # Scores are whole, and "at least S" of a continuous fit starts half a step lower.
    mode = -math.log(np.exp(-observed * scores).mean()) / observed + np.gcd.reduce(scores.astype(int)) / 2
    k = min(math.exp(lambda_ * mode) / room**2, ungapped.k)
    return Statistics(float(lambda_), float(k), float(lambda_ / slope), slope, intercept)


def best_alignments(matrix: Array, frequencies: Array, costs: GapCosts, pairs: int) -> tuple[Array, Array]:
    """Each pair's best score, and the letters of one side that it covers."""
    random, starts = np.random.default_rng(0), record_starts(np.full(pairs, _LENGTH))
    queries, targets = blank_text(starts), blank_text(starts)
    for text in (queries, targets):
        text[starts[0] : starts[-1]] = np.searchsorted(
            np.cumsum(frequencies), random.random(starts[-1] - starts[0]) * 0.999999, "right"
        )
        text[starts[1:] - 1] = SEPARATOR
    scores = np.concatenate([matrix.ravel(), np.zeros(64, np.int8)])
    pssm = Pssm(queries, starts, queries.astype(np.int32) * CODES, scores, np.empty(0, np.uint8))
    results = np.empty((pairs, 2), np.int64)
    rows, traceback, never = new_rows(np.int32, MAX_BLOCK), new_traceback(), np.zeros(1, np.uint8)
    for first in range(0, pairs, _PAIRS_A_CHECKPOINT):
        checkpoint()
        some = pssm._replace(starts=starts[first:])
        best_of_pairs(targets, some, costs, rows, traceback, results[first : first + _PAIRS_A_CHECKPOINT], never)
    return results[:, 0].astype(float), results[:, 1] / 2


def _gumbel_lambda(scores: Array) -> float:
    """By maximum likelihood."""
    centred, low, high = scores - scores.min(), 1e-3, 10.0
    for _ in range(50):
        middle = (low + high) / 2
        weights = np.exp(-middle * centred)
        low, high = (
            (middle, high) if 1 / middle - centred.mean() + weights @ centred / weights.sum() > 0 else (low, middle)
        )
    return high

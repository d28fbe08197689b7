"""Ungapped statistics for any scoring (Karlin and Altschul 1990)."""

import math

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_server.kernels.search.evalues import Statistics

_MAX_TERMS = 400


def score_distribution(scores: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct scores from the lowest to the highest, and their probabilities."""
    present = scores[weights > 0].astype(np.int64)
    chances = np.bincount(present - present.min(), weights[weights > 0])
    return np.arange(present.min(), present.max() + 1), chances / chances.sum()


def solve_lambda(values: Array, chances: Array) -> float:
    """The positive root of E[exp(lambda * score)] = 1."""
    expected = float(values @ chances)
    if expected > -1e-9:
        raise InputError(
            f"the expected score of two random letters is {expected:+.3f}, and it must be negative: otherwise any two "
            "sequences align from end to end and E-values mean nothing. Make mismatches cost more"
        )
    if values[-1] <= 0:
        raise InputError("no pair of letters has a positive score, so nothing can align; mend the matrix")
    low, high = 0.0, -math.log(chances[-1]) / values[-1]
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if np.exp(middle * values) @ chances > 1 else (middle, high)
    return float(high)


def ungapped_statistics(matrix: Array, frequencies: Array) -> Statistics:
    values, chances = score_distribution(matrix, np.outer(frequencies, frequencies))
    lambda_ = solve_lambda(values, chances)
    entropy = float(lambda_ * (values * np.exp(lambda_ * values)) @ chances)
    # K follows from a series over the sums of n scores.
    sums, series = np.ones(1), 0.0
    for n in range(1, _MAX_TERMS):
        sums = np.convolve(sums, chances)
        term = sums @ np.exp(lambda_ * np.minimum(np.arange(sums.size) + n * values[0], 0)) / n
        series += term
        if term < 1e-8:
            break
    step = lambda_ * math.gcd(*values[chances > 0].tolist())
    k = step * math.exp(-2 * series) / (entropy * -math.expm1(-step))
    return Statistics(lambda_, k, entropy, lambda_ / entropy, 0.0)

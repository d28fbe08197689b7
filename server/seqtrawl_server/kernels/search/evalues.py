"""E-values (Karlin and Altschul 1990), with BLAST's finite-size correction (Park et al. 2012).

In: a raw score, the lengths of the query and the target, and the database's size. Out: a bit score and an E-value.
"""

import math
from typing import NamedTuple

from seqtrawl_common.compiled import kernel, routine, step
from seqtrawl_server.kernels.hits import Hits

_HIGHEST_CUTOFF = 1 << 20


class Statistics(NamedTuple):
    """Karlin-Altschul parameters. An alignment of score S covers about slope * S + intercept letters."""

    lambda_: float
    k: float
    h: float
    slope: float
    intercept: float
    # The variance of those letters, and the covariance of the two sides', as lines in S. Where they are known
    # (not 0) the finite-size correction of Park et al. (2012) is used, and otherwise effective lengths.
    variance: tuple[float, float] = (0.0, 0.0)
    covariance: tuple[float, float] = (0.0, 0.0)
    score_step: int = 1  # 2 where the published parameters hold for even scores only


class DatabaseSize(NamedTuple):
    """The whole database."""

    letters: int
    records: int


@routine
def search_space(statistics: Statistics, space: DatabaseSize, length: int) -> float:
    """The product of the effective lengths, for a query of this length."""
    low, high = 0, length
    while high - low > 1:
        cut = (low + high) // 2
        area = float(length - cut) * (space.letters - space.records * cut)
        fits = statistics.k * area > max(length, space.letters)
        if fits and cut <= statistics.slope / statistics.lambda_ * math.log(statistics.k * area) + statistics.intercept:
            low = cut
        else:
            high = cut
    return float(length - low) * (space.letters - space.records * low)


@step
def _room(length: int, covered: float, variance: float) -> tuple[float, float]:
    """The expected number of places for an alignment in a sequence, and the chance that there is one."""
    z = (length - covered) / math.sqrt(variance)
    chance = 0.5 * math.erfc(-z / math.sqrt(2))
    return (length - covered) * chance + math.sqrt(variance / (2 * math.pi)) * math.exp(-z * z / 2), chance


@routine
def evalue(
    statistics: Statistics, space: DatabaseSize, area: float, score: float, query_length: int, target_length: int
) -> float:
    """`area` is the query's search_space."""
    if statistics.score_step > 1:
        score -= score % statistics.score_step
    variance, covariance, lambda_ = statistics.variance, statistics.covariance, statistics.lambda_
    if variance[0]:
        covered = statistics.slope * score + statistics.intercept
        spread = max(2 * variance[0] / lambda_, variance[0] * score + variance[1])
        shared = max(2 * covariance[0] / lambda_, covariance[0] * score + covariance[1])
        in_query, in_target = _room(query_length, covered, spread), _room(target_length, covered, spread)
        area = (in_query[0] * in_target[0] + shared * in_query[1] * in_target[1]) * space.letters / target_length
    return statistics.k * area * math.exp(-lambda_ * score)


@step
def bit_score(statistics: Statistics, score: float) -> float:
    return (statistics.lambda_ * score - math.log(statistics.k)) / math.log(2)


@routine
def cutoff_score(
    statistics: Statistics, space: DatabaseSize, area: float, limit: float, query_length: int, target_length: int
) -> int:
    """The lowest score whose E-value is within `limit`."""
    low, high = 0, _HIGHEST_CUTOFF
    while high - low > 1:
        middle = (low + high) // 2
        if evalue(statistics, space, area, float(middle), query_length, target_length) <= limit:
            high = middle
        else:
            low = middle
    return high


@kernel
def assign_evalues(statistics: Statistics, space: DatabaseSize, hits: Hits) -> None:
    """Fill in bit scores and E-values from the raw scores."""
    length, area = -1, 0.0
    for hit in hits:
        if hit["query_length"] != length:
            length = hit["query_length"]
            area = search_space(statistics, space, length)
        score, target_length = float(hit["score"]), hit["target_length"] // (3 if hit["target_frame"] else 1)
        hit["bit_score"] = bit_score(statistics, score)
        hit["evalue"] = evalue(statistics, space, area, score, length, target_length)

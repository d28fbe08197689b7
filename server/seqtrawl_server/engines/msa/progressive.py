"""Join the most alike groups first (Feng and Doolittle 1987), then split and rejoin them while that scores more."""

from collections.abc import Iterator, Sequence

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import Array
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.hits import DELETED, INSERTED
from seqtrawl_server.kernels.msa.groups import Profile, align_profiles, sum_of_pairs
from seqtrawl_server.scoring.exact import Scores

# Refining stops after this many cells, so that its result does not depend on the machine.
_REFINING_CELLS = 1 << 28
_ROUNDS = 4


def score_of(rows: Array, scores: Scores, others: Array | None = None) -> int:
    return sum_of_pairs(rows, rows[:0] if others is None else others, scores.matrix, scores.open, scores.extend)


def _guide_tree(distances: Array) -> Iterator[tuple[int, int]]:
    """UPGMA. Each step merges the second cluster into the first."""
    distances, sizes = distances + np.diag(np.full(len(distances), np.inf)), np.ones(len(distances))
    nearest = distances.argmin(axis=1)
    for _ in range(len(distances) - 1):
        first = int(distances[np.arange(sizes.size), nearest].argmin())
        one, other = sorted((first, int(nearest[first])))
        yield one, other
        merged = (sizes[one] * distances[one] + sizes[other] * distances[other]) / (sizes[one] + sizes[other])
        distances[one] = distances[:, one] = merged
        distances[other] = distances[:, other] = np.inf
        sizes[one], sizes[other] = sizes[one] + sizes[other], 0
        stale = np.flatnonzero(((nearest == one) | (nearest == other)) & (sizes > 0))
        nearest[stale] = distances[stale].argmin(axis=1)


def _profile(rows: Array) -> Profile:
    width, gaps = rows.shape[1], rows == GAP
    cells = np.bincount((rows + CODES * np.arange(1, width + 1)).ravel(), minlength=(width + 1) * CODES)
    counts = cells.reshape(-1, CODES).astype(float)
    letters, counts[:, GAP] = len(rows) - counts[:, GAP], 0
    opening = np.concatenate([[0, gaps[:, 0].sum()], (gaps[:, 1:] & ~gaps[:, :-1]).sum(axis=0)]).astype(float)
    return Profile(counts, letters, opening)


def _joined(upper: Array, lower: Array, scores: Scores) -> Array:
    height, width, second = upper.shape[1] + 1, lower.shape[1] + 1, _profile(lower)
    second, path = second._replace(counts=scores.matrix @ second.counts.T), np.empty(height + width, np.uint8)
    work = np.zeros((3, 3, width)), np.empty((height, width), np.uint8)
    kinds = path[: align_profiles(_profile(upper), second, scores.open, scores.extend, *work, path)][::-1]
    rows = np.full((len(upper) + len(lower), kinds.size), GAP, np.uint8)
    rows[: len(upper), kinds != DELETED], rows[len(upper) :, kinds != INSERTED] = upper, lower
    return rows


def _squeezed(rows: Array) -> Array:
    return rows[:, (rows != GAP).any(axis=0)]


def align_progressively(sequences: Sequence[Array], distances: Array, scores: Scores) -> Array:
    """A row of codes for each sequence."""
    groups = {number: ([number], sequence[None]) for number, sequence in enumerate(sequences)}
    branches = [[number] for number in groups]
    for one, other in _guide_tree(distances):
        (members, rows), (more, lower) = groups[one], groups.pop(other)
        groups[one] = members + more, _joined(rows, lower, scores)
        branches.append(members + more)
    members, rows = groups[0]
    return _refined(rows[np.argsort(members)], branches[-2::-1], scores)


def _refined(rows: Array, branches: list[list[int]], scores: Scores) -> Array:
    budget = _REFINING_CELLS
    for _ in range(_ROUNDS):
        before = rows
        for branch in branches:
            inside, width = np.isin(np.arange(len(rows)), branch), rows.shape[1]
            budget -= width * (width + len(branch) * (len(rows) - len(branch)) // 2 + 2 * len(rows))
            if budget < 0:
                return rows
            upper, lower = rows[inside], rows[~inside]
            again = _joined(_squeezed(upper), _squeezed(lower), scores)
            if score_of(again[: len(upper)], scores, again[len(upper) :]) > score_of(upper, scores, lower):
                rows = again[np.argsort(np.argsort(~inside, kind="stable"))]
        if rows is before:
            break
    return rows

"""Alignment on whole matrices: for any cost of a gap, and for all optimal alignments.

Its traceback is its own, since it follows every tie, and gaps of any length, from the scores themselves.
"""

import heapq
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.hits import plain_number
from seqtrawl_common.limits import MAX_GENERAL_STEPS, MAX_HELD_CELLS
from seqtrawl_server.engines.align.boxes import Path
from seqtrawl_server.engines.shared.results import raise_if_cancelled
from seqtrawl_server.kernels.align.general import fill_matrices
from seqtrawl_server.kernels.align.problem import LOCAL, QUERY_END, QUERY_ENDS, TARGET_END, TARGET_SHIFT
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS

Node = tuple[int, int, int]  # a row, a column, and the kind of operation that ends there
_START = (-1, -1, ALIGNED)
# Sums of logarithms that are this close count as equal. Other scores are whole numbers.
_TOLERANCE = 1e-6
_MAX_STEPS = 1 << 24


def check_size(rows: int, columns: int) -> None:
    if (rows + 1) * (columns + 1) > MAX_HELD_CELLS:
        raise InputError(
            f"a gap function, and all optimal alignments, need the whole matrix of {rows:,} by {columns:,} cells, and "
            f"the limit is {MAX_HELD_CELLS:,}; one alignment with --gap-open and --gap-extend has no such limit"
        )


def filled(query: Array, target: Array, matrix: Array, costs: Array, free: int, cancel: Array) -> Array:
    """By kind, row and column, the best score of a path that ends so."""
    concave, longest = bool((np.diff(costs[1:], 2) <= 1e-9).all()), max(query.size, target.size)
    if not concave and query.size * target.size * (query.size + target.size) > MAX_GENERAL_STEPS:
        raise InputError(
            f"a gap function that is not concave takes cubic time, and {query.size:,} by {target.size:,} letters pass "
            f"the limit of {MAX_GENERAL_STEPS:.1e} steps; give costs whose steps never grow, or affine ones"
        )
    if target.size > query.size:  # so that there are few stacks
        swapped = (free & QUERY_ENDS) << TARGET_SHIFT | free >> TARGET_SHIFT & QUERY_ENDS | free & LOCAL
        return filled(target, query, matrix.T, costs, swapped, cancel)[[ALIGNED, DELETED, INSERTED]].transpose(0, 2, 1)
    cells = np.empty((3, query.size + 1, target.size + 1))
    stacks = np.zeros((target.size + 2, longest + 2, 2), np.int32)
    fill_matrices(query, target, np.array(matrix, float, order="C"), costs, concave, free, cells, stacks, cancel)
    raise_if_cancelled(cancel)
    return cells


class Optima:
    """The optimal alignments, as paths through a graph. A local one has no start or end that adds nothing."""

    def __init__(self, query: Array, target: Array, matrix: Array, costs: Array, free: int, cancel: Array) -> None:
        self.query, self.target, self.matrix, self.costs, self.cancel = query, target, matrix, costs, cancel
        self.cells, self.local = filled(query, target, matrix, costs, free, cancel), bool(free & LOCAL)
        may_end = np.zeros(self.cells.shape, bool)
        may_end[ALIGNED] = self.local
        if not self.local:
            may_end[[ALIGNED, INSERTED], -1], may_end[[ALIGNED, DELETED], :, -1] = free & TARGET_END, free & QUERY_END
            may_end[:, -1, -1] = True, not free & QUERY_END, not free & TARGET_END
        self.score = plain_number(float(self.cells.max(where=may_end, initial=0.0 if self.local else -np.inf)), 9)
        kinds, rows, columns = np.nonzero(may_end & (self.cells >= max(self.score - _TOLERANCE, self._floor)))
        ends = sorted(zip(rows.tolist(), columns.tolist(), kinds.tolist(), strict=True))
        self.ends = [node for node in ends if node[2] != ALIGNED or min(node[:2])]
        self._dead_ends: set[Node] = set()

    @property
    def _floor(self) -> float:
        return _TOLERANCE if self.local else -np.inf

    def _sources(self, node: Node) -> list[Node]:
        """The nodes from which a best path leads here."""
        row, column, kind = node
        value = self.cells[kind, row, column]
        if kind == ALIGNED:
            if not (row and column):
                return [_START]
            value -= self.matrix[self.query[row - 1], self.target[column - 1]]
            if self.local and value < _TOLERANCE:
                return [_START]
            before = self.cells[:, row - 1, column - 1].tolist()
            found = [(row - 1, column - 1, other) for other in range(3) if before[other] > value - _TOLERANCE]
        else:
            others, size = (ALIGNED, INSERTED + DELETED - kind), row if kind == INSERTED else column
            line = self.cells[others, :row, column] if kind == INSERTED else self.cells[others, row, :column]
            gaps, which = np.nonzero(line.T[::-1] - self.costs[1 : size + 1, None] > value - _TOLERANCE)
            steps = zip((gaps + 1).tolist(), which.tolist(), strict=True)
            found = [
                (row - n, column, others[k]) if kind == INSERTED else (row, column - n, others[k]) for n, k in steps
            ]
        return [one for one in found if not self.local or self.cells[one[2], one[0], one[1]] < self.score - _TOLERANCE]

    def count(self) -> int:
        ways, waiting = dict.fromkeys(self.ends, 1), [(-row, -column, kind) for row, column, kind in self.ends]
        heapq.heapify(waiting)
        steps = 0
        while waiting:
            row, column, kind = heapq.heappop(waiting)
            if (node := (-row, -column, kind)) == _START:
                return ways[node]
            here = ways.pop(node)
            for source in self._sources(node):
                if source not in ways:
                    heapq.heappush(waiting, (-source[0], -source[1], source[2]))
                ways[source], steps = ways.get(source, 0) + here, steps + 1
            raise_if_cancelled(self.cancel)
            if steps > _MAX_STEPS:
                raise InputError(
                    f"the optimal alignments have over {_MAX_STEPS:,} steps between them; make gaps cost more"
                )
        return 0

    def paths(self) -> Iterator[Path]:
        """Depth first, so that the first comes at once however many there are."""
        trail: list[tuple[Node, Iterator[Node], int]] = [(_START, iter(self.ends), 0)]
        given = 0
        while trail:
            raise_if_cancelled(self.cancel)
            node = next(trail[-1][1], None)
            if node is None:
                left, _, given_before = trail.pop()
                self._dead_ends |= {left} if given == given_before else set()
            elif node == _START:
                given += 1
                yield self._path([step[0] for step in trail[:0:-1]])
            elif node not in self._dead_ends:
                trail.append((node, iter(self._sources(node)), given))

    def _path(self, nodes: list[Node]) -> Path:
        if self.local:
            nodes.insert(0, (nodes[0][0] - 1, nodes[0][1] - 1, ALIGNED))
        operations, (row, column, _) = [], nodes[0]
        for kind, run in groupby(nodes[1:], lambda node: node[2]):
            *_, last = run
            operations.append(max(last[0] - row, last[1] - column) << KIND_BITS | kind)
            row, column = last[:2]
        return Path(self.score, *nodes[0][:2], np.array(operations, np.uint32))

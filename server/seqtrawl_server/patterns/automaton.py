"""From a motif's tree to its NFA: one state a letter (Glushkov), with edges in the order that `re` tries them in."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, COMPLEMENT_CODES, PROTEIN, Alphabet
from seqtrawl_server.kernels.motif.automaton import ACCEPT, ACCEPT_AT_END, FINAL_STOP, Nfa
from seqtrawl_server.patterns.syntax import Anchor, Choice, Letter, Node, Repeat, Series

_OVER_ANY_K = 101  # so that no edit puts a final stop in a residue's place


class _Fork(NamedTuple):
    ways: list["_Point"]
    way_out: "_Point | None" = None  # of a loop: where an iteration that matched nothing goes on


class _Test(NamedTuple):
    at_start: bool
    then: "_Point"


_Point = int | _Fork | _Test  # a number is a state, or ACCEPT


class _Builder:
    """Builds from the end backwards, so that all edges but those of loops lead to lower states."""

    def __init__(self) -> None:
        self.codes: list[int] = []
        self.after: list[_Point] = []

    def entry(self, node: Node, then: _Point) -> _Point:
        if isinstance(node, Letter):
            self.codes.append(node.codes)
            self.after.append(then)
            return len(self.codes) - 1
        if isinstance(node, Anchor):
            return _Test(node.at_start, then)
        if isinstance(node, Choice):
            return _Fork([self.entry(option, then) for option in node.options])
        if isinstance(node, Series):
            for part in reversed(node.parts):
                then = self.entry(part, then)
            return then
        return self._repeat(node, then)

    def _repeat(self, node: Repeat, then: _Point) -> _Point:
        point, order = then, 1 if node.greedy else -1
        if math.isinf(node.most):
            point = _Fork([], then)
            point.ways.extend([self.entry(node.body, point), then][::order])
        else:
            for _ in range(int(node.most) - node.least):
                point = _Fork([self.entry(node.body, point), then][::order])
        for _ in range(node.least):
            point = self.entry(node.body, point)
        return point


def _edges(start: _Point, at_record_start: bool) -> Iterator[int]:
    """The states that can come next, in order of preference."""
    waiting, visits = [(start, False)], dict[tuple[int, bool], int]()
    while waiting:
        point, at_record_end = waiting.pop()
        if isinstance(point, int):
            if point == ACCEPT or not at_record_end:
                yield ACCEPT_AT_END if at_record_end else point
            continue
        visit = visits[id(point), at_record_end] = visits.get((id(point), at_record_end), 0) + 1
        if isinstance(point, _Test):
            if visit == 1 and (at_record_start or not point.at_start):
                waiting.append((point.then, at_record_end or not point.at_start))
        elif visit == 1:
            waiting += [(way, at_record_end) for way in reversed(point.ways)]
        elif visit == 2 and point.way_out is not None:
            waiting.append((point.way_out, at_record_end))


def build_automaton(tree: Node, alphabet: Alphabet) -> Nfa:
    builder = _Builder()
    start = builder.entry(tree, ACCEPT)
    points = [*((point, False) for point in builder.after), (start, False), (start, True)]
    edges = [list(dict.fromkeys(_edges(*point))) for point in points]
    mismatches = 1 - (np.array([*builder.codes, 0, 0])[:, None] >> np.arange(CODES) & 1)
    if alphabet is PROTEIN:
        mismatches[:, FINAL_STOP] *= _OVER_ANY_K
    return Nfa(
        mismatches=mismatches.astype(np.uint8).ravel(),
        first_edges=np.cumsum([0, *map(len, edges)]),
        edges=np.array([target for targets in edges for target in targets], np.int64),
        sweeps=1 + any(target >= state for state, targets in enumerate(edges) for target in targets),
    )


def complemented(nfa: Nfa) -> Nfa:
    """For reading DNA backwards."""
    return nfa._replace(mismatches=nfa.mismatches.reshape(-1, CODES)[:, list(COMPLEMENT_CODES)].ravel())

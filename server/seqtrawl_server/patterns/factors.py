"""Find a run of letters and classes that every match of a motif holds, so that the index can look for that."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, DNA, IUPAC, NO_RANK, PROTEIN, SEPARATOR, Alphabet
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_server.kernels.match.pattern import RULE, code_set, letter_rules
from seqtrawl_server.kernels.motif.automaton import FINAL_STOP
from seqtrawl_server.patterns.syntax import Anchor, Choice, Letter, Node, Repeat, Series, lengths

_LONGEST = 32  # one block of the bit-parallel kernel, and as many classes as there are codes
_BASES = code_set(DNA, DNA.core)


class Factor(NamedTuple):
    codes: Array  # a query for the match kernel, under `rules`; it may match more than the run does
    rules: Array
    before: tuple[int, int]  # the fewest and the most letters of a match ahead of it
    chance: float  # of an occurrence within k at one place of a random text, roughly


def _columns(node: Node) -> Iterator[int | tuple[int, float]]:
    """What each fixed position can be, and between those the lengths of what varies."""
    if isinstance(node, Letter):
        yield node.codes
    elif isinstance(node, Series):
        for part in node.parts:
            yield from _columns(part)
    elif isinstance(node, Repeat):
        yield from list(_columns(node.body)) * node.least
        if node.most > node.least:
            yield lengths(Repeat(node.body, 0, node.most - node.least))
    elif not isinstance(node, Anchor):
        options = [list(_columns(option)) for option in node.options]
        if len(set(map(len, options))) == 1 and all(isinstance(column, int) for option in options for column in option):
            yield from np.bitwise_or.reduce(np.array(options, np.int64)).tolist()
        else:
            yield lengths(node)


def _widened(codes: int) -> tuple[int, ...]:
    """The narrowest RULE of protein codes that covers these."""
    members = [code for code in range(SEPARATOR) if codes >> code & 1 and code != FINAL_STOP] or [0]
    mask = 255 & ~int(np.bitwise_or.reduce(np.array(members) ^ members[0]))
    matched = [code for code in range(SEPARATOR) if not (code ^ members[0]) & mask]
    ranks = {PROTEIN.ranks[code] for code in matched}
    all_ranks = range(len(PROTEIN.core)) if NO_RANK in ranks else ranks
    return sum(1 << code for code in matched), sum(1 << rank for rank in all_ranks), members[0], mask, 0, 0


def _factor(run: list[int], before: tuple[int, int], k: int, alphabet: Alphabet) -> Factor:
    if alphabet is DNA:
        by_codes = {code_set(DNA, bases): DNA.code(letter) for letter, bases in IUPAC.items()}
        codes = [by_codes.get(column & _BASES, DNA.code("N")) for column in run]
        rules = letter_rules(False, ambiguous_targets=any(column & ~_BASES for column in run))
    else:
        codes, rules = list(range(len(run))), np.zeros(CODES, RULE)
        rules[: len(run)] = [_widened(column) for column in run]
    within = np.zeros(k + 1)
    within[0] = 1
    for rank_set in rules["rank_set"][codes].tolist():
        agreeing = rank_set.bit_count() / len(alphabet.core)
        # An edit can be a gap as well as a mismatch.
        within = within * agreeing + np.concatenate([[0], within[:-1]]) * 2 * (1 - agreeing)
    return Factor(frozen(np.array(codes, np.uint8)), frozen(rules), before, float(within.sum()))


def _best_factor(tree: Node, k: int, alphabet: Alphabet) -> Factor | None:
    factors, run, least, most = [], list[int](), 0, 0.0
    for column in [*_columns(tree), (0, math.inf)]:
        if isinstance(column, int):
            run.append(column)
            continue
        for start in range(0, len(run), _LONGEST // 2):
            if len(run) - start > k:
                factors.append(_factor(run[start : start + _LONGEST], (least + start, int(most) + start), k, alphabet))
        run, least, most = [], least + len(run) + column[0], most + len(run) + column[1]
        if math.isinf(most):
            break
    return min(
        factors, key=lambda factor: factor.chance * (factor.before[1] - factor.before[0] + _LONGEST), default=None
    )


def find_factors(tree: Node, k: int, alphabet: Alphabet) -> list[Factor]:
    """Every match within k holds one of these within k. None if the motif has no such runs."""
    while isinstance(tree, Series) and len(tree.parts) == 1:
        tree = tree.parts[0]
    best = [_best_factor(option, k, alphabet) for option in (tree.options if isinstance(tree, Choice) else [tree])]
    return [factor for factor in best if factor] if all(best) else []

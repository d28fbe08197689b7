"""Scoring for the exact aligners: any matrix and any cost of a gap, scaled to whole numbers."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, CODES, DNA, PROTEIN, SEPARATOR, Alphabet, Census
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import ExactScoring, PairOptions
from seqtrawl_common.hits import plain_number
from seqtrawl_server.kernels.align.problem import FORBIDDEN
from seqtrawl_server.kernels.match.pattern import letter_rules
from seqtrawl_server.scoring.matrices import Table, by_code, checked, load_table
from seqtrawl_server.scoring.schemes import usual_costs

GapFunction = Callable[[int], float]
_DECIMALS = 4
_PLAIN_COSTS = {"dna": (5, 2), "protein": (11, 1)}
# Match, mismatch, and a letter opposite a gap.
_METRICS = {"edit": (0, -1, 1), "hamming": (0, -1, 0), "lcs": (1, -1, 0)}


class Scores(NamedTuple):
    matrix: Array  # int32, by the query's code and the target's
    open: int
    extend: int
    scale: int  # what a score of 1 has become

    def real(self, scaled: float) -> int | float:
        return plain_number(scaled / self.scale)


def fitting_codes(alphabet: Alphabet) -> Array:
    return frozen(letter_rules(alphabet is PROTEIN, literal=True)["codes"])


def stated_alphabet(options: ExactScoring) -> Alphabet | None:
    """A protein matrix says the type as well as --type does."""
    if options.type or not options.matrix:
        return ALPHABETS.get(options.type or "")
    return PROTEIN if ("L", "L") in load_table(options.matrix, whole=False) else DNA


def detected_alphabet(options: ExactScoring, letters: bytes) -> Alphabet:
    return stated_alphabet(options) or (DNA if Census().including(letters).mostly_dna else PROTEIN)


@functools.lru_cache(maxsize=64)
def scores_for(alphabet: Alphabet, options: ExactScoring) -> Scores:
    if isinstance(options, PairOptions) and options.metric:
        match, mismatch, extend = _METRICS[options.metric]
        return Scores(_by_rule(alphabet, match, mismatch), 0, extend, 1)
    pair, name = None, options.matrix or "BLOSUM62"
    if not options.matrix and (alphabet is DNA or (options.match, options.mismatch) != (None, None)):
        pair = 2 if options.match is None else options.match, -3 if options.mismatch is None else options.mismatch
    table: Table = checked(load_table(name, whole=False), alphabet) if pair is None else {}
    usual = usual_costs(alphabet, name, pair) or _PLAIN_COSTS[alphabet.name]
    costs = [usual[at] if cost is None else cost for at, cost in enumerate((options.gap_open, options.gap_extend))]
    values = np.array([*(pair or table.values()), *costs], float)
    scale = 10**_DECIMALS // math.gcd(10**_DECIMALS, *np.rint(values * 10**_DECIMALS).astype(int).tolist())
    if np.abs(values).max() * scale >= -FORBIDDEN // 4:
        raise InputError("the scores are too large for so many decimals; round them, or scale them down")
    if pair and alphabet is PROTEIN:
        matrix = _by_rule(alphabet, round(pair[0] * scale), round(pair[1] * scale))
    else:
        table = {(a, b): pair[a != b] for a in DNA.core for b in DNA.core} if pair else table
        scaled: Table = {letters: round(score * scale) for letters, score in table.items()}
        matrix = frozen(by_code(scaled, alphabet, scale, np.int32(FORBIDDEN)))
    return Scores(matrix, round(costs[0] * scale), round(costs[1] * scale), scale)


def _by_rule(alphabet: Alphabet, match: int, mismatch: int) -> Array:
    matrix = np.where(fitting_codes(alphabet)[:, None] >> np.arange(CODES) & 1, match, mismatch).astype(np.int32)
    matrix[:, SEPARATOR] = FORBIDDEN
    return frozen(matrix)


def gap_costs(scores: Scores, options: PairOptions, function: GapFunction | None, longest: int) -> Array:
    """By length, at the scale of `scores`."""
    lengths = np.arange(1, longest + 1)
    if function:
        costs = scores.scale * np.array([function(length) for length in lengths.tolist()], float)
    elif options.gap_costs:
        listed = np.array([0, *options.listed_costs()])
        beyond = np.maximum(lengths - listed.size + 1, 0) * max(listed[-1] - listed[-2], 0)
        costs = scores.scale * (listed[np.minimum(lengths, listed.size - 1)] + beyond)
    else:
        costs = scores.open + scores.extend * lengths + scores.scale * (options.gap_log or 0.0) * np.log(lengths)
    if (wrong := np.flatnonzero(~((costs >= 0) & np.isfinite(costs)))).size:
        raise InputError(f"a gap's cost is a finite number from 0 up, and that of {wrong[0] + 1} letters is not")
    return np.concatenate([[0.0], costs])

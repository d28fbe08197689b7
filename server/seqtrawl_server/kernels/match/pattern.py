"""A query as the kernels compare it with a text."""

import functools
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import AMBIGUOUS, CODES, COMPLEMENT_CODES, DNA, IUPAC, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import Array, frozen, routine, step
from seqtrawl_server.kernels.vector import VECTOR_BYTES, count_ones, trailing_zeros

# What one query letter matches, in three forms:
# `codes` has a bit for each text code, and `ranks` one for each core letter of the suffix array;
# a text code t matches where (t ^ value) & mask is 0.
RULE = np.dtype([("codes", "u4"), ("ranks", "u4"), ("value", "u1"), ("mask", "u1")], align=True)
# The spelling of a letter that stands for no core letter, or for several.
UNSPELT = 255
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)


class Pattern(NamedTuple):
    """A rule's fields, one array each, by position. The arrays run a vector past the query's end."""

    codes: Array
    ranks: Array
    values: Array
    masks: Array
    spelling: Array  # the one core letter at each position, or UNSPELT
    spelt_until: Array  # the next position that is UNSPELT, or the query's length


def new_pattern(length: int) -> Pattern:
    return Pattern(*(np.zeros(length + VECTOR_BYTES, kind) for kind in ("u4", "u4", "u1", "u1", "u1", "i4")))


@functools.cache
def letter_rules(protein: bool, equate_il: bool = False) -> Array:
    """A RULE for each code of a query."""
    alphabet, rules = PROTEIN if protein else DNA, np.zeros(CODES, RULE)
    for code, letter in enumerate(alphabet.letters.decode()):
        if letter == "?" or (protein and letter == "X"):
            value, mask = 128, 255  # no text has this code
        elif protein:
            value, mask = code, 254 if equate_il and letter in "IL" else 255
        else:
            value, mask = 0, (2 * AMBIGUOUS - 1) & ~sum(map(DNA.code, IUPAC[letter]))
        matched = [t for t in range(SEPARATOR) if alphabet.letters[t] != ord("?") and not (t ^ value) & mask]
        rules[code] = (sum(1 << t for t in matched), sum(1 << alphabet.ranks[t] for t in matched), value, mask)
    return frozen(rules)


@routine
def set_pattern(pattern: Pattern, query: Array, rules: Array, reverse_complement: bool) -> None:
    length = query.size
    for at in range(length):
        rule = rules[_COMPLEMENTS[query[length - 1 - at]] if reverse_complement else query[at]]
        pattern.codes[at], pattern.ranks[at] = rule["codes"], rule["ranks"]
        pattern.values[at], pattern.masks[at] = rule["value"], rule["mask"]
    spell(pattern, length)


@step
def spell(pattern: Pattern, length: int) -> None:
    """Fill in `spelling` and `spelt_until` from `ranks`."""
    until = pattern.spelt_until[length] = length
    for at in range(length - 1, -1, -1):
        if count_ones(pattern.ranks[at]) == 1:
            pattern.spelling[at] = trailing_zeros(pattern.ranks[at])
        else:
            pattern.spelling[at], until = UNSPELT, at
        pattern.spelt_until[at] = until

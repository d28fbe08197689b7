"""A query as the kernels compare it with a text.

In: the query's codes, and a rule for each code. Out: for each position, the letters of a text that it matches.
"""

import functools
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import (
    AMBIGUOUS,
    CODES,
    COMPLEMENT_CODES,
    DNA,
    IUPAC,
    NO_RANK,
    PROTEIN,
    SEPARATOR,
    Alphabet,
)
from seqtrawl_common.compiled import I32, U8, U32, Array, frozen, routine, step
from seqtrawl_server.kernels.vector import VECTOR_BYTES, count_ones, trailing_zeros

# What one query letter matches, in three forms:
# `codes` has a bit for each text code, and `rank_set` one for each letter rank of the suffix array;
# a text code t matches where (t ^ value) & mask is 0, or where `groups` shares a bit with rule t's `member_of`.
RULE = np.dtype(
    [("codes", "u4"), ("rank_set", "u4"), ("value", "u1"), ("mask", "u1"), ("groups", "u1"), ("member_of", "u1")],
    align=True,
)
# The rank of a letter that stands for no core letter, or for several.
NO_SINGLE_RANK = 255
RESIDUE_SETS = {"B": "DN", "Z": "EQ", "J": "IL"}
_BASE_SETS = {letter: bases for letter, bases in IUPAC.items() if len(bases) in (2, 3)}
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)


class Pattern(NamedTuple):
    """A rule's fields, one array each, by position. The arrays run a vector past the query's end."""

    member_of: U8  # but this is by text code; and then, at CODES, whether any position has groups
    codes: U32
    rank_sets: U32
    values: U8
    masks: U8
    groups: U8
    ranks: U8  # the one rank that each position matches, or NO_SINGLE_RANK
    next_ambiguous: I32  # the next position with NO_SINGLE_RANK, or the query's length


def new_pattern(length: int) -> Pattern:
    by_position = (np.zeros(length + VECTOR_BYTES, kind) for kind in ("u4", "u4", "u1", "u1", "u1", "u1", "i4"))
    return Pattern(np.zeros(CODES + 1, np.uint8), *by_position)


def code_set(alphabet: Alphabet, letters: str) -> int:
    """A bit for each letter's code."""
    return sum({1 << alphabet.code(letter) for letter in letters})


def with_ambiguous(alphabet: Alphabet, codes: int) -> int:
    """These codes, and each ambiguity code but N and X that may stand for one of them."""
    sets = _BASE_SETS if alphabet is DNA else RESIDUE_SETS
    return codes | code_set(alphabet, "".join(letter for letter in sets if code_set(alphabet, sets[letter]) & codes))


@functools.cache
def letter_rules(
    protein: bool, equate_il: bool = False, ambiguous_targets: bool = False, literal: bool = False
) -> Array:
    """A RULE for each code of a query. With `literal`, B, Z and J match only themselves."""
    alphabet, rules = PROTEIN if protein else DNA, np.zeros(CODES, RULE)
    if protein:
        groups = [code_set(PROTEIN, letters) for letters in (*RESIDUE_SETS, *RESIDUE_SETS.values())]
    else:
        groups = [with_ambiguous(DNA, code_set(DNA, base)) for base in DNA.core]
    for code, letter in enumerate(alphabet.letters.decode()):
        if letter == "?" or (protein and letter == "X"):
            letters, value, mask = "", 128, 255  # no text has this code
        elif protein and equate_il and letter in "IL":
            letters, value, mask = "ILJ", code, 254
        elif protein:
            letters, value, mask = letter + ("" if literal else RESIDUE_SETS.get(letter, "")), code, 255
        else:
            letters, value, mask = IUPAC[letter], 0, (2 * AMBIGUOUS - 1) & ~sum(map(DNA.code, IUPAC[letter]))
        codes = code_set(alphabet, letters)
        codes = with_ambiguous(alphabet, codes) if ambiguous_targets else codes
        matched = [t for t in range(SEPARATOR) if codes >> t & 1]
        rank_set = sum(1 << rank for rank in {alphabet.ranks[t] for t in matched} - {NO_RANK})
        # Groups cost a look-up, so they are only for what the mask cannot say.
        needs_groups = any((t ^ value) & mask for t in matched)
        within = sum(1 << bit for bit, group in enumerate(groups) if needs_groups and not group & ~codes)
        member_of = sum(1 << bit for bit, group in enumerate(groups) if group >> code & 1)
        rules[code] = codes, rank_set, value, mask, within, member_of
    return frozen(rules)


@routine
def set_pattern(pattern: Pattern, query: Array, rules: Array, reverse_complement: bool) -> None:
    length, groups = query.size, 0
    for at in range(length):
        rule = rules[_COMPLEMENTS[query[length - 1 - at]] if reverse_complement else query[at]]
        pattern.codes[at], pattern.rank_sets[at] = rule["codes"], rule["rank_set"]
        pattern.values[at], pattern.masks[at], pattern.groups[at] = rule["value"], rule["mask"], rule["groups"]
        groups |= rule["groups"]
    pattern.member_of[CODES] = groups
    for code in range(CODES if groups else 0):
        pattern.member_of[code] = rules[code]["member_of"]
    _fill_ranks(pattern, length)


@step
def has_groups(pattern: Pattern) -> bool:
    return pattern.member_of[CODES] != 0


@step
def _fill_ranks(pattern: Pattern, length: int) -> None:
    """Fill in `ranks` and `next_ambiguous` from `rank_sets`."""
    until = pattern.next_ambiguous[length] = length
    for at in range(length - 1, -1, -1):
        if count_ones(pattern.rank_sets[at]) == 1:
            pattern.ranks[at] = trailing_zeros(pattern.rank_sets[at])
        else:
            pattern.ranks[at], until = NO_SINGLE_RANK, at
        pattern.next_ambiguous[at] = until

"""What a spliced alignment costs, and how the genome is read.

A query's letter stands opposite `step` bases: one, or for a protein three. A row is a position in the profile, and a
diagonal is a position in the genome less `step` times the row.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, DNA, NO_RANK
from seqtrawl_common.compiled import Array, as_int, step
from seqtrawl_server.kernels.search.profile import Costs
from seqtrawl_server.kernels.vector import bit_length

MIN_INTRON = 20
# Between two segments, a shorter jump is a deletion.
MIN_JUMP = 30
# An exon's band goes on for this many rows past its segments, and so bridges twice as many.
REACH = 200
MAX_WIDTH = 256
SITE_BASES = 6
LEFT, RIGHT = range(2)  # the ends of an intron
_INTRON_BITS = 9  # beside the bits of its length
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)
_RANKS = np.frombuffer(DNA.ranks.replace(bytes([NO_RANK]), b"\0"), np.uint8)


class Model(NamedTuple):
    """In raw score, except as noted."""

    step: int
    codons: Array
    costs: Costs
    long_gap: int  # no gap costs more
    per_bit: float
    per_letter: int  # what a matching letter usually scores
    end_bonus: int  # for reaching an end of the query
    max_intron: int  # bases
    sites: Array  # by the gene's strand, the intron's end, and the SITE_BASES there as a word
    unknown: int  # codes from this one up are identical to nothing


class Reading(NamedTuple):
    """One strand of a record, of which bases `low` to `high` may be used."""

    text: Array
    origin: int  # of the strand's first base in the text
    minus: bool
    low: int
    high: int


@step
def raw(model: Model, bits: int) -> int:
    return as_int(bits * model.per_bit + 0.5)


@step
def intron_cost(model: Model, length: int) -> int:
    """Before its two sites are credited."""
    return raw(model, _INTRON_BITS + bit_length(length))


@step
def gap_cost(model: Model, letters: int) -> int:
    return min(model.costs.open + letters * model.costs.extend, model.long_gap) if letters else 0


@step
def base_at(reading: Reading, position: int) -> int:
    if reading.minus:
        return _COMPLEMENTS[reading.text[np.uint64(reading.origin - position)]]
    return reading.text[np.uint64(reading.origin + position)]


@step
def letter_at(reading: Reading, model: Model, position: int) -> int:
    """The base, or the translated codon, that starts here."""
    if model.step == 1:
        return base_at(reading, position)
    return model.codons[base_at(reading, position), base_at(reading, position + 1), base_at(reading, position + 2)]


@step
def rolled(reading: Reading, word: int, position: int) -> int:
    """The word with its first base gone and this position's added."""
    return (word << 2 | _RANKS[base_at(reading, position)]) & (1 << 2 * SITE_BASES) - 1


@step
def site_score(reading: Reading, model: Model, strand: int, end: int, position: int) -> int:
    """For an intron that starts (LEFT) or stops (RIGHT) at this position."""
    word, first = 0, position - SITE_BASES * end
    for at in range(first, first + SITE_BASES):
        word = rolled(reading, word, at)
    return as_int(model.sites[strand, end, word])

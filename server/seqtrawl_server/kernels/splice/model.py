"""The scoring model of spliced alignment: gaps, introns and splice sites.

In: a length, or a position in the genome. Out: a raw score, or the base there.

A query's letter stands opposite `step` bases: one, or for a protein three. A row is a position in the PSSM, and a
diagonal is a position in the genome less `step` times the row.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, DNA, NO_RANK
from seqtrawl_common.compiled import I16, U8, Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.search.pssm import GapCosts
from seqtrawl_server.kernels.vector import bit_length

CODON, MIN_INTRON = 3, 20
# Fewer skipped bases are a deletion, unless their two sites score this much, as any GT and AG do.
SURE_INTRON, _SHORT_INTRON_BITS = 30, 4
# Bases inserted beside an intron shorten the jump between its exons' anchors.
_HIDDEN_INSERTION = 4
# An exon's band goes on for this many rows past its anchors, and so bridges twice as many.
OVERHANG = 200
MAX_WIDTH = 256
SITE_BASES = 6
# A site's hexamer is a number, with its first base in the highest bits.
BASE_BITS = 2
_HEXAMER_MASK = (1 << BASE_BITS * SITE_BASES) - 1
LEFT, RIGHT = range(2)  # the ends of an intron
STRICT = 2  # added to a gene's strand, it picks the site scores that allow only GT-AG and GC-AG
_INTRON_BITS = 9  # beside the bits of its length
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)
_A, _C, _G, _T = map(DNA.code, "ACGT")
RANKS = np.frombuffer(DNA.ranks.replace(bytes([NO_RANK]), b"\0"), np.uint8)


class SpliceModel(NamedTuple):
    """In raw score, except as noted."""

    step: int
    codons: Annotated[U8, 3]
    costs: GapCosts
    long_gap: int  # no gap costs more
    per_bit: float
    per_letter: int  # what a matching letter usually scores
    end_bonus: int  # for reaching an end of the query
    max_intron: int  # bases
    sites: Annotated[I16, 3]  # by the gene's strand, the intron's end, and the hexamer there
    no_site: int  # what an end of an intron scores that is no known site
    unknown: int  # codes from this one up are identical to nothing


class GenomeStrand(NamedTuple):
    """One strand of a record, of which bases `low` to `high` may be used."""

    text: Array
    origin: int  # of the strand's first base in the text
    minus: bool
    low: int
    high: int


@step
def strand_of(shard: Shard, chain: np.void) -> GenomeStrand:
    origin, minus = shard.starts[chain["record"]], chain["minus"] != 0
    length = shard.starts[chain["record"] + 1] - 1 - origin
    return GenomeStrand(shard.text, origin + length - 1 if minus else origin, minus, 0, length)


@step
def raw(model: SpliceModel, bits: int) -> int:
    return as_int(bits * model.per_bit + 0.5)


@step
def intron_cost(model: SpliceModel, length: int) -> int:
    """Before its two sites are credited. With them, a short one must be able to beat a deletion."""
    cost = raw(model, _INTRON_BITS + bit_length(length))
    return (
        min(cost, gap_cost(model, length // model.step) + short_intron_sites(model)) if length < SURE_INTRON else cost
    )


@step
def short_intron_sites(model: SpliceModel) -> int:
    """What the sites of an intron shorter than SURE_INTRON must score."""
    return raw(model, _SHORT_INTRON_BITS)


@step
def least_jump(model: SpliceModel) -> int:
    """Between two anchors, that may hide an intron."""
    return MIN_INTRON - _HIDDEN_INSERTION * (model.step == 1)


@step
def may_be_deleted(model: SpliceModel, bases: int) -> bool:
    return bases < SURE_INTRON and bases % model.step == 0


@step
def gap_cost(model: SpliceModel, letters: int) -> int:
    return min(model.costs.open + letters * model.costs.extend, model.long_gap) if letters else 0


@step
def base_at(genome: GenomeStrand, position: int) -> int:
    if genome.minus:
        return _COMPLEMENTS[genome.text[np.uint64(genome.origin - position)]]
    return genome.text[np.uint64(genome.origin + position)]


@step
def roll_hexamer(genome: GenomeStrand, hexamer: int, position: int) -> int:
    """The hexamer with its first base gone and this position's added."""
    return (hexamer << BASE_BITS | RANKS[base_at(genome, position)]) & _HEXAMER_MASK


@routine
def site_score(genome: GenomeStrand, model: SpliceModel, strand: int, end: int, position: int) -> int:
    """For an intron that starts (LEFT) or stops (RIGHT) at this position."""
    hexamer, first = 0, position - SITE_BASES * end
    for at in range(first, first + SITE_BASES):
        hexamer = roll_hexamer(genome, hexamer, at)
    return as_int(model.sites[strand, end, hexamer])


@routine
def is_site(genome: GenomeStrand, model: SpliceModel, strand: int, end: int, position: int) -> bool:
    """Whether it is GT or GC for a donor, or AG for an acceptor."""
    return site_score(genome, model, strand % STRICT + STRICT, end, position) > model.no_site


@step
def is_minor(genome: GenomeStrand, strand: int, start: int, end: int) -> bool:
    """Whether an intron is AT-AC."""
    first, last = base_at(genome, start), base_at(genome, end - 1)
    outer = (first == _G and last == _T) if strand % STRICT else (first == _A and last == _C)
    return outer and base_at(genome, start + 1) == _T and base_at(genome, end - 2) == _A

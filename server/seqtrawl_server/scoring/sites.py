"""The log odds of a splice site: from the six bases at that end of the intron, and from more to place a protein's."""

import functools
import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_server.kernels.splice.boxes import EXON_BASES, NO_SITE, TRACT, WORD_BASES
from seqtrawl_server.kernels.splice.model import SITE_BASES

_DONOR_BITS, _ACCEPTOR_BITS, OTHER_BITS = {"GT": 4, "GC": -0.5, "AT": -1.5}, {"AG": 4, "AC": -1.5}, -5.5
# The minor spliceosome's donor, which goes with AC.
_MINOR_DONOR, _MINOR_BITS = "ATATCC", 7
# Round figures for A, C, G and T at the four bases beside GT and AG, flattened so as to suit most eukaryotes.
_AFTER_DONOR = [(0.5, 0.1, 0.3, 0.1), (0.58, 0.12, 0.15, 0.15), (0.12, 0.1, 0.66, 0.12), (0.19, 0.17, 0.19, 0.45)]
_BEFORE_ACCEPTOR = [(0.13, 0.3, 0.12, 0.45), (0.13, 0.3, 0.12, 0.45), (0.25,) * 4, (0.11, 0.52, 0.07, 0.3)]
_WORST_CONTEXT_BITS = -1.5
_STRICT_BITS = -12  # for anything but GT, GC and AG


def _context(bases: str, frequencies: Sequence[tuple[float, ...]]) -> float:
    odds = [4 * column[DNA.core.index(base)] for base, column in zip(bases, frequencies, strict=True)]
    return max(math.log2(math.prod(odds)), _WORST_CONTEXT_BITS)


def _donor(hexamer: str) -> float:
    if hexamer == _MINOR_DONOR:
        return _MINOR_BITS
    return _DONOR_BITS.get(hexamer[:2], OTHER_BITS) + (
        _context(hexamer[2:], _AFTER_DONOR) if hexamer[:2] in ("GT", "GC") else 0
    )


def _acceptor(hexamer: str) -> float:
    return _ACCEPTOR_BITS.get(hexamer[-2:], OTHER_BITS) + (
        _context(hexamer[:-2], _BEFORE_ACCEPTOR) if hexamer[-2:] == "AG" else 0
    )


@functools.cache
def _site_bits() -> Array:
    hexamers = ["".join(bases) for bases in product(DNA.core, repeat=SITE_BASES)]
    # Each one's reverse complement: the bases' axes in the other order, and each axis backwards.
    turned = np.flip(np.arange(len(hexamers)).reshape([len(DNA.core)] * SITE_BASES).T).ravel()
    usual = np.array([[*map(_donor, hexamers)], [*map(_acceptor, hexamers)]])
    major = [[hexamer[:2] in ("GT", "GC") for hexamer in hexamers], [hexamer[-2:] == "AG" for hexamer in hexamers]]
    strict = np.where(major, usual, _STRICT_BITS)
    return np.array([usual, usual[::-1, turned], strict, strict[::-1, turned]])


@functools.lru_cache(maxsize=16)
def site_scores(per_bit: float) -> Array:
    """By the gene's strand (and then both again, STRICT), the end of the intron, and the hexamer."""
    return frozen(np.rint(_site_bits() * per_bit).astype(np.int16))


# A protein places an intron far less surely than a transcript, so its sites are judged more sharply and from more
# bases. These are round figures from the consensus of animals, for the positions of `boxes`' words.
_ANY = (0.25,) * 4
_DONOR_WORD = [
    (0.55, 0.14, 0.13, 0.18),
    (0.13, 0.07, 0.68, 0.12),
    _ANY,
    _ANY,
    (0.58, 0.05, 0.31, 0.06),
    (0.68, 0.09, 0.11, 0.12),
    (0.09, 0.06, 0.77, 0.08),
    (0.17, 0.14, 0.16, 0.53),
]
_ACCEPTOR_WORD = [
    (0.1, 0.3, 0.08, 0.52),
    (0.1, 0.27, 0.08, 0.55),
    _ANY,
    (0.07, 0.62, 0.01, 0.3),
    _ANY,
    _ANY,
    (0.27, 0.16, 0.43, 0.14),
    _ANY,
]
_TRACT_WORD = [(0.17, 0.27, 0.12, 0.44)] * WORD_BASES
_WORD_DONOR_BITS, _WORD_ACCEPTOR_BITS = {"GT": 4, "GC": -2}, {"AG": 4, "AC": -2.5}
_WORST_WORD_BITS, _WORST_TRACT_BITS = -4, -3
_EARLIER_AG_BITS = -3  # the spliceosome takes the first AG after the branch point
_LEAST_SITE_BITS = -1  # a poorer site is not tried


def _word_bits(frequencies: Sequence[tuple[float, ...]]) -> Array:
    """With an axis for each base."""
    return functools.reduce(np.add.outer, np.log2(4 * np.array(frequencies)))


def _having(bases: str, start: int) -> Array:
    """Which words have these bases here."""
    ranks = np.indices((4,) * WORD_BASES, np.uint8)
    return np.asarray(np.all([ranks[at] == DNA.core.index(base) for at, base in enumerate(bases, start)], axis=0))


def _pair_bits(bits: Mapping[str, float], start: int) -> Array:
    return np.select([_having(pair, start) for pair in bits], [*bits.values()], -np.inf)


@functools.lru_cache(maxsize=16)
def site_words(per_bit: float) -> Array:
    """By DONOR, ACCEPTOR or TRACT, and the word."""
    donors = np.maximum(_word_bits(_DONOR_WORD), _WORST_WORD_BITS)
    donors += _pair_bits(_WORD_DONOR_BITS, EXON_BASES)
    donors[_having(_MINOR_DONOR, EXON_BASES)] = _MINOR_BITS
    acceptors = np.maximum(_word_bits(_ACCEPTOR_WORD), _WORST_WORD_BITS)
    acceptors += _pair_bits(_WORD_ACCEPTOR_BITS, WORD_BASES - EXON_BASES - 2)
    earlier_ag = np.any([_having("AG", start) for start in range(WORD_BASES - 1)], axis=0)
    tracts = np.maximum(_word_bits(_TRACT_WORD) + _EARLIER_AG_BITS * earlier_ag, _WORST_TRACT_BITS)
    bits = np.array([donors, acceptors, tracts]).reshape(3, -1)
    # Two of these are added in a byte.
    scores = np.clip(np.rint(bits * per_bit), -63, 63)
    scores[:TRACT][bits[:TRACT] < _LEAST_SITE_BITS] = NO_SITE
    return frozen(scores.astype(np.int8))

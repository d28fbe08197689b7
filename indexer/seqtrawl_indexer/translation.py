"""The six frames of DNA, on arrays of codes."""

import functools
from typing import Annotated

import numpy as np

from seqtrawl_common.alphabets import CODES, COMPLEMENT_CODES, DNA, IUPAC, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import I64, U8, Array, frozen, kernel, step
from seqtrawl_common.genetic_codes import codons
from seqtrawl_indexer.shard import PADDING

# A translated shard has a record for each frame, in this order.
FRAMES = (1, 2, 3, -1, -2, -3)
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)


@functools.cache
def codon_table(genetic_code: int) -> Array:
    """A residue's code by three DNA codes. An ambiguous codon is X unless all its readings agree."""
    unknown = PROTEIN.code("X")
    table = np.full((CODES, CODES, CODES), unknown, np.uint8)
    for codon, residue in codons(genetic_code).items():
        table[tuple(map(DNA.code, codon))] = PROTEIN.code(residue)
    for place in range(3):
        by_letter = np.moveaxis(table, place, 0)
        for letter, bases in IUPAC.items():
            readings = by_letter[list(map(DNA.code, bases))]
            by_letter[DNA.code(letter)] = np.where((readings == readings[0]).all(axis=0), readings[0], unknown)
    return frozen(table)


def record_starts(lengths: Array) -> Array:
    """Where records of these lengths start in a shard's text, and where one more would."""
    return np.concatenate([[0], np.cumsum(lengths + 1)]).astype(np.int64) + PADDING


def blank_text(starts: Array) -> Array:
    return np.full(starts[-1] + PADDING, SEPARATOR, np.uint8)


@step
def _codon(dna: Array, at: int) -> tuple[int, int, int]:
    return dna[np.uint64(at)], dna[np.uint64(at + 1)], dna[np.uint64(at + 2)]


@kernel
def _translate(dna: U8, dna_starts: I64, table: Annotated[U8, 3], text: U8, starts: I64) -> None:
    for record in range(dna_starts.size - 1):
        first, last = dna_starts[record], dna_starts[record + 1] - 2
        for shift in range(3):
            forward, backward = starts[6 * record + shift], starts[6 * record + 3 + shift]
            for residue in range(starts[6 * record + shift + 1] - forward - 1):
                one, two, three = _codon(dna, first + shift + 3 * residue)
                text[np.uint64(forward + residue)] = table[one, two, three]
                three, two, one = _codon(dna, last - shift - 3 * residue - 2)
                text[np.uint64(backward + residue)] = table[_COMPLEMENTS[one], _COMPLEMENTS[two], _COMPLEMENTS[three]]


def six_frames(dna: Array, dna_starts: Array, genetic_code: int) -> tuple[Array, Array]:
    """A text of protein codes and its records' starts, from a text of DNA codes and its."""
    bases = np.diff(dna_starts) - 1
    starts = record_starts((np.maximum(bases[:, None] - [0, 1, 2, 0, 1, 2], 0) // 3).ravel())
    text = blank_text(starts)
    _translate(dna, dna_starts, codon_table(genetic_code), text, starts)
    return text, starts

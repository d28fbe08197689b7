"""The six frames of DNA, on arrays of codes."""

import functools
from itertools import product
from typing import Annotated

import numpy as np

from seqtrawl_common.alphabets import CODES, COMPLEMENT_CODES, DNA, IUPAC, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import I64, U8, Array, frozen, kernel
from seqtrawl_common.genetic_codes import codons
from seqtrawl_indexer.shard import PADDING

# A translated shard has a record for each frame, in this order.
FRAMES = (1, 2, 3, -1, -2, -3)
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)


@functools.cache
def codon_table(genetic_code: int) -> Array:
    """A residue's code by three DNA codes. An ambiguous codon is X unless all its readings agree."""
    residues = codons(genetic_code)
    table = np.full((CODES, CODES, CODES), PROTEIN.code("X"), np.uint8)
    for codon in product(IUPAC, repeat=3):
        readings = {residues["".join(bases)] for bases in product(*(IUPAC[letter] for letter in codon))}
        if len(readings) == 1:
            table[tuple(map(DNA.code, codon))] = PROTEIN.code(readings.pop())
    return frozen(table)


def record_starts(lengths: Array) -> Array:
    """Where records of these lengths start in a shard's text, and where one more would."""
    return np.concatenate([[0], np.cumsum(lengths + 1)]).astype(np.int64) + PADDING


def blank_text(starts: Array) -> Array:
    return np.full(starts[-1] + PADDING, SEPARATOR, np.uint8)


@kernel
def _translate(dna: U8, dna_starts: I64, table: Annotated[U8, 3], text: U8, starts: I64) -> None:
    for record in range(dna_starts.size - 1):
        first, last = dna_starts[record], dna_starts[record + 1] - 2
        for shift in range(3):
            forward, backward = starts[6 * record + shift], starts[6 * record + 3 + shift]
            for residue in range(starts[6 * record + shift + 1] - forward - 1):
                at = first + shift + 3 * residue
                text[forward + residue] = table[dna[at], dna[at + 1], dna[at + 2]]
                at = last - shift - 3 * residue
                text[backward + residue] = table[
                    _COMPLEMENTS[dna[at]], _COMPLEMENTS[dna[at - 1]], _COMPLEMENTS[dna[at - 2]]
                ]


def six_frames(dna: Array, dna_starts: Array, genetic_code: int) -> tuple[Array, Array]:
    """A text of protein codes and its records' starts, from a text of DNA codes and its."""
    bases = np.diff(dna_starts) - 1
    starts = record_starts((np.maximum(bases[:, None] - [0, 1, 2, 0, 1, 2], 0) // 3).ravel())
    text = blank_text(starts)
    _translate(dna, dna_starts, codon_table(genetic_code), text, starts)
    return text, starts

"""What each sensitivity means. Scores are stated in bits, so that they hold for any matrix."""

import math
from typing import NamedTuple

from seqtrawl_common.alphabets import DNA, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.suffix_array import choose_word_length
from seqtrawl_server.kernels.search.extension import Extension
from seqtrawl_server.kernels.search.fasta import MAX_TUPLES
from seqtrawl_server.kernels.search.gotoh import NARROW_LIMIT
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.kernels.search.ungapped_prefilter import NO_RUNS, run_table
from seqtrawl_server.scoring.schemes import Scheme, scheme_for


class _Level(NamedTuple):
    word: int
    stride: int  # positions of the query from one seed to the next
    threshold_bits: float  # 0: exact words
    trigger_bits: float  # beyond log2 of the database's letters, so that chance triggers do not grow with it
    window_bits: float  # below the trigger
    sketch_bits: float  # above the trigger
    tuple_size: int  # for seeding by diagonals
    shortest: int  # a shorter query has too few seeds to be trusted to them


_LEVELS = {
    "dna": {
        "fast": _Level(16, 8, 0, 5.5, 0, 3, 8, 48),
        "default": _Level(11, 1, 0, 1, 0, 7, 6, 28),
        "sensitive": _Level(9, 1, 0, -0.5, 0, 6, 5, 28),
    },
    "protein": {
        "fast": _Level(6, 1, 12.8, -6.4, 2, 7, 2, 16),
        "default": _Level(6, 1, 10.6, -8.4, 2, 7, 2, 16),
        "sensitive": _Level(6, 1, 9.6, -9.4, 2, 6, 1, 24),
    },
}
# The trigger follows the database's size between these two.
_SIZES = {"dna": (1 << 22, 1 << 30), "protein": (1 << 25, 1 << 30)}
# Ungapped, first gapped pass, and second gapped pass: BLAST's.
_X_DROP_BITS = {"dna": (20, 30, 100), "protein": (7, 15, 25)}
_LEEWAY_BITS = 3
_BAND = 16  # FASTA's, either side
_DNA_COVER = 8
_SHORTEST_PROTEIN_WORD, _LONGEST_PROTEIN_WORD = 5, 8
_BITS_A_LETTER = 1.3  # by which the threshold follows the length of the word


class Plan(NamedTuple):
    seeding: Seeding
    extension: Extension
    stride: int
    shortest: int
    sifting: Array  # the matrix that seeds are judged by


def _sifting(options: SearchOptions, alphabet: Alphabet, scheme: Scheme) -> Scheme:
    """The DNA hits that seeds can lose are long and about 70% identical; equal weights tell those from chance best."""
    match, mismatch = options.match or 2, options.mismatch or -3
    if alphabet is not DNA or options.matrix or options.ungapped or match >= -mismatch:
        return scheme
    return scheme_for(DNA, SearchOptions(match=match, mismatch=-match, ungapped=True))


def plan(options: SearchOptions, alphabet: Alphabet, scheme: Scheme, letters: int) -> Plan:
    level = _LEVELS[alphabet.name].get(options.sensitivity) or _LEVELS[alphabet.name]["sensitive"]
    diagonals = options.seeding == "diagonals"
    word = options.word_size or (level.tuple_size if diagonals else level.word)
    if level.threshold_bits and not (diagonals or options.word_size):
        # Letters of a word beyond the table's cannot narrow the look-up, so they would only add false seeds.
        word = min(word, max(choose_word_length(letters, len(alphabet.core)), _SHORTEST_PROTEIN_WORD))
    if diagonals and len(alphabet.core) ** word > MAX_TUPLES:
        raise InputError(f"--word-size {word} is too long for a k-tuple of {alphabet.name}")
    if not diagonals and alphabet is not DNA and word > _LONGEST_PROTEIN_WORD:
        raise InputError(f"--word-size is at most {_LONGEST_PROTEIN_WORD} for proteins, not {word}")
    if options.threshold and (diagonals or alphabet is DNA):
        raise InputError(
            "--threshold is for the words that seed a search of proteins; DNA words and k-tuples are exact"
        )
    threshold = 0
    if level.threshold_bits and not diagonals:
        threshold = options.threshold or scheme.raw(level.threshold_bits - _BITS_A_LETTER * (level.word - word))
    smallest, largest = _SIZES[alphabet.name]
    trigger_bits = level.trigger_bits + math.log2(min(max(letters, smallest), largest))
    ungapped, trial, final = _X_DROP_BITS[alphabet.name]
    final_raw = min(scheme.raw(options.x_drop or final, gapped=True), NARROW_LIMIT)
    sifting = scheme if diagonals else _sifting(options, alphabet, scheme)
    extension = Extension(
        costs=scheme.costs,
        gapped=not options.ungapped,
        x_ungapped=sifting.raw(ungapped),
        x_trial=min(scheme.raw(trial * (options.x_drop or final) / final, gapped=True), final_raw),
        x_final=final_raw,
        trigger=sifting.raw(trigger_bits),
        sketched=scheme.raw(trigger_bits + level.sketch_bits),
        leeway=scheme.raw(_LEEWAY_BITS, gapped=True),
        band=_BAND if diagonals else 0,
        cover=0 if options.ungapped else _DNA_COVER if alphabet is DNA else 1 << 30,
    )
    by_equality = alphabet is DNA and not options.matrix
    runs = (
        run_table(*sifting.matrix[DNA.code("A"), [DNA.code("A"), DNA.code("C")]].tolist()) if by_equality else NO_RUNS
    )
    stride = 1 if diagonals or options.word_size else level.stride
    return Plan(
        Seeding(word, threshold, sifting.raw(trigger_bits - level.window_bits), runs),
        extension,
        stride,
        max(level.shortest, word),
        sifting.matrix,
    )

"""What each sensitivity means. Scores are stated in bits, so that they hold for any matrix."""

import os
from typing import NamedTuple

from seqtrawl_common.alphabets import DNA, Alphabet
from seqtrawl_common.errors import InputError
from seqtrawl_common.options import SearchOptions
from seqtrawl_server.kernels.search.by_diagonals import MAX_TUPLES
from seqtrawl_server.kernels.search.extension import Extension
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.scoring.schemes import Scheme


class _Level(NamedTuple):
    word: int
    stride: int  # positions of the query from one seed to the next
    threshold_bits: float  # 0: exact words
    window_bits: float
    trigger_bits: float
    tuple_size: int  # for seeding by diagonals
    shortest: int  # a shorter query has too few seeds to be trusted to them


_LEVELS = {
    "dna": {
        "fast": _Level(16, 8, 0, 26, 26, 8, 48),
        "default": _Level(11, 1, 0, 25.5, 25.5, 6, 28),
        "sensitive": _Level(9, 1, 0, 24, 24, 5, 28),
    },
    "protein": {
        "fast": _Level(6, 1, 12.4, 20, 22, 2, 16),
        "default": _Level(6, 1, 10.5, 18, 20, 2, 16),
        "sensitive": _Level(6, 1, 9.2, 16.5, 18.5, 1, 24),
    },
}
# Ungapped, first gapped pass, and second gapped pass: BLAST's.
_X_DROP_BITS = {"dna": (20, 30, 100), "protein": (7, 15, 25)}
_LEEWAY_BITS = 3
_BAND = 16  # FASTA's, either side
_DNA_COVER = 8
_LONGEST_PROTEIN_WORD = 8


class Plan(NamedTuple):
    seeding: Seeding
    extension: Extension
    stride: int
    shortest: int


def plan(options: SearchOptions, alphabet: Alphabet, scheme: Scheme) -> Plan:
    level = _LEVELS[alphabet.name].get(options.sensitivity) or _LEVELS[alphabet.name]["sensitive"]
    if os.environ.get("TUNE"):
        level = level._replace(**eval(os.environ["TUNE"]))
    diagonals = options.seeding == "diagonals"
    word = options.word_size or (level.tuple_size if diagonals else level.word)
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
        # A shorter word can reach less: BLAST's three letters need 5 bits.
        threshold = options.threshold or scheme.raw(level.threshold_bits * min(word / level.word, 1))
    ungapped, trial, final = _X_DROP_BITS[alphabet.name]
    final_raw = scheme.raw(options.x_drop or final, gapped=True)
    extension = Extension(
        costs=scheme.costs,
        gapped=not options.ungapped,
        x_ungapped=scheme.raw(ungapped),
        x_trial=min(scheme.raw(trial * (options.x_drop or final) / final, gapped=True), final_raw),
        x_final=final_raw,
        trigger=scheme.raw(level.trigger_bits),
        leeway=scheme.raw(_LEEWAY_BITS, gapped=True),
        band=_BAND if diagonals else 0,
        cover=0 if options.ungapped else _DNA_COVER if alphabet is DNA else 1 << 30,
    )
    stride = 1 if diagonals or options.word_size else level.stride
    return Plan(Seeding(word, threshold, scheme.raw(level.window_bits)), extension, stride, max(level.shortest, word))

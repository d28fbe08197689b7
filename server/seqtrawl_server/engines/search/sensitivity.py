"""What each sensitivity means. Scores are stated in bits, so that they hold for any matrix."""

import math
from typing import NamedTuple

from seqtrawl_common.alphabets import DNA, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.suffix_array import choose_kmer_length
from seqtrawl_server.engines.search.seed_tables import SpacedSeeds
from seqtrawl_server.kernels.search.extension import Extension
from seqtrawl_server.kernels.search.fasta import MAX_KTUPLES
from seqtrawl_server.kernels.search.gotoh import NARROW_LIMIT
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.kernels.search.ungapped_prefilter import NO_MASK_TABLE, match_mask_table
from seqtrawl_server.scoring.schemes import Scheme, scheme_for


class _Level(NamedTuple):
    """In the order of the stages. Each number trades time against weak hits, and none changes how an HSP is scored."""

    # A seed's length. A longer exact k-mer has fewer chance seeds, and misses HSPs with no identical stretch so long.
    kmer: int
    # Positions of the query from one seed to the next. It divides the look-ups, and only an identical stretch of
    # kmer + stride - 1 letters is sure to seed.
    stride: int
    # BLAST's T, which a neighbour k-mer must score; 0 for exact k-mers. Lower gives more neighbours to look up.
    threshold_bits: float
    # The ungapped score that earns a gapped extension, beyond log2 of the database's letters so that chance triggers
    # do not grow with it. Lower lets more chance through, and finds HSPs with many gaps.
    trigger_bits: float
    # How far below the trigger the ungapped prefilter's cutoff lies. Further extends more seeds, and keeps HSPs whose
    # score is spread beyond the window.
    window_bits: float
    # How far above the trigger the gapped prefilter's cutoff lies. Further spares more X-drop extensions, and loses
    # HSPs that gain little near their seed.
    prefilter_bits: float
    # FASTA's ktup, in place of `kmer` for seeding by diagonals. Shorter counts more tuples and sees weaker diagonals.
    ktuple: int
    # A shorter query has too few seeds to be trusted to them. It gets Smith-Waterman, which scans the whole database.
    shortest: int
    # The length that a k-mer in a repeat must match, so that only the nearer copies are aligned; 0 for the same.
    repeat_kmer: int = 0
    # The final X-drop of an HSP in a repeat. Lower is quicker, and ends it at a shorter gap.
    repeat_x_drop_bits: float = 0


class _SpacedLevel(NamedTuple):
    """For a small database of proteins, where looking up each position's neighbours would cost more than its seeds."""

    # The information in a key. Each bit less doubles the chance seeds.
    bits: float
    # Each finds some HSPs that the others miss, and costs as much as any other.
    shapes: int
    # In place of the level's own.
    trigger_bits: float
    window_bits: float
    prefilter_bits: float


# These were set by trial, not derived, and the queries of those trials are not on record. What each level costs and
# finds is in docs/benchmarks.md: section `dna` (Klebsiella fragments against bacteria), `protein` (proteins against
# Swiss-Prot) and `translated` (fly proteins against chr2R). Run those after a change. tests/test_recall.py has floors.
_LEVELS = {
    "dna": {
        "fast": _Level(
            kmer=16,
            stride=8,
            threshold_bits=0,
            trigger_bits=5.5,
            window_bits=0,
            prefilter_bits=3,
            ktuple=8,
            shortest=48,
            repeat_kmer=21,  # with the stride, any 28 identical bases seed, as in megablast
            repeat_x_drop_bits=45,  # it bridges a gap of 20 bases, as megablast does
        ),
        "default": _Level(
            kmer=11, stride=1, threshold_bits=0, trigger_bits=1, window_bits=0, prefilter_bits=7, ktuple=6, shortest=28
        ),
        "sensitive": _Level(
            kmer=9,
            stride=1,
            threshold_bits=0,
            trigger_bits=-0.5,
            window_bits=0,
            prefilter_bits=6,
            ktuple=5,
            shortest=28,
        ),
    },
    "protein": {
        "fast": _Level(
            kmer=6,
            stride=1,
            threshold_bits=12.8,
            trigger_bits=-6.4,
            window_bits=2,
            prefilter_bits=7,
            ktuple=2,
            shortest=16,
        ),
        "default": _Level(
            kmer=6,
            stride=1,
            threshold_bits=10.6,
            trigger_bits=-8.4,
            window_bits=2,
            prefilter_bits=7,
            ktuple=2,
            shortest=16,
        ),
        "sensitive": _Level(
            kmer=6,
            stride=1,
            threshold_bits=9.6,
            trigger_bits=-9.4,
            window_bits=2,
            prefilter_bits=6,
            ktuple=1,
            shortest=24,
        ),
    },
}
# Tuned on the proteins of Klebsiella against those of E. coli, and on SCOP40.
# By sensitivity, and whether the E-value admits weak hits.
_SPACED_LEVELS = {
    ("fast", False): _SpacedLevel(bits=20, shapes=1, trigger_bits=-5.4, window_bits=1, prefilter_bits=8),
    ("fast", True): _SpacedLevel(bits=20, shapes=2, trigger_bits=-6.4, window_bits=1, prefilter_bits=7),
    ("default", False): _SpacedLevel(bits=15, shapes=3, trigger_bits=-6.4, window_bits=0, prefilter_bits=9),
    ("default", True): _SpacedLevel(bits=15, shapes=6, trigger_bits=-7.4, window_bits=1, prefilter_bits=6),
}
_SENSITIVE_SPACED = _SpacedLevel(bits=13, shapes=6, trigger_bits=-9.4, window_bits=2, prefilter_bits=6)
# From a seeded search for the least overlap complexity (Ilie and Ilie 2007) of their first five and seven positions.
_SHAPES = (
    *("1100100101111111", "1011010001111111", "1010111000111111"),
    *("1101000110111111", "1100011011111101", "1110010011011111"),
)
_TUNED_LETTER_BITS = 20  # a smaller database has time for shorter keys
_PSSM_BITS = 0.5
_CLEAR_BITS = 35  # of the database's letters over the E-value: what a hit must score, beside the bits of its query
# Each shape's table takes five bytes a letter, and is made anew by each process.
_MAX_SPACED_LETTERS = 1 << 24
# The trigger follows the database's size between these two.
_SIZES = {"dna": (1 << 22, 1 << 30), "protein": (1 << 25, 1 << 30)}
# BLAST's X-drops: for the ungapped, the preliminary gapped and the final gapped extension.
_X_DROP_BITS = {"dna": (20, 30, 100), "protein": (7, 15, 25)}
_FINAL_GAIN_BITS = 3  # a preliminary score this far short of significance still earns the final extension
_BAND = 16  # FASTA's, either side
# A seed within an HSP's bounds is not extended if it is this many diagonals from it, or fewer.
_DNA_COVER, _PROTEIN_COVER = 8, 1 << 30
_SHORTEST_PROTEIN_KMER, _LONGEST_PROTEIN_KMER = 5, 8
_BITS_A_LETTER = 1.3  # by which the threshold follows the length of the k-mer


class Plan(NamedTuple):
    seeding: Seeding
    extension: Extension
    stride: int
    shortest: int
    seed_matrix: Array  # for the ungapped stages
    spaced: SpacedSeeds | None  # they take the place of k-mers


def _seed_scheme(options: SearchOptions, alphabet: Alphabet, scheme: Scheme) -> Scheme:
    """The DNA hits that seeds can lose are long and about 70% identical; equal weights tell those from chance best."""
    match, mismatch = options.match or 2, options.mismatch or -3
    if alphabet is not DNA or options.matrix or options.ungapped or match >= -mismatch:
        return scheme
    return scheme_for(DNA, SearchOptions(match=match, mismatch=-match, ungapped=True))


def plan(options: SearchOptions, alphabet: Alphabet, scheme: Scheme, letters: int, for_pssm: bool) -> Plan:
    level = _LEVELS[alphabet.name].get(options.sensitivity) or _LEVELS[alphabet.name]["sensitive"]
    diagonals = options.seeding == "diagonals"
    spaced = None
    # A PSSM's scores and a user's word size and threshold mean nothing to spaced seeds.
    by_kmers = options.word_size or options.threshold or for_pssm
    if alphabet is not DNA and letters <= _MAX_SPACED_LETTERS and not (diagonals or by_kmers):
        own = _SPACED_LEVELS.get((options.sensitivity, letters < options.evalue * 2**_CLEAR_BITS), _SENSITIVE_SPACED)
        spaced = SpacedSeeds(
            _SHAPES[: own.shapes], own.bits - min(max(_TUNED_LETTER_BITS - math.log2(letters + 1), 0), 3)
        )
        level = level._replace(
            trigger_bits=own.trigger_bits, window_bits=own.window_bits, prefilter_bits=own.prefilter_bits
        )
    elif for_pssm and letters <= _MAX_SPACED_LETTERS:  # so that later rounds see as much as the first
        level = level._replace(threshold_bits=level.threshold_bits - _PSSM_BITS)
    kmer = options.word_size or (level.ktuple if diagonals else level.kmer)
    if level.threshold_bits and not (diagonals or options.word_size):
        # Letters of a k-mer beyond the table's cannot narrow the look-up, so they would only add false seeds.
        kmer = min(kmer, max(choose_kmer_length(letters, len(alphabet.core)), _SHORTEST_PROTEIN_KMER))
    if diagonals and len(alphabet.core) ** kmer > MAX_KTUPLES:
        raise InputError(f"--word-size {kmer} is too long for a k-tuple of {alphabet.name}")
    if not diagonals and alphabet is not DNA and kmer > _LONGEST_PROTEIN_KMER:
        raise InputError(f"--word-size is at most {_LONGEST_PROTEIN_KMER} for proteins, not {kmer}")
    if options.threshold and (diagonals or alphabet is DNA):
        raise InputError(
            "--threshold is for the words that seed a search of proteins; DNA words and k-tuples are exact"
        )
    threshold = 0
    if level.threshold_bits and not diagonals:
        threshold = options.threshold or scheme.raw(level.threshold_bits - _BITS_A_LETTER * (level.kmer - kmer))
    smallest, largest = _SIZES[alphabet.name]
    trigger_bits = level.trigger_bits + math.log2(min(max(letters, smallest), largest))
    ungapped, preliminary, final = _X_DROP_BITS[alphabet.name]
    final_raw = min(scheme.raw(options.x_drop or final, gapped=True), NARROW_LIMIT)
    seed_scheme = scheme if diagonals else _seed_scheme(options, alphabet, scheme)
    extension = Extension(
        costs=scheme.costs,
        gapped=not options.ungapped,
        x_ungapped=seed_scheme.raw(ungapped),
        x_preliminary=min(scheme.raw(preliminary * (options.x_drop or final) / final, gapped=True), final_raw),
        x_final=final_raw,
        x_in_repeats=final_raw if options.x_drop else scheme.raw(level.repeat_x_drop_bits or final, gapped=True),
        trigger=seed_scheme.raw(trigger_bits),
        prefilter_cutoff=scheme.raw(trigger_bits + level.prefilter_bits),
        final_gain=scheme.raw(_FINAL_GAIN_BITS, gapped=True),
        band=_BAND if diagonals else 0,
        cover=0 if options.ungapped else _DNA_COVER if alphabet is DNA else _PROTEIN_COVER,
    )
    by_equality = alphabet is DNA and not options.matrix
    mask_table = (
        match_mask_table(*seed_scheme.matrix[DNA.code("A"), [DNA.code("A"), DNA.code("C")]].tolist())
        if by_equality
        else NO_MASK_TABLE
    )
    stride = 1 if diagonals or options.word_size else level.stride
    repeat_kmer = 0 if diagonals or options.word_size else level.repeat_kmer
    return Plan(
        Seeding(kmer, threshold, seed_scheme.raw(trigger_bits - level.window_bits), mask_table, repeat_kmer),
        extension,
        stride,
        max(level.shortest, kmer),
        seed_scheme.matrix,
        spaced,
    )

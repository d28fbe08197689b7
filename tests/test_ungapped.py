"""The ungapped prefilter and the ungapped X-drop extension, against their naive twins."""

import random
from typing import Annotated

import numpy as np
import pytest
from Bio.Align import substitution_matrices

from making import DNA, PROTEIN, mutated, sequence
from naive import scoring as naive
from seqtrawl_common.alphabets import ALPHABETS, CODES
from seqtrawl_common.compiled import I64, U8, Array, kernel
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.translation import blank_text, record_starts
from seqtrawl_server.kernels.search.extension import UNGAPPED_HSP, extend_ungapped
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.ungapped_prefilter import (
    AHEAD,
    LANES,
    MASK_SCORES,
    match_mask_table,
    passing_dna_seeds,
    passing_seeds,
)
from seqtrawl_server.kernels.vector import aligned_empty
from seqtrawl_server.scoring.schemes import scheme_for

pytestmark = pytest.mark.kernels
BLOSUM62 = substitution_matrices.load("BLOSUM62")
SEEDS, LENGTH, START = 16, 130, 60  # each target has a seed at START, on the query's diagonal


@kernel
def run_prefilter(text: U8, pssm: Pssm, query: int, targets: I64, least: int, tile: U8) -> int:
    return passing_seeds(text, pssm, query, targets, 0, least, tile)


@kernel
def run_dna_prefilter(
    text: U8, pssm: Pssm, query: int, targets: I64, least: int, table: Annotated[Array, MASK_SCORES]
) -> int:
    return passing_dna_seeds(text, pssm.codes, query, targets, SEEDS, least, table)


@kernel
def run_extension(text: U8, pssm: Pssm, query: int, target: int, x_drop: int, hsps: Annotated[Array, UNGAPPED_HSP]):
    extend_ungapped(text, pssm, query, target, x_drop, hsps[0])


def laid_out(texts, alphabet):
    starts = record_starts(np.array([*map(len, texts)]))
    codes = blank_text(starts)
    for start, text in zip(starts, texts, strict=False):
        codes[start : start + len(text)] = list(alphabet.encode(text.encode()))
    return codes, starts


def seeds(rng, kind):
    """The text, the PSSM, the seeds' positions in both, and each diagonal's scores."""
    alphabet, letters = ALPHABETS[kind], DNA if kind == "dna" else PROTEIN
    query = sequence(rng, LENGTH, letters)
    texts = [mutated(rng, query, rng.randint(LENGTH // 2, 3 * LENGTH), letters, 0) for _ in range(SEEDS)]
    (codes, starts), (text, target_starts) = laid_out([query], alphabet), laid_out(texts, alphabet)
    matrix = np.resize(scheme_for(alphabet, SearchOptions()).matrix, CODES * CODES + 64)
    pssm = Pssm(codes, starts, codes.astype(np.int32) * CODES, matrix, np.empty(0, np.uint8))
    score = naive.dna_scores() if kind == "dna" else lambda a, b: int(BLOSUM62[a][b])
    targets = np.resize(target_starts[:-1] + START, AHEAD + 2 * LANES).astype(np.int64)
    return text, pssm, int(starts[0]) + START, targets, [[*map(score, query, other)] for other in texts]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("kind", "before", "after"), [("dna", 16, 48), ("protein", 16, 32)])
def test_a_seed_passes_if_its_window_reaches_the_cutoff(kind, before, after, seed):
    text, pssm, query, targets, diagonals = seeds(random.Random(seed), kind)
    best = [naive.best_run_through(scores[START - before : START + after], before) for scores in diagonals]
    for least in range(1, min(max(best) + 2, 128)):
        if kind == "dna":
            passed = run_dna_prefilter(text, pssm, query, targets, least, match_mask_table(2, -3))
        else:
            passed = run_prefilter(text, pssm, query, targets, least, aligned_empty((before + after) * LANES, np.uint8))
        assert [passed >> lane & 1 for lane in range(SEEDS)] == [score >= least for score in best]


@pytest.mark.parametrize("x_drop", [1, 4, 9, 16, 300])
def test_ungapped_x_drop_extension(x_drop):
    text, pssm, query, targets, diagonals = seeds(random.Random(x_drop), "protein")
    hsps = np.empty(1, UNGAPPED_HSP)
    for target, scores in zip(targets.tolist(), diagonals, strict=False):
        left, back = naive.ungapped_extension(scores[:START][::-1], x_drop)
        right, forth = naive.ungapped_extension(scores[START:], x_drop)
        run_extension(text, pssm, query, target, x_drop, hsps)
        assert hsps[0].item() == (query - back, target - back, back + forth, left + right)

"""Check the sequences, and choose the method."""

from itertools import combinations

import numpy as np

from seqtrawl_common.alignments import MultipleAlignment
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import MsaOptions
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_ALIGN_CELLS, MAX_MSA_LETTERS, MAX_MSA_SEQUENCES
from seqtrawl_server.engines.align.affine import Affine
from seqtrawl_server.engines.msa import exact
from seqtrawl_server.engines.msa.progressive import align_progressively, score_of
from seqtrawl_server.engines.shared.queries import accept_all
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.scoring.exact import Scores, detected_alphabet, scores_for

_MOST_TRIED_EXACTLY = 6


def align_many(queries: Queries, options: MsaOptions, cancel: Array) -> MultipleAlignment:
    alphabet, lengths = detected_alphabet(options, b"".join(queries.sequences)), list(map(len, queries.sequences))
    _check_size(lengths, queries.source)
    batch, scores = accept_all(queries, alphabet, MAX_MSA_LETTERS), scores_for(alphabet, options)
    obstacle = exact.obstacle(lengths, options.memory << 20)
    if obstacle and options.method == "exact":
        raise InputError(f"the exact method {obstacle}; use --method progressive")
    sequences = [batch.query(number) for number in range(len(lengths))]
    distances, bound = _compare_all(sequences, scores, cancel)
    rows = align_progressively(sequences, distances, scores)
    score, method = score_of(rows, scores), "progressive"
    if options.method == "exact" or (options.method == "auto" and len(lengths) <= _MOST_TRIED_EXACTLY):
        if score < bound and not obstacle:
            better, bound = exact.improve(sequences, scores, score, options.memory << 20, cancel)
            rows, score = (rows, score) if better is None else (better, bound)
        method = "exact" if score == bound else method
    if options.method == "exact" != method:
        raise InputError(
            f"the exact method ran out of its --memory of {options.memory:,} MB, with the best score known to lie from "
            f"{scores.real(score)} to {scores.real(bound)}; raise that, or use --method progressive"
        )
    letters = np.full(rows.shape, ord("-"), np.uint8)
    letters[rows != GAP] = np.frombuffer(batch.letters.replace(b".", b"*"), np.uint8)
    texts = [row.tobytes().decode() for row in letters]
    return MultipleAlignment(_unique(list(batch.names)), texts, method, scores.real(score), scores.real(bound))


def _check_size(lengths: list[int], source: str) -> None:
    if not 2 <= len(lengths) <= MAX_MSA_SEQUENCES:
        raise InputError(f"{source}: msa takes 2 to {MAX_MSA_SEQUENCES:,} sequences, not {len(lengths):,}")
    if (cells := (sum(lengths) ** 2 - sum(n * n for n in lengths)) // 2) > 4 * MAX_ALIGN_CELLS:
        raise InputError(
            f"{source}: comparing all pairs takes {cells:.1e} cells, and the limit is {4 * MAX_ALIGN_CELLS:.1e}; give "
            "fewer or shorter sequences, or `align` each with one of them"
        )


def _compare_all(sequences: list[Array], scores: Scores, cancel: Array) -> tuple[Array, int]:
    """How far each pair's best score falls short of their scores with themselves, a letter; and the scores' sum."""
    aligner, best = Affine(scores, 0), np.zeros((len(sequences), len(sequences)), np.int64)
    for one, other in combinations(range(len(sequences)), 2):
        best[one, other] = aligner.score(sequences[one], sequences[other], cancel)
    own = np.array([scores.matrix[codes, codes].sum() for codes in sequences])
    lengths = np.array([codes.size for codes in sequences])
    return (own + own[:, None] - 2 * (best + best.T)) / (lengths + lengths[:, None]), int(best.sum())


def _unique(names: list[str]) -> list[str]:
    """Clustal tells rows apart by name."""
    taken, seen = set(names), set()
    for number, name in enumerate(names):
        copy = 1
        while name in seen and names[number] in taken:
            copy += 1
            names[number] = f"{name}_{copy}"
        seen.add(name)
        taken.add(names[number])
    return names

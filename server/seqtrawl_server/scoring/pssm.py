"""A PSSM from aligned hits, as in PSI-BLAST (Altschul et al. 1997), and its text form."""

import numpy as np

from seqtrawl_common.alphabets import PROTEIN
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_server.scoring.karlin import score_distribution, solve_lambda
from seqtrawl_server.scoring.matrices import LARGEST_SCORE, background
from seqtrawl_server.scoring.schemes import Scheme

RESIDUES = len(PROTEIN.core)
# In a stack of aligned rows, beside the residues' codes.
GAPPED, ABSENT = RESIDUES, RESIDUES + 1
_PSEUDOCOUNTS = 9
_NEAR_IDENTICAL = 0.94
_WINDOW = 64  # columns that share one set of sequence weights
_COLUMN_ORDER = "ARNDCQEGHILKMFPSTWYV"
_COLUMN_CODES = [PROTEIN.code(letter) for letter in _COLUMN_ORDER]


def build_pssm(query: Array, stack: Array, scheme: Scheme) -> Array:
    """Scores by position and code, on the matrix's scale. `stack` has a row a hit and a column a query residue."""
    frequencies, lambda_ = background(PROTEIN)[:RESIDUES], scheme.ungapped.lambda_
    stack = np.vstack([np.minimum(query, GAPPED), _distinct(stack, query)])
    observed, diversity = np.empty((query.size, RESIDUES)), np.empty((query.size, 1))
    for start in range(0, query.size, _WINDOW):
        low = max(start - _WINDOW, 0)
        some = slice(start - low, start - low + _WINDOW)
        observed[start : start + _WINDOW], diversity[start : start + _WINDOW, 0] = _weighted(
            stack[:, low : start + 2 * _WINDOW], some
        )
    # What each residue mutates into, as the matrix implies it.
    mutations = frequencies * np.exp(lambda_ * scheme.matrix[:RESIDUES, :RESIDUES])
    expected = observed @ (mutations / mutations.sum(axis=1, keepdims=True))
    mixed = (diversity * observed + _PSEUDOCOUNTS * expected) / (diversity + _PSEUDOCOUNTS)
    informed = (diversity[:, 0] > 0) & (observed.sum(axis=1) > 0)
    scores = scheme.matrix[query]
    scores[informed, :RESIDUES] = _scaled(np.log(mixed[informed] / frequencies) / lambda_, frequencies, lambda_)
    return with_rare_letters(scores)


def with_rare_letters(scores: Array) -> Array:
    for letter, residues in (("B", "DN"), ("Z", "EQ"), ("J", "IL"), ("U", "C")):
        scores[:, PROTEIN.code(letter)] = np.floor(scores[:, [*map(PROTEIN.code, residues)]].mean(axis=1))
    return scores


def _distinct(stack: Array, query: Array) -> Array:
    """Without rows that only repeat the query or another row."""
    stack = np.unique(stack, axis=0)
    return stack[(stack == query).sum(axis=1) < _NEAR_IDENTICAL * (stack < GAPPED).sum(axis=1)]


def _weighted(stack: Array, wanted: slice) -> tuple[Array, Array]:
    """Residue frequencies of the wanted columns under Henikoff's weights, and the observations they are worth."""
    columns, present = np.arange(stack.shape[1]) * (ABSENT + 1), stack != ABSENT

    def tally(weights: Array | None) -> Array:
        return np.bincount((stack + columns).ravel(), weights, columns.size * (ABSENT + 1)).reshape(-1, ABSENT + 1)

    counts = tally(None)
    kinds = (counts[:, :ABSENT] > 0).sum(axis=1)
    shares = present / (kinds * counts.ravel()[stack + columns])
    weights = shares.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    observed = tally(np.repeat(weights, columns.size))[wanted, :RESIDUES]
    # A column is worth the kinds of residue seen round about, less one, and no more than it has rows.
    worth = np.minimum(kinds.mean(), present.sum(axis=0)[wanted]) - 1
    return observed / np.maximum(observed.sum(axis=1, keepdims=True), 1e-30), worth


def _scaled(scores: Array, frequencies: Array, lambda_: float) -> Array:
    """Rounded so that lambda is the matrix's, for the matrix's gapped statistics to hold."""
    if not scores.size:
        return scores
    weights, low, high = np.broadcast_to(frequencies, scores.shape), 0.7, 1.3
    for _ in range(10):
        factor = (low + high) / 2
        rounded = np.clip(np.rint(scores * factor), -LARGEST_SCORE, LARGEST_SCORE)
        values, chances = score_distribution(rounded, weights)
        too_steep = values[-1] <= 0 or (values @ chances < -1e-6 and solve_lambda(values, chances) > lambda_)
        low, high = (factor, high) if too_steep else (low, factor)
    return rounded


def write_pssm(name: str, query: Array, scores: Array) -> str:
    letters = PROTEIN.decode(query.tobytes()).decode()
    rows = (
        letter + "".join(f"{score:4}" for score in row)
        for letter, row in zip(letters, scores[:, _COLUMN_CODES].tolist(), strict=True)
    )
    return "\n".join([f">{name}", "#" + "".join(f"{letter:>4}" for letter in _COLUMN_ORDER), *rows, ""])


def read_pssms(text: str, scheme: Scheme) -> dict[bytes, Array]:
    """Each PSSM's scores, by the codes of the query that it was made for."""
    pssms: list[tuple[bytearray, list[list[int]]]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if line.startswith(">"):
            pssms.append((bytearray(), []))
        elif words := line.partition("#")[0].split():
            try:
                code, scores = PROTEIN.encoding[ord(words[0])], [int(word) for word in words[1:]]
            except (TypeError, ValueError, IndexError):
                code, scores = 0, []
            if (
                not pssms
                or code >= len(scheme.matrix)
                or len(scores) != RESIDUES
                or max(map(abs, scores)) > LARGEST_SCORE
            ):
                raise InputError(
                    f"--profile, line {number}: expected '>name', or below one a residue and {RESIDUES} whole scores "
                    f"within ±{LARGEST_SCORE}; found {quoted(line)}"
                )
            pssms[-1][0].append(code)
            pssms[-1][1].append(scores)
    by_query = {}
    for codes, rows in pssms:
        by_query[bytes(codes)] = table = scheme.matrix[np.frombuffer(codes, np.uint8)]
        table[:, _COLUMN_CODES] = np.array(rows).reshape(-1, RESIDUES)
        with_rare_letters(table)
    return by_query

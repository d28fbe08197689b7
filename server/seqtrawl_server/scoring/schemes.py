"""A matrix, gap costs and their statistics, from the options."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from seqtrawl_common.alphabets import DNA, Alphabet
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.options import ScoringOptions, SearchOptions
from seqtrawl_server.kernels.search.evalues import Statistics
from seqtrawl_server.kernels.search.pssm import GapCosts
from seqtrawl_server.scoring.karlin import ungapped_statistics
from seqtrawl_server.scoring.matrices import background, data_rows, load_matrix, match_mismatch

NO_GAPS = GapCosts(1 << 20, 1 << 20)
# Where no default is published, gaps cost as many bits as they do with BLOSUM62 and with 2/-3.
_GAP_BITS = {"protein": (5.0, 0.5), "dna": (4.6, 1.8)}


class Scheme(NamedTuple):
    matrix: Array
    costs: GapCosts
    statistics: Statistics
    ungapped: Statistics

    def raw(self, bits: float, gapped: bool = False) -> int:
        """A difference in bits as one in raw score."""
        return max(round(bits * math.log(2) / (self.statistics if gapped else self.ungapped).lambda_), 1)


def scheme_for(alphabet: Alphabet, options: ScoringOptions) -> Scheme:
    scores, no_gaps = None, isinstance(options, SearchOptions) and options.ungapped
    if not options.matrix and (alphabet is DNA or options.match or options.mismatch):
        scores = options.match or 2, options.mismatch or -3
    return _scheme(alphabet, options.matrix or "BLOSUM62", scores, options.gap_open, options.gap_extend, no_gaps)


@functools.lru_cache(maxsize=64)
def _scheme(
    alphabet: Alphabet,
    name: str,
    scores: tuple[int, int] | None,
    gap_open: int | None,
    gap_extend: int | None,
    no_gaps: bool,
) -> Scheme:
    matrix = frozen(match_mismatch(alphabet, *scores) if scores else load_matrix(name, alphabet))
    ungapped = ungapped_statistics(matrix, background(alphabet))
    if no_gaps:
        return Scheme(matrix, NO_GAPS, ungapped, ungapped)
    by_bits = [max(round(bits * math.log(2) / ungapped.lambda_), 1) for bits in _GAP_BITS[alphabet.name]]
    usual = usual_costs(alphabet, name, scores) or by_bits
    costs = GapCosts(int(usual[0]) if gap_open is None else gap_open, gap_extend or int(usual[1]))
    statistics = _published(_rows(alphabet, name, scores), costs, ungapped, 2 if scores and scores[0] == 2 else 1)
    if statistics is None:
        from seqtrawl_server.scoring.simulation import simulate

        statistics = simulate(matrix, background(alphabet), costs, ungapped)
    return Scheme(matrix, costs, statistics, ungapped)


def _rows(alphabet: Alphabet, name: str, scores: tuple[float, float] | None) -> list[list[float]]:
    key = f"{scores[0]:g}/{scores[1]:g}" if scores else name.upper()
    return [[*map(float, row[1:])] for row in data_rows(f"{alphabet.name}_statistics.tsv") if row[0] == key]


def usual_costs(alphabet: Alphabet, name: str, scores: tuple[float, float] | None) -> Sequence[float]:
    """BLAST's gap costs for this scoring, if it has any."""
    if scores in ((1, -2), (1, -3)) and alphabet is DNA:
        return 5, 2
    return [*_rows(alphabet, name, scores), []][0][:2]


def _published(rows: list[list[float]], costs: GapCosts, ungapped: Statistics, score_step: int) -> Statistics | None:
    for gap_open, gap_extend, *values in rows:
        if not values and costs.open >= gap_open and costs.extend >= gap_extend:
            return ungapped._replace(score_step=score_step)
        if (gap_open, gap_extend) != costs:
            continue
        lambda_, k, entropy, slope, *rest = values
        if len(rest) == 1:
            return Statistics(lambda_, k, entropy, slope, rest[0], score_step=score_step)
        (alpha, sigma, ungapped_slope, ungapped_alpha), gap = rest, 2 * (gap_open + gap_extend)
        variances = (alpha, gap * (ungapped_alpha - alpha)), (sigma, gap * (ungapped_alpha - sigma))
        return Statistics(lambda_, k, entropy, slope, gap * (ungapped_slope - slope), *variances)
    return None

"""One pair at a time: choose the method that the options and the sizes call for."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from seqtrawl_common.alignments import Alignment
from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import PairOptions
from seqtrawl_server.engines.align import matrices
from seqtrawl_server.engines.align.affine import Affine
from seqtrawl_server.engines.align.boxes import Path
from seqtrawl_server.engines.align.metrics import measure
from seqtrawl_server.kernels.align.problem import FREE_ENDS
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS, KIND_MASK
from seqtrawl_server.scoring.exact import GapFunction, fitting_codes, gap_costs, scores_for


class PairAligner:
    """Takes codes. Threads may share one."""

    def __init__(self, alphabet: Alphabet, options: PairOptions, gap_function: GapFunction | None = None) -> None:
        self.alphabet, self.options, self.gap_function = alphabet, options, gap_function
        self.scores = scores_for(alphabet, options)
        self.free = FREE_ENDS[options.mode]
        self.match_sets = fitting_codes(alphabet)
        general = gap_function or options.gap_log or options.gap_costs
        self.affine = None if general else Affine(self.scores, self.free, fewest_runs=bool(options.metric))
        self.sign = -1 if options.metric in ("edit", "hamming") else 1  # a distance is the opposite of a score
        self.whole = self.scores.scale == 1 and self.affine is not None

    def real(self, scaled: float) -> int | float:
        return self.sign * scaled if self.whole else self.scores.real(self.sign * scaled)

    def score(self, query: Array, target: Array, cancel: Array) -> float:
        """Scaled, and the higher the better."""
        if self.options.metric:
            return self.sign * measure(self.options.metric, query, target, self.match_sets, self.free, cancel)
        return self.affine.score(query, target, cancel) if self.affine else self._optima(query, target, cancel).score

    def best(self, query: Array, target: Array, count: int, cancel: Array) -> Iterator[Path]:
        if self.options.metric == "hamming":
            return iter(
                [
                    Path(
                        self.score(query, target, cancel),
                        0,
                        0,
                        np.array([query.size << KIND_BITS | ALIGNED], np.uint32),
                    )
                ]
            )
        if not self.affine:
            if count > 1:
                raise InputError("the k best local alignments need --gap-open and --gap-extend, not a gap function")
            return islice(self.optimal(query, target, cancel), 1)
        optimum = int(self.score(query, target, cancel)) if self.options.metric and not self.free else None
        return islice(self.affine.paths(query, target, cancel, optimum), count)

    def optimal(self, query: Array, target: Array, cancel: Array) -> Iterator[Path]:
        if self.options.metric == "hamming":
            return self.best(query, target, 1, cancel)
        return self._optima(query, target, cancel).paths()

    def count(self, query: Array, target: Array, cancel: Array) -> int:
        if self.options.metric == "hamming":
            return len(list(self.best(query, target, 1, cancel)))
        return self._optima(query, target, cancel).count()

    def to_alignment(self, path: Path, query: str, target: str) -> Alignment:
        row, column, upper, lower, cigar = path.query_start, path.target_start, [], [], []
        for operation in path.operations.tolist():
            kind, length = operation & KIND_MASK, operation >> KIND_BITS
            upper.append("-" * length if kind == DELETED else query[row : (row := row + length)])
            lower.append("-" * length if kind == INSERTED else target[column : (column := column + length)])
            cigar.append(f"{length}{'MID'[kind]}")
        places = path.query_start, row, path.target_start, column
        return Alignment(self.real(path.score), *places, "".join(cigar), "".join(upper), "".join(lower))

    def _optima(self, query: Array, target: Array, cancel: Array) -> matrices.Optima:
        matrices.check_size(query.size, target.size)
        costs = gap_costs(self.scores, self.options, self.gap_function, max(query.size, target.size))
        return matrices.Optima(query, target, self.scores.matrix, costs, self.free, cancel)

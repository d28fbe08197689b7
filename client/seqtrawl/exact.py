"""Exact alignment of two sequences or a few, and overlaps among many. None of it needs an index."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from seqtrawl import local
from seqtrawl.inputs import QuerySource, all_sequences, sequence_batches
from seqtrawl.option_files import with_file_contents
from seqtrawl.results import Results
from seqtrawl_common.alignments import Alignment, MultipleAlignment
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import AlignOptions, MsaOptions, OverlapOptions, PairOptions
from seqtrawl_common.jobs import Queries, Runner


class Aligner:
    """Aligns two sequences at a time: strings, or Biopython's Seq or SeqRecord. Threads may share one.

    The options are those of `seqtrawl align`: mode, metric, type, matrix, match, mismatch, gap_open, gap_extend,
    gap_log and gap_costs. `gap_function` gives the cost of a gap from its length, in place of the last four.
    """

    def __init__(self, *, gap_function: Callable[[int], float] | None = None, **options: Any) -> None:
        self._direct = local.aligner(PairOptions(**with_file_contents(PairOptions, options)), gap_function)

    def score(self, query: Any, target: Any) -> int | float:
        """The best score; with a metric, the distance or the length. It is faster than `align`."""
        return self._direct.score(query, target)

    def align(self, query: Any, target: Any) -> Alignment | None:
        """One optimal alignment; None where the best is to align nothing."""
        return next(self._direct.alignments(query, target, 1), None)

    def best(self, query: Any, target: Any, count: int) -> list[Alignment]:
        """Up to `count` local alignments that share no pair of letters, the best first."""
        if self._direct.options.mode != "local" or count < 1:
            raise InputError("the k best alignments are for mode='local', and k is from 1 up")
        return list(self._direct.alignments(query, target, count))

    def count(self, query: Any, target: Any) -> int:
        """How many alignments are optimal."""
        return self._direct.count(query, target)

    def all_optimal(self, query: Any, target: Any) -> Iterator[Alignment]:
        """Each of those, lazily."""
        return self._direct.alignments(query, target, None)

    def dot_plot(self, query: Any, target: Any, best: int = 1) -> str:
        """SVG, with the path of the best alignment, or of the `best` local ones."""
        return self._direct.dot_plot(query, target, best)


def aligning(runner: Callable[[Queries], Runner], queries: QuerySource, targets: QuerySource, given: Any) -> Results:
    options = AlignOptions(**with_file_contents(AlignOptions, given))
    return Results(runner(all_sequences(targets, "target")), options, functools.partial(sequence_batches, queries))


def align(queries: QuerySource, targets: QuerySource, **options: Any) -> Results:
    """Each query against each target, as `seqtrawl align` does it. Both are as the queries of `Database.match`."""
    return aligning(local.toolbox, queries, targets, options)


def overlap(reads: QuerySource, **options: Any) -> Results:
    """Every overlap of one read's end with another's. The options are min_length, error_rate, strand and threads."""
    return Results(local.toolbox(None), OverlapOptions(**options), functools.partial(sequence_batches, reads))


def msa(sequences: QuerySource, **options: Any) -> MultipleAlignment:
    """A multiple alignment. The options are method, memory, and the scoring of `Aligner` with affine gaps."""
    chosen = MsaOptions(**with_file_contents(MsaOptions, options))
    return local.multiple_alignment(all_sequences(sequences, "query", chosen), chosen)

"""One round of scored search: every context against every shard, then the ranking."""

from collections.abc import Callable, Iterator

import numpy as np

from seqtrawl_common.alphabets import AMBIGUOUS, CODES, DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import Notice, quoted
from seqtrawl_common.limits import MAX_EXHAUSTIVE_QUERY_LETTERS
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.search.circles import CircularSearch, across_origins
from seqtrawl_server.engines.search.contexts import Contexts, by_query, in_queries, make_pssm, wanted_strands
from seqtrawl_server.engines.search.keys import pair_keys
from seqtrawl_server.engines.search.seed_tables import tables_for
from seqtrawl_server.engines.search.seeding import choose_seeds, seed_notices
from seqtrawl_server.engines.search.sensitivity import plan
from seqtrawl_server.engines.shared.parallel import in_parallel
from seqtrawl_server.engines.shared.queries import Batch, part_of
from seqtrawl_server.engines.shared.results import Results, concatenated, copied, raise_if_cancelled, refused
from seqtrawl_server.engines.shared.shard_map import each_view
from seqtrawl_server.engines.shared.views import View, Windows, in_records, linear_views, window_view
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer, rounded_up, workspace
from seqtrawl_server.kernels.hits import HitBuffer
from seqtrawl_server.kernels.search.circles import correct_evalues
from seqtrawl_server.kernels.search.evalues import DatabaseSize
from seqtrawl_server.kernels.search.exhaustive import MIN_REGION, new_scanner, search_exhaustively
from seqtrawl_server.kernels.search.extension import new_aligner
from seqtrawl_server.kernels.search.fasta import fasta_search, new_ktuples
from seqtrawl_server.kernels.search.hsp_list import Significance
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.seed_extend import seed_and_extend
from seqtrawl_server.kernels.search.seeds import ranks_of
from seqtrawl_server.kernels.search.ungapped import new_seeder
from seqtrawl_server.scoring.matrices import background
from seqtrawl_server.scoring.schemes import scheme_for

_MAX_SEEDS = 1 << 22
_OPERATIONS = 1 << 24
_TAKEN_PAIRS = 1 << 23
_LETTERS_FOR_A_THREAD = 15_000
# Runs a kernel on a view for some contexts, and says how many it finished.
_Kernel = Callable[[View, Array, HitBuffer], int]


class TooManyAlignments(Exception):
    """A batch has more seeds or alignments than a thread may hold."""


def space_of(index: Index, aligned: Alphabet) -> DatabaseSize:
    return DatabaseSize(index.letters // (1 if aligned is index.alphabet else 3), index.record_count)


def identities(hits: Array, gaps: Array) -> Array:
    """In percent, with each hit's gaps counted as this many columns."""
    return 100 * hits["matches"].astype(float) / np.maximum(hits["matches"] + hits["mismatches"] + gaps, 1)


def reach_blat_score(hits: Array, aligned: Alphabet, least: int) -> Array:
    if not least:
        return np.ones(hits.size, bool)
    return hits["matches"] * (1 if aligned is DNA else 2) - hits["mismatches"] - hits["gap_opens"] >= least


def in_halves(
    batch: Batch, spans: list[tuple[int, int]], search: Callable[[Batch], Results], cause: str
) -> Iterator[Results]:
    """Search these spans of the batch. One with too many alignments is halved, down to the query at fault."""
    waiting = spans[::-1]
    while waiting:
        first, last = waiting.pop()
        try:
            results = search(part_of(batch, first, last))
        except TooManyAlignments:
            if last - first > 1:
                waiting += [((first + last) // 2, last), (first, (first + last) // 2)]
                continue
            results = refused(batch.names[first], cause)
        results.hits["query"] += first
        yield results


class Round:
    def __init__(self, index: Index, options: SearchOptions, aligned: Alphabet, held_hits: int, for_pssm: bool) -> None:
        self.index, self.options, self.aligned, self.held_hits = index, options, aligned, held_hits
        self.scheme = scheme_for(aligned, options)
        self.letters = index.letters * (1 if aligned is index.alphabet else 2)  # with all six frames
        self.plan = plan(options, aligned, self.scheme, self.letters, for_pssm)
        self.views = linear_views(index, aligned is not index.alphabet)
        corrected = aligned is PROTEIN and not options.no_composition
        self.significance = Significance(
            statistics=self.scheme.statistics,
            space=space_of(index, aligned),
            evalue=max(
                options.evalue, options.inclusion_evalue if options.iterations > 1 or options.keep_profiles else 0
            ),
            standard_lambda=self.scheme.ungapped.lambda_ if corrected else 0.0,
            background=background(aligned),
            unknown=AMBIGUOUS if aligned is DNA else PROTEIN.code("X"),
        )

    def run(self, batch: Batch, contexts: Contexts, position_scores: Array | None, cancel: Array) -> Results:
        """All significant hits, in no order."""
        options, lengths = self.options, contexts.lengths
        query_ranks = ranks_of(contexts.codes, self.aligned.ranks)
        short = lengths[:: contexts.each] < self.plan.shortest
        exact = short.repeat(contexts.each) | (options.sensitivity == "exhaustive")
        starts, notices = np.zeros(contexts.codes.size, bool), []
        if not exact.all():
            seeds = choose_seeds(
                contexts, query_ranks, self.aligned, self.plan, options, self.index, self.views, self.letters, cancel
            )
            starts = seeds.starts
            seedless = by_query(starts, contexts) + seeds.frequent == 0
            exact |= np.repeat(seedless, contexts.each) & (lengths <= MAX_EXHAUSTIVE_QUERY_LETTERS)
            notices = seed_notices(seeds, batch, ~exact[:: contexts.each])
        pssm = make_pssm(contexts, self.scheme.matrix, starts, position_scores)
        wanted = wanted_strands(contexts, options.strand)
        seeded = np.flatnonzero(wanted & ~exact)
        numbers = seeded[lengths[seeded].argsort(kind="stable")], np.flatnonzero(wanted & exact)  # to share cutoffs
        parts = list[Results]()
        inexact = set[int]()
        for some, more in each_view(self.index, self._in_view, self.views, pssm, query_ranks, *numbers, cancel=cancel):
            parts, inexact = self._within_room(parts + some), inexact | more
        results = concatenated(parts)
        if self.index.circular.size:
            results = self._round_circles(results, pssm, query_ranks, wanted, exact, inexact, cancel)
        for name in (batch.names[query] for query in sorted({number // contexts.each for number in inexact})):
            notices.append(Notice("cut", f"query {quoted(name)}: an alignment is too large to trace exactly", name))
        in_queries(results, contexts, batch)
        if options.strand != "both" and contexts.each == 1:
            results = results.taking((results.hits["strand"] > 0) == (options.strand == "plus"))
        return results._replace(notices=notices)

    def _round_circles(
        self,
        linear: Results,
        pssm: Pssm,
        query_ranks: Array,
        wanted: Array,
        exact: Array,
        inexact: set[int],
        cancel: Array,
    ) -> Results:
        """`wanted` and `exact` are by context. Adds to `inexact`."""
        translated, exhaustive = self.aligned is not DNA, self.options.sensitivity == "exhaustive"
        by_kmers = self.options.seeding == "words" and not exhaustive

        def search(windows: Windows, numbers: Array) -> Results:
            view, scanned = window_view(self.index, windows, translated, by_kmers), exact[numbers]
            parts, more = self._in_view(view, pssm, query_ranks, numbers[~scanned], numbers[scanned], cancel)
            inexact.update(more)
            results = concatenated(parts)
            if self.scheme.statistics.variance[0]:
                correct_evalues(self.scheme.statistics, self.significance.space, results.hits)
            return results.taking(results.hits["evalue"] <= self.significance.evalue)

        step = 3 if translated else 1
        circular = CircularSearch(self.index, search, np.diff(pssm.starts) - 1, step, unit=step)
        return across_origins(circular, linear, np.flatnonzero(wanted), None if exhaustive else np.empty(0, np.int64))

    def _within_room(self, parts: list[Results]) -> list[Results]:
        if sum(part.hits.size for part in parts) > self.held_hits:
            raise TooManyAlignments
        return parts

    def _in_view(
        self, view: View, pssm: Pssm, query_ranks: Array, seeded: Array, exact: Array, cancel: Array
    ) -> tuple[list[Results], set[int]]:
        """The hits of both kinds of context, and the contexts that have an inexact alignment."""
        kernels, inexact = [(self._seeded(pssm, query_ranks, cancel), seeded)], set[int]()
        if exact.size:
            kernel, inexact = self._exhaustive(pssm, int(np.diff(pssm.starts)[exact].max()) - 1, cancel)
            kernels.append((kernel, exact))
        # Contexts are independent, so those of a long query can have a thread each.
        long = np.diff(pssm.starts) > _LETTERS_FOR_A_THREAD
        tasks = [(kernel, numbers[~long[numbers]]) for kernel, numbers in kernels]
        tasks += [(kernel, one) for kernel, numbers in kernels for one in numbers[long[numbers], None]]
        found = in_parallel(
            lambda task: self._run_kernel(view, task[0], task[1], cancel), [one for one in tasks if one[1].size]
        )
        return self._within_room([part for parts in found for part in parts]), inexact

    def _run_kernel(self, view: View, kernel: _Kernel, waiting: Array, cancel: Array) -> list[Results]:
        parts, out = list[Results](), workspace(new_hit_buffer, self.held_hits, _OPERATIONS)
        while waiting.size:
            done, results = kernel(view, waiting, out), copied(out)
            raise_if_cancelled(cancel)
            if not done:
                raise TooManyAlignments
            results = in_records(results.taking(results.hits["evalue"] <= self.significance.evalue), view, self.index)
            parts, waiting = self._within_room([*parts, results]), waiting[done:]
        return parts

    def _seeded(self, pssm: Pssm, query_ranks: Array, cancel: Array) -> _Kernel:
        length, seeding, extension = rounded_up(pssm.codes.size, 1 << 15), self.plan.seeding, self.plan.extension
        seed_pssm = pssm._replace(scores=np.concatenate([self.plan.seed_matrix.ravel(), pssm.scores[CODES * CODES :]]))

        def run(view: View, numbers: Array, out: HitBuffer) -> int:
            aligner = workspace(new_aligner, length, rounded_up(pssm.scores.size // CODES, 4096), self.held_hits)
            if self.options.seeding == "words":
                seeder, tables = workspace(new_seeder, _MAX_SEEDS), tables_for(view.shard, self.plan.spaced, pssm.codes)
                return seed_and_extend(
                    view.shard,
                    pssm,
                    seed_pssm,
                    query_ranks,
                    numbers,
                    seeding,
                    tables,
                    extension,
                    self.significance,
                    seeder,
                    aligner,
                    out,
                    cancel,
                )
            tuples = workspace(new_ktuples, length, len(self.aligned.core) ** seeding.length)
            return fasta_search(
                view.shard,
                pssm,
                query_ranks,
                numbers,
                seeding.length,
                extension,
                self.significance,
                tuples,
                aligner,
                out,
                cancel,
            )

        return run

    def _exhaustive(self, pssm: Pssm, longest: int, cancel: Array) -> tuple[_Kernel, set[int]]:
        """The set fills, as the kernel runs, with the contexts that have an inexact alignment."""
        length, inexact = rounded_up(pssm.codes.size, 1 << 15), set()
        max_span = longest * (1 + int(pssm.scores.max()) // self.scheme.costs.extend + 1)
        sizes = (
            length,
            rounded_up(pssm.scores.size // CODES, 4096),
            self.held_hits,
            rounded_up(2 * max_span + 2 * MIN_REGION, 1 << 17),
        )

        def run(view: View, numbers: Array, out: HitBuffer) -> int:
            aligner, scanner = workspace(new_aligner, *sizes, _TAKEN_PAIRS), workspace(new_scanner, length, _MAX_SEEDS)
            done = search_exhaustively(
                view.shard, pssm, numbers, self.plan.extension, self.significance, scanner, aligner, out, cancel
            )
            inexact.update(numbers[:done][scanner.inexact[numbers[:done]]].tolist())
            return done

        return run, inexact


def ranked(results: Results) -> tuple[Results, Array]:
    """Hits in their final order, and the rank of each one's target for its query.

    Targets go by their best hit's E-value, then its bit score, then their order in the database. A target's hits go
    by E-value, bit score, place in the target, place in the query, strand and frames.
    """
    hits = results.hits
    fields = ("target_frame", "query_frame", "query_end", "query_start", "target_end", "target_start")
    ties = [-hits["strand"], *(hits[field] for field in fields)]
    order = np.lexsort((*ties, hits["target"], -hits["bit_score"], hits["evalue"], hits["query"]))
    queries = hits["query"][order].astype(np.int64)
    _, firsts, groups = np.unique(pair_keys(queries, hits["target"][order]), return_index=True, return_inverse=True)
    regrouped = np.argsort(firsts[groups], kind="stable")
    leaders = np.sort(firsts)
    ranks = np.searchsorted(leaders, firsts[groups][regrouped]) - np.searchsorted(queries[leaders], queries[regrouped])
    return results.taking(order[regrouped]), ranks

"""`splice`: transcripts and proteins on a genome, as one stitched alignment a locus."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import AMBIGUOUS, DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_SPLICE_QUERY_LETTERS
from seqtrawl_common.options import SpliceOptions
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.translation import codon_table
from seqtrawl_server.engines.search.circles import CircularSearch, across_origins, pairs_of
from seqtrawl_server.engines.search.contexts import in_queries, lay_out, lower_case, make_pssm, wanted_strands
from seqtrawl_server.engines.search.round import identities, in_halves, reach_blat_score, space_of
from seqtrawl_server.engines.shared.queries import Batch, accept
from seqtrawl_server.engines.shared.results import Results, concatenated, copied, raise_if_cancelled, ranks_within
from seqtrawl_server.engines.shared.shard_map import each_view
from seqtrawl_server.engines.shared.views import View, Windows, linear_views, on_circles, window_view
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer, rounded_up, workspace
from seqtrawl_server.engines.splice.loci import Locator, Loci
from seqtrawl_server.kernels.search.evalues import assign_evalues
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.seeds import ranks_of
from seqtrawl_server.kernels.splice.loci import cut_tails, keep_best_per_locus
from seqtrawl_server.kernels.splice.model import SpliceModel
from seqtrawl_server.kernels.splice.proteins import align_proteins, new_protein_aligner
from seqtrawl_server.kernels.splice.transcripts import align_transcripts, new_splicer
from seqtrawl_server.scoring.matrices import background
from seqtrawl_server.scoring.schemes import scheme_for
from seqtrawl_server.scoring.sites import OTHER_BITS, site_scores, site_words

_LONG_GAP_BITS, _END_BONUS_BITS = 26, 4
_MIN_IDENTITY = {"dna": 80.0, "protein": 25.0}
_HITS, _OPERATIONS = 1 << 14, 1 << 21
_TOO_MANY = "has more seeds than a thread may hold; lower --max-word-count, mask its repeats, or split it"


class SpliceEngine:
    def __init__(self, index: Index, options: SpliceOptions, alphabet: Alphabet, aligned: Alphabet) -> None:
        if index.alphabet is not DNA:
            raise InputError(f"splice places queries on a genome, and {index.name} holds proteins; use `search`")
        self.index, self.options, self.alphabet, self.aligned = index, options, alphabet, aligned
        self.genetic_code = options.genetic_code or index.genetic_code or 1
        self.scheme = scheme = scheme_for(aligned, options)
        self.locator = Locator(index, options, alphabet, aligned, scheme)
        per_bit = math.log(2) / scheme.ungapped.lambda_
        self.model = SpliceModel(
            step=1 if aligned is DNA else 3,
            codons=np.empty((0, 0, 0), np.uint8) if aligned is DNA else codon_table(self.genetic_code),
            costs=scheme.costs,
            long_gap=scheme.raw(_LONG_GAP_BITS),
            per_bit=per_bit,
            per_letter=round(float(background(aligned) @ scheme.matrix.diagonal())),
            end_bonus=scheme.raw(_END_BONUS_BITS),
            max_intron=options.max_intron,
            sites=site_scores(per_bit),
            no_site=round(OTHER_BITS * per_bit),
            unknown=AMBIGUOUS if aligned is DNA else PROTEIN.code("X"),
        )

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        return accept(queries, self.alphabet, 1, MAX_SPLICE_QUERY_LETTERS[self.alphabet.name])

    def most_edits(self, batch: Batch) -> Array:
        raise InputError("--count is for the complete searches, not for `splice`")

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        return in_halves(batch, [(0, len(batch.names))], lambda some: self._place(some, cancel), _TOO_MANY)

    def _place(self, batch: Batch, cancel: Array) -> Results:
        contexts = lay_out(batch, lower_case(batch, self.options.mask), self.aligned, self.genetic_code)
        bodies = np.array([contexts.starts[:-1], contexts.starts[1:] - 1]).T.copy()
        if self.aligned is DNA:
            cut_tails(contexts.codes, bodies)
        query_ranks = ranks_of(contexts.codes, self.aligned.ranks)
        loci, inputs = self.locator.locate(batch, contexts, bodies, query_ranks, self.model, cancel)
        pssm = make_pssm(contexts, self.scheme.matrix, loci.rare, None)
        aligning = pssm, bodies, query_ranks, int(contexts.lengths.max()), self.model

        def in_windows(windows: Windows, numbers: Array) -> Results:
            view = window_view(self.index, windows, self.aligned is not DNA, sort=True)
            found = self.locator.in_windows(view, numbers, loci, inputs, self.model, cancel)
            bases = window_view(self.index, windows, False, sort=False) if view.translated else view
            results = _align_in(bases, *aligning, found, cancel)
            on_circles(results.hits, windows, self.index)
            return self._significant(results, found.complete)

        records = loci.chains["record"]
        views = [view for view in linear_views(self.index, False) if _inside(view, records).any()]
        results = concatenated(list(each_view(self.index, _align_in, views, *aligning, loci, cancel=cancel)))
        complete = [loci.complete[:0], *(loci.complete[_inside(view, records)] for view in views)]
        results = self._significant(results, np.concatenate(complete))
        if self.index.circular.size:
            circular = CircularSearch(
                self.index, in_windows, contexts.lengths, self.model.step, 1, self.options.max_intron
            )
            numbers = np.flatnonzero(wanted_strands(contexts, self.options.strand))
            results = across_origins(circular, results, numbers, pairs_of(inputs.crossing))
        in_queries(results, contexts, batch)
        results = _ranked(results.taking(self._good(results.hits)))
        keep_best_per_locus(results.hits, results.operations, kept := np.empty(results.hits.size, bool))
        results = results.taking(kept)
        ranks, most = ranks_within(results.hits["query"]), self.options.max_hits
        over = np.bincount(results.hits["query"], minlength=len(batch.names)) > most
        return results.taking(ranks < most)._replace(notices=_notices(batch, loci, over, most))

    def _significant(self, results: Results, complete: Array) -> Results:
        """There is a hit for each chain, and `complete` says whether the complete engine found it."""
        hits = results.hits
        assign_evalues(self.scheme.statistics, space_of(self.index, self.aligned), hits)
        significant = complete | (hits["evalue"] <= self.options.evalue)
        return results.taking(significant & (hits["query_end"] > hits["query_start"]))

    def _good(self, hits: Array) -> Array:
        options = self.options
        least = _MIN_IDENTITY[self.aligned.name] if options.min_identity is None else options.min_identity
        return (identities(hits, hits["gap_opens"]) >= least) & reach_blat_score(hits, self.aligned, options.min_score)


def _inside(view: View, records: Array) -> Array:
    return (view.first_record <= records) & (records < view.first_record + view.shard.starts.size - 1)


def _align_in(
    view: View,
    pssm: Pssm,
    bodies: Array,
    query_ranks: Array,
    longest: int,
    model: SpliceModel,
    loci: Loci,
    cancel: Array,
) -> Results:
    rows, out = rounded_up(longest, 1 << 15), workspace(new_hit_buffer, _HITS, _OPERATIONS)
    if model.step == 1:
        splicer = workspace(new_splicer, rows)
        splicer = splicer._replace(microexons=splicer.microexons._replace(query_ranks=query_ranks, rare=pssm.seeding))
        align = functools.partial(align_transcripts, view.shard, pssm, bodies, model, splicer)
    else:
        aligner = workspace(new_protein_aligner, rows)
        align = functools.partial(align_proteins, view.shard, pssm, model, site_words(model.per_bit), aligner)
    waiting, parts = loci.chains[_inside(view, loci.chains["record"])], []
    waiting["record"] -= view.first_record
    while waiting.size:
        done = align(waiting, loci.anchors, out, cancel)
        parts.append(copied(out))
        raise_if_cancelled(cancel)
        parts[-1].hits["target"] += view.first_record
        waiting = waiting[done:]
    return concatenated(parts)


def _ranked(results: Results) -> Results:
    hits = results.hits
    places = (hits[field] for field in ("query_frame", "query_end", "query_start", "target_end", "target_start"))
    return results.taking(np.lexsort((-hits["strand"], *places, hits["target"], -hits["score"], hits["query"])))


def _notices(batch: Batch, loci: Loci, over: Array, most: int) -> list[Notice]:
    notices = []
    for query in np.flatnonzero(over | loci.crowded | (loci.frequent > 0)).tolist():
        causes = [
            f"{loci.frequent[query]:,} over-frequent words did not seed (--max-word-count 0 uses them)"
            * bool(loci.frequent[query]),
            "it has more loci than the best ones that were aligned" * bool(loci.crowded[query]),
            f"it has more hits than --max-hits {most}" * bool(over[query]),
        ]
        name = batch.names[query]
        notices.append(Notice("cut", f"query {quoted(name)}: {'; '.join(filter(None, causes))}", name))
    return notices

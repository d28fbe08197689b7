"""`splice`: transcripts and proteins on a genome, as one stitched alignment a locus."""

import math
from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import AMBIGUOUS, DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_SPLICE_QUERY_LETTERS
from seqtrawl_common.options import SpliceOptions
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.translation import codon_table
from seqtrawl_server.engines.contexts import Contexts, in_queries, lay_out, lower_case, make_profile
from seqtrawl_server.engines.loci import Locator, Loci
from seqtrawl_server.engines.queries import Batch, accept
from seqtrawl_server.engines.results import Results, concatenated, copied, raise_if_cancelled, ranks_within
from seqtrawl_server.engines.scored import identities, in_halves, reach_blat_score, space_of
from seqtrawl_server.engines.spreading import each_view
from seqtrawl_server.engines.views import View, linear_views
from seqtrawl_server.engines.workspaces import new_hit_buffer, rounded_up, workspace
from seqtrawl_server.kernels.search.evalues import judge_hits
from seqtrawl_server.kernels.search.profile import Profile
from seqtrawl_server.kernels.search.seeds import spelling_of
from seqtrawl_server.kernels.splice.aligning import align_chains, new_splicer
from seqtrawl_server.kernels.splice.loci import cut_tails, judge_loci
from seqtrawl_server.kernels.splice.model import Model
from seqtrawl_server.scoring.matrices import background
from seqtrawl_server.scoring.schemes import scheme_for
from seqtrawl_server.scoring.sites import OTHER_BITS, site_scores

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
        self.model = Model(
            step=1 if aligned is DNA else 3,
            codons=frozen(np.empty((0, 0, 0), np.uint8)) if aligned is DNA else codon_table(self.genetic_code),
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
        spelling = spelling_of(contexts.codes, self.aligned.ranks)
        loci = self.locator.locate(batch, contexts, bodies, spelling, self.model, cancel)
        results, complete = self._align(contexts, bodies, spelling, loci, cancel)
        judge_hits(self.scheme.statistics, space_of(self.index, self.aligned), results.hits)
        in_queries(results, contexts, batch)
        results = _ranked(results.taking(self._good(results.hits, complete)))
        judge_loci(results.hits, results.operations, kept := np.empty(results.hits.size, bool))
        results = results.taking(kept)
        ranks, most = ranks_within(results.hits["query"]), self.options.max_hits
        over = np.bincount(results.hits["query"], minlength=len(batch.names)) > most
        return results.taking(ranks < most)._replace(notices=_notices(batch, loci, over, most))

    def _align(
        self, contexts: Contexts, bodies: Array, spelling: Array, loci: Loci, cancel: Array
    ) -> tuple[Results, Array]:
        """A hit for each chain, and whether the complete engine found it."""
        profile, records = make_profile(contexts, self.scheme.matrix, loci.rare, None), loci.chains["record"]
        views = [view for view in linear_views(self.index, False) if _inside(view, records).any()]
        longest = int(contexts.lengths.max())
        parts = each_view(
            self.index, _align_in, views, profile, bodies, spelling, longest, self.model, loci, cancel=cancel
        )
        flags = [loci.complete[:0], *(loci.complete[_inside(view, records)] for view in views)]
        return concatenated(list(parts)), np.concatenate(flags)

    def _good(self, hits: Array, complete: Array) -> Array:
        options = self.options
        least = _MIN_IDENTITY[self.aligned.name] if options.min_identity is None else options.min_identity
        good = (complete | (hits["evalue"] <= options.evalue)) & (identities(hits, hits["gap_opens"]) >= least)
        good &= hits["query_end"] > hits["query_start"]
        return good & reach_blat_score(hits, self.aligned, options.min_score)


def _inside(view: View, records: Array) -> Array:
    return (view.first_record <= records) & (records < view.first_record + view.shard.starts.size - 1)


def _align_in(
    view: View, profile: Profile, bodies: Array, spelling: Array, longest: int, model: Model, loci: Loci, cancel: Array
) -> Results:
    work, out = workspace(new_splicer, rounded_up(longest, 1 << 15)), workspace(new_hit_buffer, _HITS, _OPERATIONS)
    work = work._replace(looker=work.looker._replace(spelling=spelling, rare=profile.seeding))
    waiting, parts = loci.chains[_inside(view, loci.chains["record"])], []
    waiting["record"] -= view.first_record
    while waiting.size:
        done = align_chains(view.shard, profile, bodies, model, waiting, loci.links, work, out, cancel)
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

"""`search`: the BLAST family, from seeds or by exact Smith-Waterman, in one round or with a PSSM in several."""

from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_EXHAUSTIVE_QUERY_LETTERS, MAX_SEARCH_QUERY_LETTERS
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.search.contexts import lay_out, lower_case
from seqtrawl_server.engines.search.keys import pair_keys
from seqtrawl_server.engines.search.round import Round, identities, in_halves, ranked, reach_blat_score
from seqtrawl_server.engines.shared.hit_sequences import aligned_rows
from seqtrawl_server.engines.shared.queries import Batch, accept
from seqtrawl_server.engines.shared.results import Results, ranks_within, refused
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.scoring.pssm import ABSENT, GAPPED, build_pssm, read_pssms, write_pssm

_MAX_STACK_CELLS = 1 << 26
_TOO_MANY = (
    "has more seeds or alignments than the limit of {:,} allows; lower --evalue or --max-word-count, "
    "mask its repeats, or split it"
)


class SearchEngine:
    def __init__(
        self, index: Index, options: SearchOptions, alphabet: Alphabet, aligned: Alphabet, held_hits: int
    ) -> None:
        if options.translate and not alphabet is index.alphabet is DNA:
            raise InputError(
                "--translate compares DNA with DNA; without it, DNA and protein are compared as proteins anyway"
            )
        if options.strand == "minus" and alphabet is index.alphabet is PROTEIN:
            raise InputError("--strand minus: proteins have one strand")
        self.uses_pssm = bool(options.iterations > 1 or options.profile or options.keep_profiles)
        if self.uses_pssm and alphabet is not PROTEIN:
            raise InputError("--iterations and profiles are for protein queries, and these are DNA")
        self.index, self.options, self.alphabet, self.aligned = index, options, alphabet, aligned
        self.genetic_code = options.genetic_code or index.genetic_code or 1
        self.round = Round(index, options, aligned, held_hits, for_pssm=False)
        self.pssm_round = Round(index, options, aligned, held_hits, for_pssm=True) if self.uses_pssm else self.round
        self.saved_pssms = read_pssms(options.profile, self.round.scheme) if options.profile else None

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        exhaustive = self.options.sensitivity == "exhaustive"
        longest = MAX_EXHAUSTIVE_QUERY_LETTERS if exhaustive else MAX_SEARCH_QUERY_LETTERS[self.alphabet.name]
        return accept(queries, self.alphabet, 1, longest)

    def most_edits(self, batch: Batch) -> Array:
        raise InputError("--count is for the complete searches, not for `search`")

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        count = len(batch.names)
        spans = [(query, query + 1) for query in range(count)] if self.uses_pssm else [(0, count)]
        return in_halves(batch, spans, lambda some: self._search(some, cancel), _TOO_MANY.format(self.round.held_hits))

    def _search(self, batch: Batch, cancel: Array) -> Results:
        return self._best_targets(
            self._iterate(batch, cancel) if self.uses_pssm else self._once(batch, None, cancel), batch
        )

    def _once(self, batch: Batch, position_scores: Array | None, cancel: Array) -> Results:
        contexts = lay_out(batch, lower_case(batch, self.options.mask), self.aligned, self.genetic_code)
        return (self.round if position_scores is None else self.pssm_round).run(
            batch, contexts, position_scores, cancel
        )

    def _best_targets(self, results: Results, batch: Batch) -> Results:
        options, hits = self.options, results.hits
        good = (hits["evalue"] <= options.evalue) & (identities(hits, hits["gaps"]) >= options.min_identity)
        good &= 100.0 * (hits["query_end"] - hits["query_start"]) >= options.min_coverage * hits["query_length"]
        results, ranks = ranked(results.taking(good & reach_blat_score(hits, self.aligned, options.min_score)))
        queries, most = results.hits["query"].astype(np.int64), options.max_targets
        each, within = options.max_per_target or self.round.held_hits, ranks_within(pair_keys(queries, ranks))
        cut = [
            Notice("cut", f"query {quoted(name)} has more {what}", name)
            for over, what in (
                (ranks == most, f"targets than --max-targets {most}"),
                ((within == each) & (ranks < most), f"hits on a target than --max-per-target {each}"),
            )
            for name in (batch.names[query] for query in dict.fromkeys(queries[over].tolist()))
        ]
        numbers = {name: number for number, name in enumerate(batch.names)}
        notices = sorted([*results.notices, *cut], key=lambda notice: numbers[notice.query])
        return results.taking((ranks < most) & (within < each))._replace(notices=notices)

    def _iterate(self, batch: Batch, cancel: Array) -> Results:
        """Search with one query until a round includes no new target. Gives the last round's hits."""
        options, scheme, query = self.options, self.round.scheme, batch.codes
        scores = None if self.saved_pssms is None else self.saved_pssms.get(query.tobytes())
        if self.saved_pssms is not None and scores is None:
            return refused(
                batch.names[0], "has no profile in --profile, which is for the very sequence it was made from"
            )
        included: set[int] = set()
        for number in range(1, options.iterations + 1):
            results = self._once(batch, scores, cancel)
            good = ranked(results.taking(results.hits["evalue"] <= options.inclusion_evalue))[0]
            targets = set(good.hits["target"].tolist())
            if targets <= included or (number == options.iterations and options.iterations > 1):
                break
            if options.iterations > 1 or scores is None:
                scores = build_pssm(query, self._stack(batch, good), scheme)
            included |= targets
        if not options.keep_profiles:
            return results
        return results._replace(
            profiles=write_pssm(batch.names[0], query, scheme.matrix[query] if scores is None else scores)
        )

    def _stack(self, batch: Batch, good: Results) -> Array:
        """A row a hit, the best first, with the target's residue under each of the query's."""
        hits = good.hits[: _MAX_STACK_CELLS // batch.codes.size]
        rows, _ = aligned_rows(self.index, PROTEIN, batch, self.genetic_code, hits, good.operations)
        spans = hits["query_end"] - hits["query_start"]
        columns = np.arange(spans.sum()) + np.repeat(hits["query_start"] - (np.cumsum(spans) - spans), spans)
        stack = np.full((hits.size, batch.codes.size), ABSENT, np.uint8)
        stack[np.repeat(np.arange(hits.size), spans), columns] = np.minimum(rows[1, rows[0] != GAP], GAPPED)
        return stack

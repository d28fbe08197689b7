"""Where a query may lie on a genome: chains of seeds, and what the complete engine finds."""

import math
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA, SEPARATOR, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.limits import MAX_LOCI, MAX_MATCH_QUERY_LETTERS
from seqtrawl_common.options import MatchOptions, SpliceOptions
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.suffix_array import choose_kmer_length
from seqtrawl_server.engines.match.engine import MatchEngine
from seqtrawl_server.engines.search.contexts import Contexts, by_query, kmer_starts, make_pssm, wanted_strands
from seqtrawl_server.engines.search.keys import first_of, pair_keys
from seqtrawl_server.engines.search.round import TooManyAlignments
from seqtrawl_server.engines.search.seeding import core_letters, frequent_kmers
from seqtrawl_server.engines.shared.queries import Batch, pack
from seqtrawl_server.engines.shared.results import NO_RESULTS, concatenated, raise_if_cancelled, ranks_within
from seqtrawl_server.engines.shared.shard_map import each_view
from seqtrawl_server.engines.shared.views import View, Windows, linear_views
from seqtrawl_server.engines.shared.workspaces import workspace
from seqtrawl_server.kernels.search.layout import keep_every_nth
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.kernels.search.ungapped import new_seeder
from seqtrawl_server.kernels.search.ungapped_prefilter import NO_MASK_TABLE, match_mask_table
from seqtrawl_server.kernels.splice.chains import ANCHOR, CHAIN, ChainParameters, find_chains, new_chainer, new_chains
from seqtrawl_server.kernels.splice.microexons import MICROEXON_KMER
from seqtrawl_server.kernels.splice.model import SpliceModel
from seqtrawl_server.scoring.schemes import Scheme

_MAX_ANCHORS, _CHAINS = 1 << 22, 1 << 20
_STRIDE = 4
_LEAST_CAP, _CAP_OVER_CHANCE = 16, 8
_COPIED_SHARE = 0.3  # of a query's k-mers
_PROTEIN_KMER, _THRESHOLD_BITS, _BITS_A_LETTER = 6, 14.2, 1.3
_X_DROP_BITS = 10
# Beyond log2 of the genome's letters, for an anchor; and of that times the query's, for a chain.
_TRIGGER_BITS, _CHAIN_BITS = {"dna": 3, "protein": -2}, -2
# Of the query's best chain's score: what earns a microexon search.
_THOROUGH_SHARE = 0.6
# Any other chain is aligned only if it scores this much and is among the query's best so many. Unless a least score is
# asked for, it must have a share of the best's too.
_LESSER_BITS, _LESSER_LOCI, _LESSER_SHARE = 50, 25, 0.05
_SMALLEST_GENOME = 1 << 20
_NO_CHAINS = np.empty(0, CHAIN), np.empty(0, ANCHOR)
# A shorter query may have no whole seed, so the complete engine looks for it with one edit in ten letters.
_SHORT = {"dna": 40, "protein": 20}


class Loci(NamedTuple):
    chains: Array
    anchors: Array
    complete: Array  # by chain: whether the complete engine found it
    rare: Array  # by position: whether a k-mer of the microexon search that starts there is safe to look up
    frequent: Array  # by query: the k-mers that did not seed
    crowded: Array  # by query: whether it has more loci than these


class ChainInputs(NamedTuple):
    """What it takes to find a batch's chains again, in windows on circles."""

    pssm: Pssm
    query_ranks: Array
    parameters: ChainParameters
    each: int  # contexts a query
    best: Array  # by query: the score of its best chain so far
    crossing: Array  # the complete engine's hits across origins, by context


class _WholeQueries(MatchEngine):
    def most_edits(self, batch: Batch) -> Array:
        return np.where(batch.lengths < _SHORT[self.alphabet.name], batch.lengths // 10, 0)


class Locator:
    def __init__(self, index: Index, options: SpliceOptions, alphabet: Alphabet, aligned: Alphabet, scheme: Scheme):
        self.index, self.options, self.aligned, self.scheme = index, options, aligned, scheme
        self.views = linear_views(index, aligned is not DNA)
        self.letters = max(index.letters * (1 if aligned is DNA else 2), _SMALLEST_GENOME)
        self.trigger = scheme.raw(math.log2(self.letters) + _TRIGGER_BITS[aligned.name])
        table = choose_kmer_length(self.letters, len(aligned.core))
        if aligned is DNA:
            scores = scheme.matrix[DNA.code("A"), [DNA.code("A"), DNA.code("C")]].tolist()
            self.seeding = Seeding(
                max(table + 1, MICROEXON_KMER),
                0,
                self.trigger,
                NO_MASK_TABLE if options.matrix else match_mask_table(*scores),
            )
        else:
            kmer = min(max(table, _PROTEIN_KMER - 1), _PROTEIN_KMER)
            threshold = scheme.raw(_THRESHOLD_BITS - _BITS_A_LETTER * (_PROTEIN_KMER - kmer))
            self.seeding = Seeding(kmer, threshold, self.trigger - scheme.raw(2), NO_MASK_TABLE)
        exact = MatchOptions(k=0, strand=options.strand, max_hits=MAX_LOCI + 1)
        self.whole = _WholeQueries(index, exact, alphabet) if alphabet is aligned else None

    def locate(
        self, batch: Batch, contexts: Contexts, bodies: Array, query_ranks: Array, model: SpliceModel, cancel: Array
    ) -> tuple[Loci, ChainInputs]:
        trimmed = contexts._replace(codes=_without_tails(contexts, bodies))
        seeds, frequent = self._seeds(trimmed, query_ranks, cancel)
        least = (np.log2(self.letters * np.maximum(contexts.lengths, 1.0)) + _CHAIN_BITS) * model.per_bit
        parameters = ChainParameters(self.seeding, self.scheme.raw(_X_DROP_BITS), self.trigger, least.astype(np.int64))
        pssm, parts = make_pssm(trimmed, self.scheme.matrix, seeds, None), [_NO_CHAINS]
        numbers = np.flatnonzero(wanted_strands(contexts, self.options.strand))
        for some in each_view(
            self.index, _chains_in, self.views, pssm, query_ranks, numbers, parameters, model, cancel=cancel
        ):
            parts += some
            _check_room(parts)
        whole = self._whole_queries(batch, contexts, cancel)
        crossing = whole["target_end"] > whole["target_length"]
        chains, anchors, complete = self._together(parts, whole[~crossing], pssm, contexts.each)
        queries, best = chains["context"] // contexts.each, np.zeros(len(batch.names), np.int64)
        np.maximum.at(best, queries, chains["score"])
        order, passed_over = self._chains_to_align(chains, complete, queries, best)
        crowded = np.bincount(queries[passed_over], minlength=len(batch.names)) > 0
        rare = kmer_starts(core_letters(trimmed.codes, self.aligned), MICROEXON_KMER)
        rare[_STRIDE:] &= kmer_starts(~frequent, 2 * _STRIDE)[:-_STRIDE]
        loci = Loci(chains[order], anchors, complete[order], rare, by_query(frequent & (seeds == 0), contexts), crowded)
        return loci, ChainInputs(pssm, query_ranks, parameters, contexts.each, best, whole[crossing])

    def in_windows(
        self, view: View, numbers: Array, loci: Loci, inputs: ChainInputs, model: SpliceModel, cancel: Array
    ) -> Loci:
        """The chains of these contexts, with windows for records. No window's depend on the others in the view."""
        assert view.windows
        parts = _chains_in(view, inputs.pssm, inputs.query_ranks, numbers, inputs.parameters, model, cancel)
        whole = _within(inputs.crossing[np.isin(inputs.crossing["query"], numbers)], view.windows)
        chains, anchors, complete = self._together(parts, whole, inputs.pssm, inputs.each)
        pairs, groups = np.unique(pair_keys(chains["context"], chains["record"]), return_inverse=True)
        best = inputs.best[first_of(pairs) // inputs.each]
        np.maximum.at(best, groups, chains["score"])
        order = self._chains_to_align(chains, complete, groups, best)[0]
        return loci._replace(chains=chains[order], anchors=anchors, complete=complete[order])

    def _together(
        self, parts: list[tuple[Array, Array]], whole: Array, pssm: Pssm, each: int
    ) -> tuple[Array, Array, Array]:
        """The seeded chains on the wanted strand and those of `whole` hits; their anchors; which are the latter."""
        chains, anchors = _joined(parts)
        if self.options.strand != "both" and each == 1:
            chains = chains[chains["minus"] == (self.options.strand == "minus")]
        seeded = chains.size
        chains, anchors = _joined([(chains, anchors), _as_chains(whole, pssm.starts)])
        return chains, anchors, np.arange(chains.size) >= seeded

    def _chains_to_align(self, chains: Array, complete: Array, groups: Array, best: Array) -> tuple[Array, Array]:
        """The chains to align, by group, and those that only their number rules out. Marks the thorough ones."""
        chains["thorough"] = ~complete & (chains["score"] >= _THOROUGH_SHARE * best[groups])
        least = np.maximum(self.scheme.raw(_LESSER_BITS), _LESSER_SHARE * best[groups] * (not self.options.min_score))
        eligible = np.flatnonzero(complete | (chains["thorough"] > 0) | (chains["score"] >= least))
        places = (chains[field] for field in ("context", "target", "minus", "record"))
        keys = (*places, -chains["score"], complete, groups)
        order = eligible[np.lexsort([key[eligible] for key in keys])]
        ranks = ranks_within(2 * groups[order] + complete[order])
        taken = ranks < np.where(complete[order] | (chains["thorough"][order] > 0), MAX_LOCI, _LESSER_LOCI)
        return order[taken], order[~taken]

    def _seeds(self, contexts: Contexts, query_ranks: Array, cancel: Array) -> tuple[Array, Array]:
        """By position: the PSSM's `seeding`, and whether the k-mer there is frequent.

        A frequent k-mer of DNA is tried at twice its length. A repeat within an otherwise rare query then meets a low
        cap, and a gene of many copies a higher one.
        """
        codes, length, cap = contexts.codes, self.seeding.length, self.options.max_word_count
        core, longer = core_letters(codes, self.aligned), 2 if self.aligned is DNA else 1
        usable = core & ~contexts.lower if self.options.mask == "lower" else core
        starts = kmer_starts(usable, length if self.aligned is DNA else 1)
        keep_every_nth(starts, contexts.starts, _STRIDE if self.aligned is DNA else 1)

        def over(most: int, kmers: Array, size: int) -> Array:
            return frequent_kmers(codes, query_ranks, kmers, size, most, self.index, self.views, cancel)

        least = _LEAST_CAP + _CAP_OVER_CHANCE * self.letters // len(self.aligned.core) ** length if cap is None else cap
        frequent = over(least, kmer_starts(core, length, starts), length)
        if not frequent.any():
            return starts, frequent
        long_kmers = kmer_starts(core, longer * length, frequent)
        dropped = over(least, long_kmers, longer * length)
        copied = by_query(dropped, contexts) > _COPIED_SHARE * by_query(starts, contexts)
        if cap is None and copied.any():
            of_copied = np.zeros(codes.size, bool)
            of_copied[contexts.starts[0] : contexts.starts[-1]] = np.repeat(
                copied, np.diff(contexts.starts[:: contexts.each])
            )
            dropped = dropped & ~of_copied | over(least + MAX_LOCI, dropped & of_copied, longer * length)
        return (starts & ~frequent) + np.uint8(longer) * (long_kmers & ~dropped), frequent

    def _whole_queries(self, batch: Batch, contexts: Contexts, cancel: Array) -> Array:
        """The complete engine's hits, with contexts for queries."""
        if not self.whole:
            return NO_RESULTS.hits
        if batch.lengths.max() > MAX_MATCH_QUERY_LETTERS:  # its start will do
            starts = [batch.query(number)[:MAX_MATCH_QUERY_LETTERS] for number in range(len(batch.names))]
            batch = pack(batch.names, [batch.alphabet.decode(codes.tobytes()) for codes in starts], batch.alphabet)
        hits = concatenated(list(self.whole.run(batch, cancel))).hits
        hits["query"] = hits["query"] * contexts.each + ((hits["strand"] < 0) & (hits["target_frame"] >= 0))
        return hits


def _as_chains(hits: Array, context_starts: Array) -> tuple[Array, Array]:
    """A chain of one anchor for each."""
    if not hits.size:
        return _NO_CHAINS
    chains, anchors, backwards = np.zeros(hits.size, CHAIN), np.zeros(hits.size, ANCHOR), hits["target_frame"] < 0
    chains["context"], chains["record"], chains["minus"] = hits["query"], hits["target"], backwards
    chains["first"] = np.arange(hits.size)
    chains["last"], chains["score"] = chains["first"] + 1, -hits["mismatches"] - hits["gaps"]
    chains["target"] = np.where(backwards, hits["target_length"] - hits["target_end"], hits["target_start"])
    anchors["target"], anchors["query"] = chains["target"], context_starts[chains["context"]]
    anchors["length"] = hits["query_length"]
    return chains, anchors


def _within(hits: Array, windows: Windows) -> Array:
    """The hits that the windows hold, in their coordinates. The windows' records ascend."""
    hits = hits[np.isin(hits["target"], windows.records)]
    numbers, span = windows.records.searchsorted(hits["target"]), hits["target_end"] - hits["target_start"]
    hits["target_start"] = (hits["target_start"] - windows.starts[numbers]) % hits["target_length"]
    hits["target"], hits["target_length"] = numbers, windows.lengths[numbers]
    hits["target_end"] = hits["target_start"] + span
    return hits[hits["target_end"] <= hits["target_length"]]


def _check_room(parts: list[tuple[Array, Array]]) -> None:
    if sum(anchors.size for _, anchors in parts) > _MAX_ANCHORS:
        raise TooManyAlignments


def _chains_in(
    view: View,
    pssm: Pssm,
    query_ranks: Array,
    waiting: Array,
    parameters: ChainParameters,
    model: SpliceModel,
    cancel: Array,
) -> list[tuple[Array, Array]]:
    seeder, chainer = workspace(new_seeder, _MAX_ANCHORS), workspace(new_chainer, _MAX_ANCHORS)
    out, parts = workspace(new_chains, _CHAINS, _MAX_ANCHORS), []
    while waiting.size:
        out.used[:] = 0
        done = find_chains(view.shard, pssm, query_ranks, waiting, parameters, model, seeder, chainer, out, cancel)
        raise_if_cancelled(cancel)
        if not done:
            raise TooManyAlignments
        parts.append((out.chains[: out.used[0]].copy(), out.anchors[: out.used[1]].copy()))
        parts[-1][0]["record"] += view.first_record
        _check_room(parts)
        waiting = waiting[done:]
    return parts


def _without_tails(contexts: Contexts, bodies: Array) -> Array:
    if (bodies[:, 1] - bodies[:, 0] == contexts.lengths).all():
        return contexts.codes
    edges = np.zeros(contexts.codes.size + 1, np.int8)
    edges[bodies[:, 0]] += 1
    edges[bodies[:, 1]] -= 1
    return np.where(np.cumsum(edges[:-1], dtype=np.int8), contexts.codes, np.uint8(SEPARATOR))


def _joined(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    if len(parts := [part for part in parts if part[0].size] or [_NO_CHAINS]) == 1:
        return parts[0]
    chains, anchors = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    bases = np.cumsum([0, *(part[1].size for part in parts[:-1])])
    shifts = np.repeat(bases, [part[0].size for part in parts])
    chains["first"] += shifts
    chains["last"] += shifts
    return chains, anchors

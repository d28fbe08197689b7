"""What the complete searches share: all views, one order, bounded memory however many the hits."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.limits import MAX_ALIGNMENTS
from seqtrawl_common.options import CompleteOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import NO_RESULTS, Results, concatenated, raise_if_cancelled, ranks_within
from seqtrawl_server.engines.shared.shard_map import each_view
from seqtrawl_server.engines.shared.views import WHOLE_TURN, View, in_records, linear_views, origin_view

ANY = 1 << 40


class Wanted(NamedTuple):
    """Queries `first` to `last`; hits with `least` to `most` edits that start from `low` to `high` in a view's text."""

    first: int
    last: int
    least: int = 0
    most: int = ANY
    low: int = 0
    high: int = ANY


def hit_order(results: Results) -> Array:
    """By query, edits, record, frame (+1, +2, +3, -1, -2, -3), start along the frame, strand (+ first) and end."""
    hits, frames = results.hits, results.hits["target_frame"]
    starts = np.where(frames < 0, -hits["target_end"], hits["target_start"])
    ends = np.where(frames < 0, -hits["target_start"], hits["target_end"])
    frame_ranks = np.where(frames < 0, 3 - frames, frames)
    return np.lexsort((ends, -hits["strand"], starts, frame_ranks, hits["target"], results.edits, hits["query"]))


class CompleteEngine:
    """A subclass runs its kernel on one view, and says how many edits and letters a hit can have."""

    held_hits = MAX_ALIGNMENTS

    def __init__(
        self,
        index: Index,
        alphabet: Alphabet,
        options: CompleteOptions,
        best: bool = False,
        max_hits: int | None = None,
    ):
        if alphabet is DNA and index.alphabet is PROTEIN:
            raise InputError(f"{index.name} holds proteins, so a complete search of it cannot take --type dna")
        if options.ambiguous_targets and alphabet is not index.alphabet:
            raise InputError(
                f"--ambiguous-targets does not apply to the six frames of {index.name}, where an ambiguous codon is X "
                "unless all its readings agree; leave it out, or give --type dna"
            )
        strand = options.strand
        if strand == "minus" and index.alphabet is PROTEIN:
            raise InputError(f"--strand minus: {index.name} holds proteins, which have one strand")
        self.index, self.alphabet, self.strand, self.best, self.max_hits = index, alphabet, strand, best, max_hits
        self.translated = alphabet is not index.alphabet
        self.views = linear_views(index, self.translated)
        self.plus, self.minus = alphabet is PROTEIN or strand != "minus", alphabet is DNA and strand != "plus"

    def most_edits(self, batch: Batch) -> Array:
        raise NotImplementedError

    def reach(self, batch: Batch) -> int | None:
        """How far from a hit's start the text can bear on it; None if there is no bound."""
        raise NotImplementedError

    def search_view(self, view: View, batch: Batch, wanted: Wanted, cancel: Array) -> tuple[Results, int]:
        """The hits of the first queries, in order, and the first query that found no room."""
        raise NotImplementedError

    def in_view(self, view: View, batch: Batch, wanted: Wanted, margin: int, cancel: Array) -> tuple[Results, int]:
        results, reached = self.search_view(
            view, batch, wanted._replace(high=min(wanted.high, view.shard.text.size)), cancel
        )
        raise_if_cancelled(cancel)
        results = in_records(results, view, self.index, margin)
        if self.translated and self.strand != "both":
            results = results.taking((results.hits["strand"] > 0) == (self.strand == "plus"))
        return results, reached

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        search, cap = _Search(self, batch, cancel), _Cap(batch, self.best, self.max_hits)
        first = 0
        while first < len(batch.names):
            results, reached = search.all_views(Wanted(first, len(batch.names)))
            if reached > first:
                yield cap.apply(results)
            else:
                for results in search.in_parts(first, 0, int(self.most_edits(batch)[first])):
                    yield cap.apply(results)
                    if cap.closed[first]:
                        break
            first = max(reached, first + 1)


class _Search:
    def __init__(self, engine: CompleteEngine, batch: Batch, cancel: Array) -> None:
        self.engine, self.batch, self.cancel = engine, batch, cancel
        self.margin, self.origins = 0, []
        if engine.index.circular.size:
            reach = engine.reach(batch)
            # A power of two, so that few different texts are made.
            self.margin = WHOLE_TURN if reach is None else 1 << (reach * (3 if engine.translated else 1)).bit_length()
            self.origins = [origin_view(engine.index, engine.translated, self.margin)]

    def in_views(self, views: list[View], wanted: Wanted) -> Iterator[tuple[Results, int]]:
        return each_view(
            self.engine.index, self.engine.in_view, views, self.batch, wanted, self.margin, cancel=self.cancel
        )

    def one_view(self, view: View, wanted: Wanted) -> tuple[Results, int]:
        if view.origins:
            return self.engine.in_view(view, self.batch, wanted, self.margin, self.cancel)
        return next(self.in_views([view], wanted))

    def all_views(self, wanted: Wanted) -> tuple[Results, int]:
        parts: list[Results] = []
        reached = wanted.last
        for results, done in chain(
            self.in_views(self.engine.views, wanted), (self.one_view(view, wanted) for view in self.origins)
        ):
            parts.append(results)
            # What all shards hold together is bounded too, by taking fewer queries.
            while sum(part.hits.size for part in parts) > self.engine.held_hits and min(done, reached) > wanted.first:
                done = (wanted.first + min(done, reached)) // 2
                parts = [part.taking(part.hits["query"] < done) for part in parts]
            if (reached := min(reached, done)) == wanted.first:
                return NO_RESULTS, reached
        if len(parts) == 1:
            return parts[0], reached
        results = concatenated([part.taking(part.hits["query"] < reached) for part in parts])
        return results.taking(hit_order(results)), reached

    def in_parts(self, query: int, least: int, most: int) -> Iterator[Results]:
        """One query with too many hits to hold: split by edits, and the hits of one distance by place."""
        if least == most:
            yield from self._one_distance(Wanted(query, query + 1, least, most))
            return
        for low, high in ((least, (least + most) // 2), ((least + most) // 2 + 1, most)):
            results, reached = self.all_views(Wanted(query, query + 1, low, high))
            yield from [results] if reached > query else self.in_parts(query, low, high)

    def _one_distance(self, wanted: Wanted) -> Iterator[Results]:
        waiting = concatenated([part for view in self.origins for part in self._stretches(view, wanted)])
        for view in self.engine.views:
            for results in self._stretches(view, wanted):
                if waiting.hits.size and results.hits.size:
                    both = concatenated([results, waiting])
                    order = hit_order(both)
                    cut = np.flatnonzero(order < results.hits.size)[-1] + 1
                    results, waiting = both.taking(order[:cut]), waiting.taking(order[cut:] - results.hits.size)
                yield results
        yield waiting.taking(hit_order(waiting))

    def _stretches(self, view: View, wanted: Wanted) -> Iterator[Results]:
        low, size, growth = 0, view.shard.text.size, 2.0
        while low < view.shard.text.size:
            results, reached = self.one_view(view, wanted._replace(low=low, high=low + size))
            if reached > wanted.first:
                low, size = low + size, int(size * growth) + 1
                yield results
            elif size > 1:
                size, growth = size // 4 + (size < 4), 1.15
            else:
                name = quoted(self.batch.names[wanted.first])
                raise InputError(f"query {name}: the alignments at one place are too large to hold; lower -k")


class _Cap:
    """--best and --max-hits, over hits that arrive in order."""

    def __init__(self, batch: Batch, best: bool, max_hits: int | None) -> None:
        self.names, self.best, self.max_hits = batch.names, best, max_hits
        self.lowest, self.taken = np.full(len(self.names), ANY), np.zeros(len(self.names), np.int64)
        self.closed = np.zeros(len(self.names), bool)  # no later hit of the query can be wanted

    def apply(self, results: Results) -> Results:
        if not results.hits.size:
            return results
        if self.best:
            queries, edits = results.hits["query"], results.edits
            np.minimum.at(self.lowest, queries, edits)
            worse = edits > self.lowest[queries]
            self.closed[queries[worse]] = True
            results = results.taking(~worse)
        if self.max_hits:
            queries = results.hits["query"]
            ranks = ranks_within(queries) + self.taken[queries]
            self.taken += np.bincount(queries, minlength=self.taken.size)
            cut = queries[ranks == self.max_hits]
            self.closed[cut] = True
            notices = [
                Notice("cut", f"query {quoted(name)} has more hits than --max-hits {self.max_hits}", name)
                for name in (self.names[query] for query in cut)
            ]
            results = results.taking(ranks < self.max_hits)._replace(notices=notices)
        return results

"""`pcr`: every product of a pair of primers.

A pair is one query: its forward primer, then the reverse complement of its reverse primer. A product aligns to it
with the stretch between the primers skipped.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, DNA, reverse_complement
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_MATCH_QUERY_LETTERS
from seqtrawl_common.options import MatchOptions, PcrOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.complete import hit_order
from seqtrawl_server.engines.match import MatchEngine
from seqtrawl_server.engines.queries import Batch, letter_fault, pack, refusal
from seqtrawl_server.engines.results import NO_RESULTS, Results, concatenated
from seqtrawl_server.engines.workspaces import new_hit_buffer
from seqtrawl_server.kernels.products import join_primers

_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)
_RECORD_SHIFT = 33  # a place is a record and a position, which may be two turns round a circle


class _Pairing(NamedTuple):
    lefts: Array
    rights: Array
    turns: Array


class _PrimerEngine(MatchEngine):
    def __init__(self, index: Index, options: PcrOptions) -> None:
        super().__init__(index, MatchOptions(k=options.k, hamming=options.hamming), DNA)
        self.exact_end = options.exact_end

    def most_edits(self, batch: Batch) -> Array:
        return np.clip(batch.lengths - self.exact_end, 0, self.options.k)

    def exact_letters(self, batch: Batch) -> tuple[Batch, Array]:
        return batch, np.where(self.most_edits(batch) > 0, self.exact_end, 0)


class PcrEngine:
    def __init__(self, index: Index, options: PcrOptions, held_hits: int) -> None:
        if index.alphabet is not DNA or options.type == "protein":
            raise InputError(
                f"pcr needs DNA primers and a database of DNA, and {index.name} holds {index.alphabet.name}"
            )
        self.index, self.options, self.primers = index, options, _PrimerEngine(index, options)
        self.held_hits = held_hits

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        if not queries.reverse_primers:
            raise InputError("pcr needs a reverse primer for each forward one")
        names, joined, splits, notices = [], [], [], []
        for number, pair in enumerate(zip(queries.sequences, queries.reverse_primers, strict=True)):
            if fault := self._fault(pair[0], "forward") or self._fault(pair[1], "reverse"):
                notices.append(refusal(queries, number, fault))
            else:
                names.append(queries.names[number])
                joined.append(pair[0] + reverse_complement(pair[1]))
                splits.append(len(pair[0]))
        return pack(names, joined, DNA)._replace(details=splits), notices

    def most_edits(self, batch: Batch) -> Array:
        return np.full(len(batch.names), 2 * self.options.k)

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        for number, name in enumerate(batch.names):
            joined, split = batch.query(number), batch.details[number]
            codes = frozen(np.concatenate([joined[:split], _COMPLEMENTS[joined[split:]][::-1]]))
            results = self._products(Batch([name] * 2, codes, np.array([0, split, codes.size]), DNA), cancel)
            if results is None:
                cause = f"has over {self.held_hits:,} sites or products; lower -k or --max-size, or raise --exact-end"
                results = NO_RESULTS._replace(notices=[Notice("refused", f"primer pair {quoted(name)} {cause}", name)])
            results.hits["query"] = number
            yield results

    def _fault(self, primer: bytes, role: str) -> str | None:
        fault = letter_fault(primer, DNA, MAX_MATCH_QUERY_LETTERS)
        if not fault and len(primer) <= self.options.k:
            fault = f"has {len(primer)} letters, so with -k {self.options.k} it would match everywhere; lower -k"
        return fault and f"has a {role} primer that {fault.removesuffix(', or give --type protein')}"

    def _products(self, primers: Batch, cancel: Array) -> Results | None:
        parts: list[Results] = []
        for part in self.primers.run(primers, cancel):
            parts.append(part)
            if sum(part.hits.size for part in parts) > self.held_hits:
                return None
        sites, exact = concatenated(parts), self.primers.exact_letters(primers)[1]
        _cover_exact_ends(sites.hits, exact)
        # One primer given twice would yield each product on both strands.
        twice = self.options.strand == "both" and np.array_equal(primers.query(0), primers.query(1))
        left_primers = {"both": [0] if twice else [0, 1], "plus": [0], "minus": [1]}[self.options.strand]
        pairings = [self._pair(sites.hits, primer) for primer in left_primers]
        if any(pairing is None for pairing in pairings):
            return None
        lefts, rights, turns = (np.concatenate(column) for column in zip(*filter(None, pairings), strict=True))
        sizes = sites.hits["cigar_end"] - sites.hits["cigar_start"]
        out = new_hit_buffer(lefts.size, int(sizes[lefts].sum() + sizes[rights].sum()) + 3 * lefts.size)
        join_primers(sites.hits, sites.operations, exact, lefts, rights, turns, out)
        return _distinct(Results(out.hits, out.operations))

    def _pair(self, sites: Array, left_primer: int) -> _Pairing | None:
        """Each site of one primer on the plus strand, with the other's on the minus strand that lie in range."""
        lefts = np.flatnonzero((sites["query"] == left_primer) & (sites["strand"] > 0))
        rights = np.flatnonzero((sites["query"] != left_primer) & (sites["strand"] < 0))
        circling = rights[np.isin(sites["target"][rights], self.index.circular)]
        turns = np.repeat([0, 1, 2], [rights.size, circling.size, circling.size])
        rights = np.concatenate([rights, circling, circling])
        places = sites["target"].astype(np.int64) << _RECORD_SHIFT
        ends = places[rights] + sites["target_end"][rights] + turns * sites["target_length"][rights]
        order = np.argsort(ends, kind="stable")
        starts = places[lefts] + sites["target_start"][lefts]
        firsts = np.searchsorted(ends[order], starts + self.options.min_size)
        counts = np.searchsorted(ends[order], starts + self.options.max_size, "right") - firsts
        if counts.sum() > self.held_hits:
            return None
        picks = order[np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)]
        lefts, rights, turns = np.repeat(lefts, counts), rights[picks], turns[picks]
        lengths = sites["target_length"][lefts]
        between = sites["target_start"][rights] + turns * lengths - sites["target_end"][lefts]
        facing = (between >= 0) & (between < lengths)
        return _Pairing(lefts[facing], rights[facing], turns[facing])


def _cover_exact_ends(sites: Array, exact: Array) -> None:
    letters, minus = exact[sites["query"]], sites["strand"] < 0
    span = sites["target_end"] - sites["target_start"] + letters
    sites["target_start"] = (sites["target_start"] - letters * minus) % sites["target_length"]
    sites["target_end"] = sites["target_start"] + span


def _distinct(products: Results) -> Results:
    """In order, and of the products with the same ends and strand the one with the fewest edits, then gaps."""
    hits = products.hits
    keys = np.stack([hits["strand"], hits["target_end"], hits["target_start"], hits["target"]])
    order = np.lexsort((hits["forward_edits"], hits["gaps"], products.edits, *keys))
    products = products.taking(order[np.diff(keys[:, order], prepend=-2).any(axis=0)])
    return products.taking(hit_order(products))

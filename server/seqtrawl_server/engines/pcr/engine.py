"""`pcr`: every amplicon of a pair of primers.

A pair is one query: its forward primer, then the reverse complement of its reverse primer. An amplicon aligns to
it with the stretch between the primers skipped, and their tails clipped. Each primer with itself is a further query.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA, reverse_complement
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_MATCH_QUERY_LETTERS
from seqtrawl_common.options import MatchOptions, PcrOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.match.engine import MatchEngine
from seqtrawl_server.engines.shared.complete import hit_order
from seqtrawl_server.engines.shared.queries import Batch, letter_fault, pack, refusal
from seqtrawl_server.engines.shared.results import NO_RESULTS, Results, concatenated
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer
from seqtrawl_server.kernels.pcr.products import join_amplicons

_ROLES = ("forward primer", "reverse primer", "probe")
_COMBINATIONS = ((0, 1, ""), (0, 0, ":forward+forward"), (1, 1, ":reverse+reverse"))
_RECORD_SHIFT = 33  # a place is a record and a position, which may be two turns round a circle


class _Pairing(NamedTuple):
    lefts: Array
    rights: Array
    turns: Array


class _Pair(NamedTuple):
    """What a query knows beside its letters."""

    primers: tuple[int, int]  # 0 is the forward one and 1 the reverse
    tails: tuple[int, int]
    oligos: list[bytes]  # the two primers without their tails, and any probe


class _Sites(NamedTuple):
    of_primers: Results
    exact: Array  # by primer: the letters at its 3' end that had to match exactly
    of_probe: Array | None


class _PrimerEngine(MatchEngine):
    def __init__(self, index: Index, options: PcrOptions, exact_end: int) -> None:
        binding = MatchOptions(k=options.k, hamming=options.hamming, ambiguous_targets=options.ambiguous_targets)
        super().__init__(index, binding, DNA)
        self.exact_end = exact_end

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
        self.index, self.options, self.held_hits = index, options, held_hits
        self.primers, self.probes = _PrimerEngine(index, options, options.exact_end), _PrimerEngine(index, options, 0)

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        if not queries.reverse_primers:
            raise InputError("pcr needs a reverse primer for each forward one")
        names, joined, pairs, implied, notices = list[str](), [], [], set(), []
        for number, given in enumerate(zip(queries.sequences, queries.reverse_primers, strict=True)):
            oligos = [primer[-(self.options.anneal or 0) :] for primer in given]
            probe = list(filter(None, queries.probes[number : number + 1]))
            if fault := next(filter(None, map(self._fault, [*given, *probe], [*oligos, *probe], _ROLES)), None):
                notices.append(refusal(queries, number, fault))
                continue
            twice = DNA.encode(oligos[0]) == DNA.encode(oligos[1])
            for left, right, mark in _COMBINATIONS[: 1 if twice else None]:
                implied |= {len(names)} if mark else set()
                names.append(queries.names[number] + mark)
                joined.append(given[left] + reverse_complement(given[right]))
                tails = len(given[left]) - len(oligos[left]), len(given[right]) - len(oligos[right])
                pairs.append(_Pair((left, right), tails, oligos + probe))
        return pack(names, joined, DNA)._replace(details=pairs, implied=frozenset(implied)), notices

    def most_edits(self, batch: Batch) -> Array:
        return np.full(len(batch.names), 2 * self.options.k)

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        of_both: Array | None = None  # the ends of the last pair's amplicons
        for number, (name, pair) in enumerate(zip(batch.names, batch.details, strict=True)):
            if number not in batch.implied:
                sites, of_both = self._sites(pair.oligos, cancel), None
            elif of_both is None:
                continue
            if sites is None or (amplicons := self._amplicons(sites, pair)) is None:
                cause = f"has over {self.held_hits:,} sites or products; lower -k or --max-size, or raise --exact-end"
                notice = Notice(
                    "cut" if number in batch.implied else "refused", f"primer pair {quoted(name)} {cause}", name
                )
                yield NO_RESULTS._replace(notices=[notice])
                continue
            if of_both is not None:  # primers that are alike may bind at one site
                amplicons = amplicons.taking(~np.isin(_ends(amplicons.hits), of_both))
            else:
                of_both = _ends(amplicons.hits)
            if sites.of_probe is not None and amplicons.hits.size:
                amplicons = amplicons.taking(_holds(amplicons.hits, sites.of_probe))
                if not amplicons.hits.size and number not in batch.implied:
                    message = f"primer pair {quoted(name)} has products, but its probe binds within none of them"
                    amplicons = amplicons._replace(notices=[Notice("warning", message, name)])
            amplicons.hits["query"], amplicons.hits["query_start"] = number, pair.tails[0]
            amplicons.hits["query_end"] += pair.tails[0]
            amplicons.hits["query_length"] += sum(pair.tails)
            yield amplicons

    def _fault(self, whole: bytes, binding: bytes, role: str) -> str | None:
        fault = letter_fault(whole, DNA, MAX_MATCH_QUERY_LETTERS)
        if not fault and len(binding) <= self.options.k:
            fault = f"has {len(binding)} letters, so with -k {self.options.k} it would match everywhere; lower -k"
        return fault and f"has a {role} that {fault.removesuffix(', or give --type protein')}"

    def _found(self, engine: _PrimerEngine, oligos: Batch, cancel: Array) -> Results | None:
        parts: list[Results] = []
        for part in engine.run(oligos, cancel):
            parts.append(part)
            if sum(part.hits.size for part in parts) > self.held_hits:
                return None
        return concatenated(parts)

    def _sites(self, oligos: list[bytes], cancel: Array) -> _Sites | None:
        primers = pack(["primer"] * 2, oligos[:2], DNA)
        sites, exact = self._found(self.primers, primers, cancel), self.primers.exact_letters(primers)[1]
        probe = self._found(self.probes, pack(["probe"], oligos[2:], DNA), cancel) if oligos[2:] else NO_RESULTS
        if sites is None or probe is None:
            return None
        _cover_exact_ends(sites.hits, exact)
        return _Sites(sites, exact, probe.hits if oligos[2:] else None)

    def _amplicons(self, found: _Sites, pair: _Pair) -> Results | None:
        sites, exact, (first, second) = found.of_primers, found.exact[list(pair.primers)], pair.primers
        left_primers = {"both": [0, 1], "plus": [0], "minus": [1]}[self.options.strand]
        # One primer taken twice would yield each amplicon on both strands.
        if DNA.encode(pair.oligos[first]) == DNA.encode(pair.oligos[second]):
            sites, left_primers = sites.taking(sites.hits["query"] == first), left_primers[:1]
            sites.hits["query"] = (sites.hits["strand"] < 0) != left_primers[0]
        pairings = [self._pair(sites.hits, primer) for primer in left_primers]
        if any(pairing is None for pairing in pairings):
            return None
        lefts, rights, turns = (np.concatenate(column) for column in zip(*filter(None, pairings), strict=True))
        if not lefts.size:
            return NO_RESULTS
        sizes = sites.hits["cigar_end"] - sites.hits["cigar_start"]
        out = new_hit_buffer(lefts.size, int(sizes[lefts].sum() + sizes[rights].sum()) + 3 * lefts.size)
        join_amplicons(sites.hits, sites.operations, exact, lefts, rights, turns, out)
        return _distinct(Results(out.hits, out.operations))

    def _pair(self, sites: Array, left_primer: int) -> _Pairing | None:
        """Each site of one primer on the plus strand, with the other's on the minus strand that lie in range."""
        lefts = np.flatnonzero((sites["query"] == left_primer) & (sites["strand"] > 0))
        rights = np.flatnonzero((sites["query"] != left_primer) & (sites["strand"] < 0))
        circling = rights[np.isin(sites["target"][rights], self.index.circular)]
        turns = np.repeat([0, 1], [rights.size, circling.size])
        rights = np.concatenate([rights, circling])
        places = sites["target"].astype(np.int64) << _RECORD_SHIFT
        ends = places[rights] + sites["target_end"][rights] + turns * sites["target_length"][rights]
        order = np.argsort(ends, kind="stable")
        starts = places[lefts] + sites["target_start"][lefts]
        firsts = np.searchsorted(ends[order], starts + self.options.min_size)
        longest = np.minimum(self.options.max_size, sites["target_length"][lefts])
        counts = np.maximum(np.searchsorted(ends[order], starts + longest, "right") - firsts, 0)
        if counts.sum() > self.held_hits:
            return None
        picks = order[np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)]
        lefts, rights, turns = np.repeat(lefts, counts), rights[picks], turns[picks]
        lengths = sites["target_length"][lefts]
        between = sites["target_start"][rights] + turns * lengths - sites["target_end"][lefts]
        facing = between >= 0
        return _Pairing(lefts[facing], rights[facing], turns[facing])


def _ends(amplicons: Array) -> Array:
    """Each amplicon's record, start and end, as one value."""
    return (
        np.stack([amplicons[field] for field in ("target", "target_start", "target_end")], axis=1, dtype=np.int64)
        .view("V24")
        .ravel()
    )


def _holds(amplicons: Array, probe: Array) -> Array:
    """By amplicon: whether a site of the probe lies within it. On a circle that may be a turn further on."""
    places = np.tile(probe["target"].astype(np.int64) << _RECORD_SHIFT, 2)
    places[probe.size :] += probe["target_length"]
    starts, ends = places + np.tile(probe["target_start"], 2), places + np.tile(probe["target_end"], 2)
    order = np.argsort(starts)
    soonest_end = np.minimum.accumulate(np.append(ends[order], np.iinfo(np.int64).max)[::-1])[::-1]
    records = amplicons["target"].astype(np.int64) << _RECORD_SHIFT
    return (
        soonest_end[starts[order].searchsorted(records + amplicons["target_start"])]
        <= records + amplicons["target_end"]
    )


def _cover_exact_ends(sites: Array, exact: Array) -> None:
    letters, minus = exact[sites["query"]], sites["strand"] < 0
    span = sites["target_end"] - sites["target_start"] + letters
    sites["target_start"] = (sites["target_start"] - letters * minus) % sites["target_length"]
    sites["target_end"] = sites["target_start"] + span


def _distinct(amplicons: Results) -> Results:
    """In order, and of the amplicons with the same ends and strand the one with the fewest edits, then gaps."""
    hits = amplicons.hits
    keys = np.stack([hits["strand"], hits["target_end"], hits["target_start"], hits["target"]])
    order = np.lexsort((hits["forward_edits"], hits["gaps"], amplicons.edits, *keys))
    amplicons = amplicons.taking(order[np.diff(keys[:, order], prepend=-2).any(axis=0)])
    return amplicons.taking(hit_order(amplicons))

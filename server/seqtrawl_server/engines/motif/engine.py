"""`motif`: every place within k edits of a regular expression."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, DNA, PROTEIN, SEPARATOR, Alphabet, Census
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_MOTIF_CELLS, MAX_MOTIF_POSITIONS
from seqtrawl_common.options import MatchOptions, MotifOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.match.engine import MatchEngine, Tuning
from seqtrawl_server.engines.shared.complete import CompleteEngine, Wanted, hit_order
from seqtrawl_server.engines.shared.queries import Batch, pack, refusal
from seqtrawl_server.engines.shared.results import NO_RESULTS, Results, copied
from seqtrawl_server.engines.shared.views import MARGINS_AN_ORIGIN, View
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer, workspace
from seqtrawl_server.kernels.hits import HitBuffer
from seqtrawl_server.kernels.match.ends import BY_COST, BY_SCAN
from seqtrawl_server.kernels.motif.automaton import FINAL_STOP, Nfa
from seqtrawl_server.kernels.motif.resolve import NO_ROOM, TOO_LONG, MotifTask, new_matrix, resolve_starts
from seqtrawl_server.kernels.motif.scan import LANES, STRETCH, new_columns, scan_starts
from seqtrawl_server.patterns.automaton import build_automaton, complemented
from seqtrawl_server.patterns.factors import Factor, find_factors
from seqtrawl_server.patterns.syntax import lengths, matching_ambiguous, parse

_FIRST_HORIZON = 64  # beyond the shortest match, where there is no longest
_MAX_LEAD = 256
# A cell of the exact matrix costs about as much as this many of the scan's.
_SCAN_ADVANTAGE = 2 * LANES

Ranges = tuple[Array, Array]


class _Motif(NamedTuple):
    nfa: Nfa
    factors: list[Factor]
    longest: float  # letters of a hit
    horizon: int


def _new_motif_buffer(hits: int) -> HitBuffer:
    """Not the matching engine's, which looks for factors while this one fills."""
    return new_hit_buffer(hits, 16 * hits + 256)


def pattern_alphabet(patterns: Queries, options: MotifOptions, database: Alphabet) -> Alphabet:
    if options.type or database is PROTEIN:
        return ALPHABETS[options.type or "protein"]
    return (
        PROTEIN
        if Census()
        .including(re.sub(rb"\\.|[^A-Za-z]|(?<=\w-)\w(?=\w{0,30}\])", b"", b" ".join(patterns.sequences)))
        .foreign
        else DNA
    )


class MotifEngine(CompleteEngine):
    def __init__(self, index: Index, options: MotifOptions, alphabet: Alphabet, tuning: Tuning | None = None) -> None:
        super().__init__(index, alphabet, options)
        self.options, self.tuning = options, tuning or Tuning()
        self.terminator = SEPARATOR if alphabet is DNA else PROTEIN.code("*") if self.translated else FINAL_STOP

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        names, motifs, notices = [], [], []
        for number, text in enumerate(queries.sequences):
            try:
                motifs.append(self._compile(text.decode(errors="replace")))
                names.append(queries.names[number])
            except InputError as error:
                notices.append(refusal(queries, number, str(error)))
        return pack(names, [b""] * len(names), self.alphabet)._replace(details=motifs), notices

    def most_edits(self, batch: Batch) -> Array:
        return np.full(len(batch.names), self.options.k)

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        """One motif at a time, since each has its own reach round a circle."""
        for number, (name, motif) in enumerate(zip(batch.names, batch.details, strict=True)):
            for results in super().run(pack([name], [b""], self.alphabet)._replace(details=[motif]), cancel):
                results.hits["query"] = number
                yield results

    def reach(self, batch: Batch) -> int | None:
        longest = batch.details[0].longest
        return None if math.isinf(longest) else int(longest) + 4

    def search_view(self, view: View, batch: Batch, wanted: Wanted, cancel: Array) -> tuple[Results, int]:
        motif, k = batch.details[0], min(self.options.k, wanted.most)
        out = workspace(_new_motif_buffer, self.tuning.hits)
        turns = MARGINS_AN_ORIGIN if view.origins and math.isinf(motif.longest) else 0
        for backwards in [False] * self.plus + [True] * self.minus:
            nfa = complemented(motif.nfa) if backwards else motif.nfa
            task = MotifTask(k, backwards, motif.horizon, turns, wanted.least, wanted.low, wanted.high, self.terminator)
            for lows, highs in self._by_factors(view, motif, task, cancel) or _by_scan(view, nfa, motif, task, cancel):
                work = workspace(new_matrix, MAX_MOTIF_CELLS)
                status = resolve_starts(view.shard, nfa, task, lows, highs, work, out, cancel)
                if status in (NO_ROOM, TOO_LONG):
                    out.used[:] = 0
                if status == NO_ROOM:
                    return NO_RESULTS, 0
                if status == TOO_LONG:
                    letters = MAX_MOTIF_CELLS // nfa.first_edges.size
                    raise InputError(
                        f"pattern {quoted(batch.names[0])} runs on for more than the limit of {letters:,} letters; "
                        "bound its repeats, as in .{0,500}, or make them lazy, as in .*?"
                    )
        results = copied(out)
        return results.taking(hit_order(results)), 1

    def _compile(self, text: str) -> _Motif:
        tree, k = parse(text, self.alphabet, self.options.syntax), self.options.k
        tree = matching_ambiguous(tree, self.alphabet) if self.options.ambiguous_targets else tree
        shortest, longest = lengths(tree)
        if shortest <= k:
            raise InputError(f"can match {shortest} letters, so with -k {k} it would match everywhere")
        horizon = int(longest) + k + 1 if longest < math.inf else shortest + _FIRST_HORIZON
        return _Motif(build_automaton(tree, self.alphabet), find_factors(tree, k, self.alphabet), longest + k, horizon)

    def _by_factors(self, view: View, motif: _Motif, task: MotifTask, cancel: Array) -> list[Ranges] | None:
        """Possible starts, from the places of the motif's factors. None if scanning is better."""
        slack = 5 * task.k
        cells = sum(
            factor.chance * (factor.before[1] - factor.before[0] + 2 * slack + motif.horizon)
            for factor in motif.factors
        )
        if (
            not motif.factors
            or self.tuning.route == BY_SCAN
            or (self.tuning.route == BY_COST and cells * _SCAN_ADVANTAGE > 1)
        ):
            return None
        options = MatchOptions(k=task.k, ambiguous_targets=self.options.ambiguous_targets)
        engine = MatchEngine(self.index, options, self.alphabet, self.tuning)
        engine.plus, engine.minus = not task.backwards, task.backwards
        lows, highs = [], []
        for factor in motif.factors:
            engine.rules = factor.rules
            query = Batch([""], factor.codes, np.array([0, factor.codes.size]), self.alphabet)
            results, reached = engine.search_view(view, query, Wanted(0, 1, high=view.shard.text.size), cancel)
            if not reached:
                return None
            hits, origins = results.hits, view.shard.starts[results.hits["target"]]
            starts = (
                view.shard.text.size - origins - hits["target_end"]
                if task.backwards
                else origins + hits["target_start"]
            )
            lows.append(starts - factor.before[1] - slack)
            highs.append(starts - factor.before[0] + slack + 1)
        order = np.argsort(np.concatenate(lows))
        return [(np.concatenate(lows)[order], np.maximum.accumulate(np.concatenate(highs)[order]))]


def _by_scan(view: View, nfa: Nfa, motif: _Motif, task: MotifTask, cancel: Array) -> Iterator[Ranges]:
    text, low, high = view.shard.text, task.low, task.high
    if task.backwards:
        low, high = int(max(text.size - high - motif.longest, 0)), text.size - low
    lead, found = min(motif.horizon + 15, _MAX_LEAD) // 16 * 16, np.empty(LANES * STRETCH, np.int64)
    for start in range(low, high, found.size):
        if cancel[0]:
            return
        work = workspace(new_columns, MAX_MOTIF_POSITIONS + 2)
        starts = np.sort(found[: scan_starts(text, nfa, task.k, task.backwards, start, lead, work, found)])
        starts = starts[: np.searchsorted(starts, high)]
        yield starts, starts + 1

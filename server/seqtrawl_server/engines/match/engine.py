"""`match`: every place within k edits."""

from dataclasses import dataclass

import numpy as np

from seqtrawl_common.alphabets import DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_MATCH_QUERY_LETTERS
from seqtrawl_common.options import MatchOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.match.ambiguity import NO_POSITIONS, ambiguous_positions
from seqtrawl_server.engines.shared.complete import ANY, CompleteEngine, Wanted
from seqtrawl_server.engines.shared.queries import Batch, accept
from seqtrawl_server.engines.shared.results import Results, copied
from seqtrawl_server.engines.shared.views import View
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer, rounded_up, workspace
from seqtrawl_server.kernels.match.batch import Request, match_batch, new_workspace
from seqtrawl_server.kernels.match.costs import cost_model
from seqtrawl_server.kernels.match.ends import BY_COST, BY_SCAN
from seqtrawl_server.kernels.match.neighbourhood import MAX_PIECE
from seqtrawl_server.kernels.match.pattern import letter_rules


@dataclass(frozen=True)
class Tuning:
    """Speed and memory only: no value here changes a hit. Tests and benchmarks vary them."""

    route: int = BY_COST
    longest_piece: int = MAX_PIECE
    hits: int = 1 << 18  # held at once by one thread
    traceback_masks: int = 1 << 21


class MatchEngine(CompleteEngine):
    def __init__(self, index: Index, options: MatchOptions, alphabet: Alphabet, tuning: Tuning | None = None) -> None:
        super().__init__(index, alphabet, options, options.best, options.max_hits)
        if options.pam and alphabet is not DNA:
            raise InputError("--pam is for DNA, and these queries are protein")
        if options.equate_il and alphabet is not PROTEIN:
            raise InputError(
                "--equate-il is for peptides, and these queries are DNA; if they are not, give --type protein"
            )
        self.options, self.tuning = options, tuning or Tuning()
        self.rules = letter_rules(alphabet is PROTEIN, options.equate_il, options.ambiguous_targets)
        self.pam = np.frombuffer(DNA.encode((options.pam or "").encode()), np.uint8)
        # The kernel may stop at the distance that fills a cap, unless some of its hits are dropped afterwards.
        keeps_all = not index.circular.size and not (self.translated and options.strand != "both")
        self.enough = keeps_all * (1 if options.best else options.max_hits + 1 if options.max_hits else 0)

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        k = self.options.k or 0

        def too_short(length: int) -> str:
            return f"has {length} letters, so with -k {k} it would match everywhere; lower -k or use --error-rate"

        return accept(queries, self.alphabet, k + 1, MAX_MATCH_QUERY_LETTERS, too_short)

    def most_edits(self, batch: Batch) -> Array:
        if self.options.error_rate is None:
            return np.full(len(batch.names), self.options.k, np.int64)
        # 0.29 * 100 is 28.999... in floating point.
        return (batch.lengths * self.options.error_rate + 1e-9).astype(np.int64)

    def exact_letters(self, batch: Batch) -> tuple[Batch, Array]:
        """The queries as the kernel takes them, and the letters at one end of each that must match exactly."""
        count, pam = len(batch.names), self.pam
        if pam.size:
            ends = batch.offsets[:-1] if self.options.pam_side == 5 else batch.offsets[1:]
            codes = np.insert(batch.codes, np.repeat(ends, pam.size), np.tile(pam, count))
            batch = batch._replace(codes=codes, offsets=batch.offsets + pam.size * np.arange(count + 1))
        return batch, np.full(count, pam.size, np.int64)

    def reach(self, batch: Batch) -> int:
        return int((batch.lengths + 3 * self.most_edits(batch)).max()) + self.pam.size + 4

    def search_view(self, view: View, batch: Batch, wanted: Wanted, cancel: Array) -> tuple[Results, int]:
        options, tuning, ks = self.options, self.tuning, np.minimum(self.most_edits(batch), wanted.most)
        batch, exact = self.exact_letters(batch)
        # The suffix array of proteins has a fixed residue for each code, which the rules allow for.
        unindexed = options.ambiguous_targets and self.alphabet is DNA and view.shard.kmer_length
        ambiguous = ambiguous_positions(view.shard) if unindexed else NO_POSITIONS
        request = Request(
            codes=batch.codes,
            offsets=batch.offsets,
            ks=ks,
            rules=self.rules,
            ambiguous=NO_POSITIONS if ambiguous is None else ambiguous,
            exact=exact,
            exact_first=options.pam_side == 5,
            plus=self.plus,
            minus=self.minus,
            hamming=options.hamming,
            enough=self.enough if wanted.most == ANY else 0,
            least_edits=wanted.least,
            low=wanted.low,
            high=wanted.high,
            route=BY_SCAN if ambiguous is None else tuning.route,
        )
        length, k = rounded_up(int(batch.lengths.max()), 2048), rounded_up(int(ks.max()), 256)
        work = workspace(new_workspace, length, k, 2 * tuning.hits, tuning.traceback_masks)
        out = workspace(new_hit_buffer, tuning.hits, 2 * work.traceback.gaps.size + tuning.hits)
        model = cost_model(view.shard, options.hamming, tuning.longest_piece)
        reached = match_batch(view.shard, model, request, wanted.first, wanted.last, work, out, cancel)
        return copied(out), reached

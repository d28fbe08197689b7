"""`overlap`: all suffix-prefix overlaps among many reads."""

import itertools
from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import CODES, DNA, reverse_complement
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import OverlapOptions
from seqtrawl_common.limits import MAX_RECORD_LETTERS
from seqtrawl_indexer.memory import shard_of_sequences
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results, copied, raise_if_cancelled
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer, workspace
from seqtrawl_server.kernels.align.overlaps import EDIT_COST, Bounds, find_overlaps, new_workspace
from seqtrawl_server.kernels.match.pattern import letter_rules

_FIRST_ROOM = 1 << 14
# Pieces that occur by chance, over all reads: some minutes' work.
_MAX_CHANCE_PIECES = 1 << 35


def piece_length(least: int, error_rate: float, longest: int) -> int:
    """The most with which every overlap has more whole pieces than edits."""
    lengths = np.arange(least, max(longest, least) + 1)
    return int((lengths // ((lengths * error_rate + 1e-9).astype(int) + 1)).min())


class Overlapper:
    def __init__(self, reads: Batch, options: OverlapOptions) -> None:
        self.options, self.longest, letters = options, int(reads.lengths.max()), 2 * int(reads.offsets[-1])
        piece = piece_length(options.min_length, options.error_rate, self.longest)
        if letters + 2 * len(reads.names) > MAX_RECORD_LETTERS:
            raise InputError(f"the limit is {MAX_RECORD_LETTERS // 2:,} bases; `match` their ends instead")
        if (chance := letters * letters / piece / 4 ** min(piece, 32)) > _MAX_CHANCE_PIECES:
            raise InputError(
                f"these bounds leave pieces of {piece} bases, which meet {chance:.1e} times by chance; the limit is "
                f"{_MAX_CHANCE_PIECES:.1e}, so lower --error-rate, raise --min-length, or use `search`"
            )
        bounds = reads.offsets.tolist()
        forward = (reads.letters[start:end] for start, end in itertools.pairwise(bounds))
        self.shard = shard_of_sequences(
            [one for read in forward for one in (read, reverse_complement(read))], DNA, True
        )
        self.bounds = Bounds(options.min_length, options.error_rate, piece)
        # Each read is a database to the others, so an ambiguity code matches nothing on either side.
        rules = letter_rules(False).copy()
        rules[~np.isin(np.arange(CODES), list(DNA.encode(b"ACGT")))] = rules[0]
        self.rules, self.match_sets = frozen(rules), frozen(rules["codes"])

    def run(self, first: int, last: int, cancel: Array) -> Iterator[Results]:
        """The overlaps of these reads with later ones, each read's best first. `query` counts from `first`."""
        spans, room = [(first, last)], _FIRST_ROOM
        while spans:
            low, high = spans.pop()
            work = workspace(new_workspace, self.longest, self.shard.starts.size, room)
            out = workspace(new_hit_buffer, room, 16 * room + self.longest)
            span = np.array([2 * low, 2 * high])
            whole = find_overlaps(self.shard, self.bounds, self.rules, self.match_sets, span, work, out, cancel)
            results = copied(out)
            raise_if_cancelled(cancel)
            if whole:
                results.hits["query"] -= first
                yield self._ordered(results)
            elif high - low > 1:
                spans += [((low + high) // 2, high), (low, (low + high) // 2)]
            else:
                spans, room = [*spans, (low, high)], 4 * room

    def _ordered(self, results: Results) -> Results:
        if self.options.strand != "both":
            results = results.taking((results.hits["strand"] > 0) == (self.options.strand == "plus"))
        hits = results.hits
        score = hits["query_end"] - hits["query_start"] - EDIT_COST * results.edits
        return results.taking(
            np.lexsort(
                (hits["target_start"], hits["query_start"], -hits["strand"], hits["target"], -score, hits["query"])
            )
        )

"""Which positions of a query may seed, and saying so when some may not."""

import functools
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import Notice, quoted
from seqtrawl_common.options import SearchOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.search.contexts import Contexts, by_query, kmer_starts, low_complexity
from seqtrawl_server.engines.search.sensitivity import Plan
from seqtrawl_server.engines.shared.parallel import in_parallel
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.shard_map import each_view
from seqtrawl_server.engines.shared.views import View
from seqtrawl_server.engines.shared.workspaces import workspace
from seqtrawl_server.kernels.kmer_lookup import new_word_batch
from seqtrawl_server.kernels.search.layout import keep_every_nth
from seqtrawl_server.kernels.search.seeds import count_kmers

_LEAST_CAP, _CAP_OVER_CHANCE = 20_000, 100
# A k-mer with more copies is in a repeat. Where the plan has long k-mers, it seeds only as one of those.
_REPEAT_COPIES, _REPEAT_OVER_CHANCE = 64, 8
_COUNTED_AT_ONCE = 1 << 20


class SeedStarts(NamedTuple):
    starts: Array  # by position: the PSSM's `seeding`
    masked: Array  # by query: positions that would have seeded
    frequent: Array


@functools.cache
def _core_table(alphabet: Alphabet) -> bytes:
    return bytes(chr(letter) in alphabet.core for letter in alphabet.letters).ljust(256, b"\0")


def core_letters(codes: Array, alphabet: Alphabet) -> Array:
    return np.frombuffer(bytearray(codes.data).translate(_core_table(alphabet)), bool)


def _counts(
    view: View, codes: Array, positions: Array, length: int, most: int, query_ranks: Array, cancel: Array
) -> Array:
    counts = np.zeros(positions.size, np.int64)
    count_kmers(
        view.shard, codes, positions, length, most, query_ranks, workspace(new_word_batch, 4096), counts, cancel
    )
    return counts


def frequent_kmers(
    codes: Array,
    query_ranks: Array,
    kmers: Array,
    length: int,
    cap: int,
    index: Index,
    views: list[View],
    cancel: Array,
) -> Array:
    """By position: whether `kmers` flags it, and its k-mer occurs more than `cap` times. A cap of 0 is none."""
    frequent = np.zeros(codes.size, bool)

    def mark(first: int) -> None:
        positions = first + kmers[first : first + _COUNTED_AT_ONCE].nonzero()[0]
        # The suffix array's counts depend a little on the shards, so those over the cap are counted exactly.
        for most in (-1, cap + 1):
            if positions.size:
                counts = each_view(index, _counts, views, codes, positions, length, most, query_ranks, cancel=cancel)
                positions = positions[sum(counts) > cap]
        frequent[positions] = True

    in_parallel(mark, range(0, kmers.size if cap else 0, _COUNTED_AT_ONCE))
    return frequent


def choose_seeds(
    contexts: Contexts,
    query_ranks: Array,
    aligned: Alphabet,
    plan: Plan,
    options: SearchOptions,
    index: Index,
    views: list[View],
    letters: int,
    cancel: Array,
) -> SeedStarts:
    length, core = plan.seeding.length, core_letters(contexts.codes, aligned)
    # A protein seed may be shorter than the k-mer, so only its first letter need be usable.
    needed = 1 if plan.seeding.threshold else length
    starts = possible = kmer_starts(core, needed)
    if options.mask != "none":
        masked = low_complexity(contexts, aligned) | (contexts.lower if options.mask == "lower" else False)
        starts = kmer_starts(core & ~masked, needed)
        # A query that is masked from end to end seeds as it is: else it could not even find itself.
        for query in np.flatnonzero(by_query(starts, contexts) == 0):
            whole = slice(contexts.starts[query * contexts.each], contexts.starts[(query + 1) * contexts.each])
            starts[whole] = possible[whole]
    masked_counts = by_query(possible & ~starts, contexts)
    keep_every_nth(starts, contexts.starts, plan.stride)
    cap = options.max_word_count if options.seeding == "words" else 0
    if cap is None:
        cap = max(_LEAST_CAP, _CAP_OVER_CHANCE * letters // len(aligned.core) ** length)
    kmers = kmer_starts(core, length, starts)

    def over(most: int, among: Array, size: int) -> Array:
        return frequent_kmers(contexts.codes, query_ranks, among, size, most, index, views, cancel)

    if not (plan.seeding.long_length and options.max_word_count is None):
        frequent = over(cap, kmers, length)
        return SeedStarts(starts & ~frequent, masked_counts, by_query(frequent, contexts))
    repeated = over(_REPEAT_COPIES + _REPEAT_OVER_CHANCE * letters // len(aligned.core) ** length, kmers, length)
    if not repeated.any():
        return SeedStarts(starts, masked_counts, np.zeros_like(masked_counts))
    long_kmers = kmer_starts(core, plan.seeding.long_length, repeated)
    frequent = over(cap, long_kmers, plan.seeding.long_length)
    flags = (starts & ~repeated) + np.uint8(2) * (long_kmers & ~frequent)
    return SeedStarts(flags, masked_counts, by_query(frequent, contexts))


def seed_notices(seeds: SeedStarts, batch: Batch, seeded: Array) -> list[Notice]:
    """For the queries that `seeded` flags."""
    notices = []
    for query in np.flatnonzero(seeded & (seeds.masked + seeds.frequent > 0)).tolist():
        causes = [
            f"{counts[query]:,} {what} ({remedy})"
            for counts, what, remedy in (
                (seeds.masked, "masked words", "--mask none uses them"),
                (seeds.frequent, "over-frequent words", "--max-word-count 0 uses them"),
            )
            if counts[query]
        ]
        name = batch.names[query]
        notices.append(Notice("cut", f"query {quoted(name)}: {' and '.join(causes)} did not seed", name))
    return notices

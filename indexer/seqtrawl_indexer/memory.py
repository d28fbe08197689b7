"""Sequences that stand in for an index without being written to disk."""

from collections.abc import Sequence

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR, Alphabet
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_indexer.buckets import count_bins, sort_buckets
from seqtrawl_indexer.index import Index, Part, packed_texts
from seqtrawl_indexer.shard import PADDING, Shard
from seqtrawl_indexer.suffix_array import choose_kmer_length
from seqtrawl_indexer.translation import record_starts


def shard_of(text: Array, starts: Array, alphabet: Alphabet, sort: bool) -> Shard:
    kmer_length, suffixes, kmer_table = 0, np.empty(0, np.uint32), np.empty(0, np.uint32)
    if sort:
        kmer_length = choose_kmer_length(text.size, len(alphabet.core))
        suffixes, kmer_table = sort_buckets(count_bins(text, alphabet, kmer_length), len(alphabet.core), kmer_length)
    ranks = np.frombuffer(alphabet.ranks, np.uint8)
    return Shard(
        frozen(text), frozen(suffixes), frozen(kmer_table), frozen(starts), ranks, len(alphabet.core), kmer_length
    )


def shard_of_sequences(sequences: Sequence[bytes], alphabet: Alphabet, sort: bool) -> Shard:
    separator = bytes([SEPARATOR])
    text = separator * PADDING + separator.join(map(alphabet.encode, sequences)) + separator * (PADDING + 1)
    return shard_of(np.frombuffer(text, np.uint8), record_starts(np.array(list(map(len, sequences)))), alphabet, sort)


class MemoryIndex(Index):
    """It has what the writers of hits ask for, and no suffix array."""

    def __init__(self, name: str, names: Sequence[str], sequences: Sequence[bytes], alphabet: Alphabet) -> None:
        shard = shard_of_sequences(sequences, alphabet, sort=False)
        self.name, self.alphabet, self.genetic_code, self.record_count = name, alphabet, 0, len(names)
        self.names, self.descriptions = packed_texts(names), packed_texts([""] * len(names))
        self.lengths, self.circular = np.diff(shard.starts) - 1, np.empty(0, np.int64)
        self.letters, self.longest_record = int(self.lengths.sum()), int(self.lengths.max())
        self.longest_name = max(map(len, names))
        self.parts, self.translated_parts = [Part("", shard, 0, False, shard.suffixes)], []
        self._first_records = [0]

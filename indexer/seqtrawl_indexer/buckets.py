"""Sort a shard's suffixes only as far as look-ups need (see `shard`), by radix sort, and make its k-mer table.

One pass deals the positions into bins by the first half of their k-mer. A bin is small enough for the processor's
caches, and there it is dealt into its k-mers' buckets, of which the large ones are sorted on.
"""

import functools
from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import I64, U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import SORTED_BUCKET, rank_at

# Sorting a bin takes 16 bytes a position. With one over both of these, that would be more memory than was planned.
_LARGE_BIN, _LARGE_BIN_SHARE = 1 << 20, 1 / 16
# An entry is a key of the letters after the k-mer, above a position.
_POSITION_BITS = 32
_KEY_MASK = -1 << _POSITION_BITS
_DIGIT_BITS, _DIGITS = 8, 4
_DIGIT_VALUES = 1 << _DIGIT_BITS
_FEW = 128  # up to here, counting four digits costs more than it saves


class Bins(NamedTuple):
    packed: I64  # the text's ranks, `bits` each, the first highest; then zeros
    bits: int
    letters: int  # those that choose the bin
    sizes: I64  # by those letters, packed

    @property
    def are_even(self) -> bool:
        """Not where one short repeat makes up much of a long text."""
        return bool(self.sizes.max() <= max(_LARGE_BIN, _LARGE_BIN_SHARE * self.sizes.sum()))


class _Workspace(NamedTuple):
    windows: I64
    entries: I64
    counts: U32  # by the rest of the k-mer, packed
    digit_counts: Annotated[U32, 2]


@step
def _window(packed: Array, bit: int) -> int:
    """The 64 bits from this one on."""
    at, shift = np.uint64(bit >> 6), bit & 63
    return as_int(packed[at] << shift) | as_int(_leading(packed[at + np.uint64(1)], shift))


@step
def _leading(window: int, bits: int) -> np.uint64:
    """In two shifts, since one by 64 is undefined."""
    return np.uint64(window) >> np.uint64(1) >> np.uint64(63 - bits)


@kernel
def _pack_and_count(text: U8, ranks: U8, core_size: int, bins: Bins) -> None:
    packed, bits, sizes = bins.packed, bins.bits, bins.sizes
    pending = filled = done = 0
    for position in range(text.size):
        rank, filled = rank_at(text, ranks, core_size, position), filled + bits
        if filled >= 64:
            filled -= 64
            packed[done], done = pending << (bits - filled) | rank >> filled, done + 1
        pending = pending << bits | rank
    packed[done] = pending << 1 << (63 - filled)
    for position in range(text.size):
        sizes[_leading(_window(packed, position * bits), bins.letters * bits)] += 1


@kernel
def _deal_into_bins(bins: Bins, rows: I64, suffixes: U32) -> None:
    """`rows` has each bin's first."""
    for position in range(suffixes.size):
        chosen = _leading(_window(bins.packed, position * bins.bits), bins.letters * bins.bits)
        row = rows[chosen]
        suffixes[np.uint64(row)], rows[chosen] = position, row + 1


@step
def _digit(entry: int, place: int) -> np.uint64:
    return np.uint64(entry >> (_POSITION_BITS + place * _DIGIT_BITS) & (_DIGIT_VALUES - 1))


@routine
def _sort_by_key(entries: Array, spare: Array, counts: Array) -> None:
    """From the lowest digit up. The passes are even in number, so they end in `entries`."""
    for place in range(_DIGITS):
        for value in range(_DIGIT_VALUES):
            counts[place, value] = 0
    for entry in entries:
        for place in range(_DIGITS):
            counts[place, _digit(entry, place)] += 1
    first = second = third = fourth = 0
    for value in range(_DIGIT_VALUES):
        counts[0, value], first = first, first + counts[0, value]
        counts[1, value], second = second, second + counts[1, value]
        counts[2, value], third = third, third + counts[2, value]
        counts[3, value], fourth = fourth, fourth + counts[3, value]
    for place in range(_DIGITS):
        for entry in entries:
            row = counts[place, _digit(entry, place)]
            spare[row], counts[place, _digit(entry, place)] = entry, row + 1
        entries, spare = spare, entries


@routine
def _sort_few_by_key(entries: Array, spare: Array, counts: Array) -> None:
    """By the highest digit, which leaves little for an insertion sort to do."""
    highest, total = _DIGITS - 1, 0
    for value in range(_DIGIT_VALUES):
        counts[value] = 0
    for entry in entries:
        counts[_digit(entry, highest)] += 1
    for value in range(_DIGIT_VALUES):
        counts[value], total = total, total + counts[value]
    for entry in entries:
        row = counts[_digit(entry, highest)]
        spare[row], counts[_digit(entry, highest)] = entry, row + 1
    for at in range(entries.size):
        entry, row = spare[at], at
        while row and np.uint64(entries[np.uint64(row - 1)]) > np.uint64(entry):
            entries[np.uint64(row)], row = entries[np.uint64(row - 1)], row - 1
        entries[np.uint64(row)] = entry


@kernel
def _sort_bins(
    bins: Bins, prefixes: I64, rests: I64, rest_bits: int, work: _Workspace, suffixes: U32, kmer_table: U32
) -> None:
    """A k-mer is one of `prefixes` and then one of `rests`."""
    windows, entries, counts = work.windows, work.entries, work.counts
    low = kmer = 0
    for prefix in prefixes:
        positions = suffixes[low : low + bins.sizes[prefix]]
        # In a loop of their own, many of these cache misses overlap.
        for at in range(positions.size):
            windows[at] = _window(bins.packed, (positions[at] + bins.letters) * bins.bits)
        for window in windows[: positions.size]:
            counts[_leading(window, rest_bits)] += 1
        start = 0
        for rest in rests:
            kmer_table[kmer], kmer = low + start, kmer + 1
            counts[rest], start = start, start + counts[rest]
        for at in range(positions.size):
            bucket = _leading(windows[at], rest_bits)
            row = counts[bucket]
            entries[row], counts[bucket] = windows[at] << rest_bits & _KEY_MASK | positions[at], row + 1
        start = 0
        for rest in rests:
            end, counts[rest] = as_int(counts[rest]), 0
            if end - start > _FEW:
                _sort_by_key(entries[start:end], windows[: end - start], work.digit_counts)
            elif end - start >= SORTED_BUCKET:
                _sort_few_by_key(entries[start:end], windows, work.digit_counts[0])
            start = end
        for at in range(positions.size):
            positions[at] = entries[at]
        low += positions.size
    kmer_table[kmer] = low


@functools.cache
def _packed_words(core_size: int, bits: int, length: int) -> Array:
    """Every word of a length, in order."""
    if not length:
        return np.zeros(1, np.int64)
    return (_packed_words(core_size, bits, length - 1)[:, None] << bits | np.arange(core_size)).ravel()


def count_bins(text: Array, alphabet: Alphabet, kmer_length: int) -> Bins:
    """After this the text is not needed."""
    core_size = len(alphabet.core)
    bits, letters = (core_size - 1).bit_length(), kmer_length // 2
    # A window may start some letters past the end.
    packed = np.zeros((text.size + letters) * bits // 64 + 2, np.int64)
    bins = Bins(packed, bits, letters, np.zeros(1 << letters * bits, np.int64))
    _pack_and_count(text, np.frombuffer(alphabet.ranks, np.uint8), core_size, bins)
    return bins


def sort_buckets(bins: Bins, core_size: int, kmer_length: int) -> tuple[Array, Array]:
    """The suffixes and the k-mer table, both uint32."""
    ends, rest = bins.sizes.cumsum(), kmer_length - bins.letters
    suffixes, kmer_table = np.empty(ends[-1], np.uint32), np.empty(core_size**kmer_length + 1, np.uint32)
    _deal_into_bins(bins, ends - bins.sizes, suffixes)
    windows, entries = np.empty((2, bins.sizes.max()), np.int64)
    counts, digit_counts = np.zeros(1 << rest * bins.bits, np.uint32), np.empty((_DIGITS, _DIGIT_VALUES), np.uint32)
    prefixes, rests = (_packed_words(core_size, bins.bits, length) for length in (bins.letters, rest))
    work = _Workspace(windows, entries, counts, digit_counts)
    _sort_bins(bins, prefixes, rests, rest * bins.bits, work, suffixes, kmer_table)
    return suffixes, kmer_table

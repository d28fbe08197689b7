"""Spaced seeds (Ma, Tromp and Li 2002) on a reduced alphabet of residues, as in DIAMOND (Buchfink et al. 2015).

`list_keys` and `file_keys`: a text in; out, its positions by the hash of their key under a shape.
`find_spaced_seeds`: a chunk of the PSSM in; out, the seeds from those tables that pass the ungapped prefilter.

A key is the classes at a shape's positions, from the first on, until they hold so much information. Keys of common
classes are thus longer, and every key meets about as few targets by chance. A key's span has only letters with a class.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, U32, U64, Array, as_int, kernel, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.ungapped import CANDIDATES, CHUNK_BITS, Seeder
from seqtrawl_server.kernels.search.ungapped_prefilter import LANES, WIDTH, passes, passing_seeds, prefetch_window
from seqtrawl_server.kernels.vector import is_set, prefetch, trailing_zeros

CLASS_BITS, MAX_SPAN = 4, 16
NO_CLASS = (1 << CLASS_BITS) - 1
_EACH_BYTE = 0x0101010101010101
_MULTIPLIER = 0x9E3779B97F4A7C15  # Fibonacci hashing
_HASH_BITS = 32
_BLOCK = 512  # positions whose cache misses overlap
_FEW = 3  # so many seeds of one position are tested sooner one by one than in a vector


class Shapes(NamedTuple):
    classes: U8  # by code: its information in half bits << CLASS_BITS | its class
    masks: I64  # of a Window's nibbles; none where the search has other seeds
    information: int  # of a key, in half bits


class Window(NamedTuple):
    """The 16 letters from a position on, a nibble each, the first lowest."""

    classes: int
    information: int
    classed: int  # how many in a row have a class


class SeedTables(NamedTuple):
    """A hash is a bucket, then as many check bits as an entry has room for above its position."""

    shapes: Shapes
    starts: U32  # a part for each shape: where each bucket starts in its part of `entries`, and where one more would
    entries: U32  # an equal part for each shape: check << position_bits | position
    bucket_bits: int
    position_bits: int


@step
def _hash(key: int) -> int:
    return as_int(np.uint64(key ^ key >> 29) * np.uint64(_MULTIPLIER) >> np.uint64(64 - _HASH_BITS))


@step
def _bucket(tables: SeedTables, hash: int) -> int:
    return hash >> _HASH_BITS - tables.bucket_bits


@step
def _check(tables: SeedTables, hash: int) -> int:
    return hash << tables.position_bits & (1 << _HASH_BITS) - 1


@step
def _part_sizes(tables: SeedTables) -> tuple[int, int]:
    return tables.starts.size // tables.shapes.masks.size, tables.entries.size // tables.shapes.masks.size


@step
def _rolled(shapes: Shapes, window: Window, code: int) -> Window:
    """One position to the left."""
    both = as_int(shapes.classes[code])
    classed = window.classed + 1 if both & NO_CLASS != NO_CLASS else 0
    return Window(
        window.classes << CLASS_BITS | both & NO_CLASS, window.information << CLASS_BITS | both >> CLASS_BITS, classed
    )


@step
def _key(shapes: Shapes, window: Window, mask: int) -> tuple[int, bool]:
    """And whether there is one. A multiplication sums the information up to each pair of letters."""
    cared, low_nibbles = window.information & mask, NO_CLASS * _EACH_BYTE
    second = cared >> CLASS_BITS & low_nibbles
    sums = ((cared & low_nibbles) + second + 128 - shapes.information) * _EACH_BYTE
    enough = (sums - second >> CLASS_BITS & 8 * _EACH_BYTE) | (sums & _EACH_BYTE << 7)  # each nibble's top bit
    return window.classes & mask & (enough ^ enough - 1), trailing_zeros(enough) < min(
        window.classed, MAX_SPAN
    ) * CLASS_BITS


@step
def _is_wanted(wanted: Array, hash: int) -> bool:
    return wanted[np.uint64(hash >> 6 & wanted.size - 1)] >> np.uint64(hash & 63) & np.uint64(1) != 0


@kernel
def mark_keys(codes: U8, shapes: Shapes, mask: int, wanted: U64) -> None:
    """Set a bit for each key's hash. The size of `wanted` is a power of two."""
    window = Window(0, 0, 0)
    for position in range(codes.size - 1, -1, -1):
        window = _rolled(shapes, window, codes[position])
        key, exists = _key(shapes, window, mask)
        wanted[_hash(key) >> 6 & wanted.size - 1] |= np.uint64(exists) << np.uint64(_hash(key) & 63)


@kernel
def list_keys(text: U8, shapes: Shapes, mask: int, wanted: U64, keys: I64) -> int:
    """hash << 31 | position, for each position whose key is wanted. Returns their number."""
    window, count = Window(0, 0, 0), 0
    for position in range(text.size - 1, -1, -1):
        window = _rolled(shapes, window, text[np.uint64(position)])
        key, exists = _key(shapes, window, mask)
        keys[np.uint64(count)] = _hash(key) << _HASH_BITS - 1 | position
        count += exists & _is_wanted(wanted, _hash(key))
    return count


@kernel
def file_keys(keys: I64, shape: int, tables: SeedTables) -> None:
    """Fill one shape's table, whose starts are all 0, by a counting sort."""
    buckets, room = _part_sizes(tables)
    starts, entries = tables.starts[shape * buckets :][:buckets], tables.entries[shape * room :]
    for at in range(keys.size):
        prefetch(starts, _bucket(tables, keys[min(at + 32, keys.size - 1)] >> _HASH_BITS - 1))
        starts[np.uint64(_bucket(tables, keys[at] >> _HASH_BITS - 1))] += 1
    for bucket in range(1, starts.size):
        starts[bucket] += starts[bucket - 1]
    for at in range(keys.size):
        prefetch(starts, _bucket(tables, keys[min(at + 32, keys.size - 1)] >> _HASH_BITS - 1))
        prefetch(entries, starts[_bucket(tables, keys[min(at + 16, keys.size - 1)] >> _HASH_BITS - 1)])
        hash = keys[at] >> _HASH_BITS - 1
        slot = np.uint64(_bucket(tables, hash))
        starts[slot] -= 1
        entries[starts[slot]] = _check(tables, hash) | keys[at] & (1 << _HASH_BITS - 1) - 1


@routine
def find_spaced_seeds(
    text: Array, pssm: Pssm, tables: SeedTables, least: int, start: int, end: int, work: Seeder, cancel: Array
) -> int:
    """Like find_seeds. `least` is what a seed's window must score."""
    found, block = 0, _BLOCK // tables.shapes.masks.size
    for first in range(start, end, block):
        count = _look_up(pssm, tables, first, min(first + block, end), work.kmers.words)
        done = 0
        while done < count:
            done, groups = _read_entries(text, tables, work.kmers.words, done, count, work.targets, work.groups)
            found = _prefilter(text, pssm, tables, least, start, groups, work, found)
            if found == GAVE_UP or is_set(cancel):
                return GAVE_UP
    return found


@step
def _look_up(pssm: Pssm, tables: SeedTables, first: int, end: int, words: Array) -> int:
    """A word for each key of these positions: its range of the flat entries, and in `rest` its check bits."""
    shapes, window, count = tables.shapes, Window(0, 0, 0), 0
    (buckets, room), starts, entries = _part_sizes(tables), tables.starts, tables.entries
    for position in range(end + MAX_SPAN - 1, first - 1, -1):
        window = _rolled(shapes, window, pssm.codes[np.uint64(position)])
        for number in range(shapes.masks.size if position < end and pssm.seeding[position] else 0):
            key, exists = _key(shapes, window, shapes.masks[number])
            hash, word = _hash(key), words[np.uint64(count)]
            word["low"], word["high"] = number * buckets + _bucket(tables, hash), number * room
            word["owner"], word["rest"] = position, _check(tables, hash) >> tables.position_bits
            prefetch(starts, word["low"])
            count += exists
    for word in words[:count]:
        bucket, base = word["low"], word["high"]
        word["low"], word["high"] = base + starts[bucket], base + starts[bucket + 1]
        prefetch(entries, word["low"])
    return count


@step
def _read_entries(
    text: Array, tables: SeedTables, words: Array, done: int, count: int, targets: Array, groups: Array
) -> tuple[int, int]:
    """Fill `targets` from words[done:], grouped by position. Returns the first word not used up, and the groups."""
    filled, group, entries, bits = 0, -1, tables.entries, tables.position_bits
    while done < count and filled < CANDIDATES:
        word, before = words[done], filled
        end = min(word["high"], word["low"] + CANDIDATES - filled)
        for entry in entries[word["low"] : end]:
            targets[np.uint64(filled)] = entry & (1 << bits) - 1
            filled += entry >> bits == word["rest"]
        if filled > before:
            prefetch_window(text, targets[before], WIDTH)
            group += group < 0 or groups[group, 0] != word["owner"]
            groups[group, 0], groups[group, 1] = word["owner"], filled
        word["low"], done = end, done + (end == word["high"])
    return done, group + 1


@step
def _prefilter(
    text: Array, pssm: Pssm, tables: SeedTables, least: int, start: int, groups: int, work: Seeder, found: int
) -> int:
    first = 0
    for group in range(groups):
        query, end = work.groups[group, 0], work.groups[group, 1]
        while first < end:
            if found + LANES > work.seeds.size:
                return GAVE_UP
            live, passed = min(end - first, LANES), 0
            if live > _FEW:
                passed = passing_seeds(text, pssm, query, work.targets, first, least, work.tile)
                passed &= -1 if live == 64 else (1 << live) - 1
            for lane in range(live if live <= _FEW else 0):
                passed |= as_int(passes(text, pssm, query, work.targets[first + lane], least)) << lane
            while passed:
                target, passed = work.targets[first + trailing_zeros(passed)], passed & (passed - 1)
                work.seeds[found] = (target - query) << CHUNK_BITS | (query - start)
                found += _is_seed(text, pssm.codes, tables, query, target)
            first += live
    return found


@step
def _is_seed(text: Array, codes: Array, tables: SeedTables, query: int, target: int) -> bool:
    """By the true text. Keys that merely hash alike depend on the table's size, and must not count."""
    shapes, window, other = tables.shapes, Window(0, 0, 0), Window(0, 0, 0)
    for at in range(MAX_SPAN - 1, -1, -1):
        window = _rolled(shapes, window, codes[np.uint64(query + at)])
        other = _rolled(shapes, other, text[np.uint64(target + at)])
    for mask in shapes.masks:
        (key, exists), (other_key, other_exists) = _key(shapes, window, mask), _key(shapes, other, mask)
        if exists and other_exists and key == other_key:
            return True
    return False

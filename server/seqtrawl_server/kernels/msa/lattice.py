"""Exact multiple alignment: A* search of the lattice of prefixes, with the bound of Carrillo and Lipman (1988).

In: a few sequences, the best score of every pair of their suffixes, and a score to beat. Out: the best path's nodes.

No path from a node scores more than the sum of the best pairwise alignments of what is left. Nodes are visited by
that bound, highest first, and those that cannot beat a known alignment are never stored. A node also holds how each
pair's alignment ends, so affine gaps are scored exactly.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I32, I64, U8, Array, as_int, kernel, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED
from seqtrawl_server.kernels.vector import is_set

_ENDING_BITS, _ENDING_MASK = 2, 3  # of `endings`, for each pair: the kind of its last column
MOST_SEQUENCES = 8  # the endings of more would not fit an int64
NODE = np.dtype([("place", "i8"), ("endings", "i8"), ("score", "i4"), ("parent", "i4")], align=True)
BYTES_A_NODE = NODE.itemsize + 2 * 4 + 2 * 8  # with two slots of the hash table, and two of the heap
NONE_BETTER, OUT_OF_ROOM = -1, -2
_IMPOSSIBLE = -1 << 50
_NODE_BITS = 32
_NODE_MASK = (1 << _NODE_BITS) - 1
_HASH_BITS = 32
_BOTH_MOVE = 3  # a bit for each sequence of a pair


class Lattice(NamedTuple):
    codes: Annotated[U8, 2]  # by sequence and position
    lengths: I64
    strides: I64  # a place is the sum of each position times its stride
    matrix: Annotated[I32, 2]
    open: int
    extend: int
    remaining: I32  # for each pair in turn, by two positions and its last kind of column: the best of what is left
    offsets: I64  # by pair


class Search(NamedTuple):
    nodes: Annotated[Array, NODE]
    slots: I32  # int32, zero: a hash table of nodes, counted from 1
    heap: I64  # a bound << _NODE_BITS | a node
    sizes: I64  # of `nodes` and `heap`
    positions: I64
    choices: Annotated[I64, 3]  # by pair and which of its two move on: the gain, the bound, and the ending


@step
def _push(work: Search, key: int) -> None:
    at, work.sizes[1] = work.sizes[1], work.sizes[1] + 1
    while at and work.heap[(at - 1) // 2] < key:
        work.heap[at], at = work.heap[(at - 1) // 2], (at - 1) // 2
    work.heap[at] = key


@step
def _pop(work: Search) -> int:
    heap, size, top, at = work.heap, work.sizes[1] - 1, work.heap[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + (2 * at + 2 < size and heap[2 * at + 2] > heap[2 * at + 1])
        if heap[child] <= heap[size]:
            break
        heap[at], at = heap[child], child
    heap[at], work.sizes[1] = heap[size], size
    return top


@step
def _relax(work: Search, place: int, endings: int, score: int, bound: int, parent: int) -> None:
    mixed = (np.uint64(place) ^ np.uint64(endings) * np.uint64(0xD6E8FEB86659FD93)) * np.uint64(0x9E3779B97F4A7C15)
    slot = as_int(mixed >> np.uint64(64 - _HASH_BITS)) * work.slots.size >> _HASH_BITS
    while work.slots[slot]:
        node = work.nodes[work.slots[slot] - 1]
        if node["place"] == place and node["endings"] == endings:
            if node["score"] >= score:
                return
            break
        slot = (slot + 1) % work.slots.size
    if not work.slots[slot]:
        work.slots[slot] = work.sizes[0] = work.sizes[0] + 1
    node = work.nodes[work.slots[slot] - 1]
    node["place"], node["endings"], node["score"], node["parent"] = place, endings, score, parent
    _push(work, bound << _NODE_BITS | work.slots[slot] - 1)


@step
def _price_choices(lattice: Lattice, node: np.void, work: Search) -> int:
    """Returns the node's bound."""
    lengths, positions, pair, total = lattice.lengths, work.positions, 0, as_int(node["score"])
    for one in range(lengths.size):
        positions[one] = node["place"] // lattice.strides[one] % (lengths[one] + 1)
    for one in range(lengths.size):
        for other in range(one + 1, lengths.size):
            last = node["endings"] >> _ENDING_BITS * pair & _ENDING_MASK
            for moving in range(4):
                row, column = positions[one] + (moving & 1), positions[other] + (moving >> 1)
                kind, choice = (last, INSERTED, DELETED, ALIGNED)[moving], work.choices[pair, moving]
                if row > lengths[one] or column > lengths[other]:
                    choice[1] = _IMPOSSIBLE
                    continue
                choice[0] = -lattice.extend - lattice.open * (kind != last) if moving else 0
                if moving == _BOTH_MOVE:
                    choice[0] = lattice.matrix[lattice.codes[one, row - 1], lattice.codes[other, column - 1]]
                cell = lattice.offsets[pair] + 3 * (row * (lengths[other] + 1) + column)
                choice[1], choice[2] = choice[0] + lattice.remaining[cell + kind], kind << _ENDING_BITS * pair
            total, pair = total + work.choices[pair, 0, 1], pair + 1
    return total


@kernel
def search_lattice(lattice: Lattice, to_beat: int, work: Search, cancel: U8) -> tuple[int, int]:
    """The last node of the best alignment, or NONE_BETTER or OUT_OF_ROOM; and a bound on every alignment's score."""
    count, goal = lattice.lengths.size, 0
    for one in range(count):
        goal += lattice.lengths[one] * lattice.strides[one]
    _relax(work, 0, 0, 0, 0, -1)
    while work.sizes[1]:
        key = _pop(work)
        number = key & _NODE_MASK
        node = work.nodes[number]
        bound = _price_choices(lattice, node, work)
        if number and bound != key >> _NODE_BITS:  # it has been reached by a better path since
            continue
        if node["place"] == goal:
            return number, bound
        if is_set(cancel) or max(work.sizes[0], work.sizes[1] // 2) + (1 << count) > work.nodes.size:
            return OUT_OF_ROOM, bound
        for moving in range(1, 1 << count):
            place, score, next_bound, endings, pair = node["place"], as_int(node["score"]), as_int(node["score"]), 0, 0
            for one in range(count):
                place += lattice.strides[one] * (moving >> one & 1)
                for other in range(one + 1, count):
                    choice, pair = work.choices[pair, moving >> one & 1 | (moving >> other & 1) << 1], pair + 1
                    score, next_bound, endings = score + choice[0], next_bound + choice[1], endings | choice[2]
            if next_bound > to_beat:
                _relax(work, place, endings if lattice.open else 0, score, next_bound, number)
    return NONE_BETTER, to_beat

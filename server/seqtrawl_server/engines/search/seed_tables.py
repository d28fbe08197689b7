"""The tables of spaced seeds. No index holds them, so they are made from a shard's text when a search needs them."""

import functools
import math
import threading
import weakref
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, PROTEIN
from seqtrawl_common.compiled import Array
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.engines.shared.workspaces import DERIVED
from seqtrawl_server.kernels.search.spaced_seeds import (
    CLASS_BITS,
    NO_CLASS,
    SeedTables,
    Shapes,
    file_keys,
    list_keys,
    mark_keys,
)
from seqtrawl_server.scoring.matrices import background

# Residues that often replace each other share a class.
_CLASSES = "KREDQN C G H ILV M F Y W P STA"
_ENTRIES_A_BUCKET = 4
# A table of only the queries' keys costs less than a whole one, but serves once. So a shard gets whole ones, and keeps
# them, at its second batch or at a large one.
_BATCHES_BEFORE_KEEPING, _LARGE_BATCH = 1, 1 << 14
_ALL_WANTED = np.full(1, np.iinfo(np.uint64).max)
_NONE = np.empty(0, np.uint32)
NO_TABLES = SeedTables(Shapes(np.empty(0, np.uint8), np.empty(0, np.int64), 0), _NONE, _NONE, 0, 0)


class SpacedSeeds(NamedTuple):
    shapes: tuple[str, ...]  # 1 for a position that counts
    bits: float  # of information in a key


@functools.cache
def _classes() -> Array:
    classes = np.full(CODES, NO_CLASS, np.uint8)
    for number, residues in enumerate(_CLASSES.split()):
        codes = list(PROTEIN.encode(residues.encode()))
        classes[codes] = round(-2 * math.log2(background(PROTEIN)[codes].sum())) << CLASS_BITS | number
    return classes


def _mask(shape: str) -> int:
    return sum(NO_CLASS << CLASS_BITS * at for at, cared in enumerate(shape) if cared == "1")


def make_tables(text: Array, seeds: SpacedSeeds, queries: Array | None = None) -> SeedTables:
    """Given the codes of some queries, it need hold only their keys."""
    masks, keys = np.array([*map(_mask, seeds.shapes)], np.uint64).view(np.int64), np.empty(text.size + 1, np.int64)
    bucket_bits = (min(text.size // _ENTRIES_A_BUCKET, text.size if queries is None else queries.size)).bit_length()
    starts, entries = (
        np.zeros(masks.size * (2**bucket_bits + 1), np.uint32),
        np.empty(masks.size * text.size, np.uint32),
    )
    shapes = Shapes(_classes(), masks, round(2 * seeds.bits))
    tables = SeedTables(shapes, starts, entries, bucket_bits, text.size.bit_length())
    for number, mask in enumerate(masks.tolist()):
        wanted = _ALL_WANTED
        if queries is not None:
            mark_keys(queries, shapes, mask, wanted := np.zeros(2 ** queries.size.bit_length(), np.uint64))
        file_keys(keys[: list_keys(text, shapes, mask, wanted, keys)], number, tables)
    return tables


class _Kept:
    """A shard's whole tables, for one kind of seed at a time."""

    def __init__(self) -> None:
        self.lock, self.batches = threading.Lock(), 0
        self.seeds: SpacedSeeds | None = None
        self.tables = NO_TABLES

    def serves(self, seeds: SpacedSeeds) -> bool:
        held = self.seeds
        return bool(held and held.bits == seeds.bits and held.shapes[: len(seeds.shapes)] == seeds.shapes)


def _first_shapes(tables: SeedTables, count: int) -> SeedTables:
    masks = tables.shapes.masks
    starts, entries = (array[: array.size // masks.size * count] for array in (tables.starts, tables.entries))
    return tables._replace(shapes=tables.shapes._replace(masks=masks[:count]), starts=starts, entries=entries)


def tables_for(shard: Shard, seeds: SpacedSeeds | None, queries: Array) -> SeedTables:
    """Whole or not, they give these queries the same seeds."""
    if not seeds:
        return NO_TABLES
    key = SeedTables, id(shard.starts)
    if (kept := DERIVED.setdefault(key, fresh := _Kept())) is fresh:
        weakref.finalize(shard.starts, DERIVED.pop, key, None)
    with kept.lock:
        if not kept.serves(seeds) and (kept.batches >= _BATCHES_BEFORE_KEEPING or queries.size > _LARGE_BATCH):
            kept.seeds, kept.tables = None, NO_TABLES  # before the new ones take their room
            kept.seeds, kept.tables, kept.batches = seeds, make_tables(shard.text, seeds), 0
        if kept.serves(seeds):
            return _first_shapes(kept.tables, len(seeds.shapes))
        kept.batches += 1
    return make_tables(shard.text, seeds, queries)

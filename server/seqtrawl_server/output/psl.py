"""BLAT's PSL and PSLX, without the heading."""

from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.hits import ALIGNED
from seqtrawl_server.output.columns import (
    Column,
    Strings,
    abutting,
    formatted,
    listed,
)
from seqtrawl_server.output.exons import exon_batch, operations_of
from seqtrawl_server.output.hit_batch import HitBatch
from seqtrawl_server.output.templates import fill
from seqtrawl_server.output.writer import Writer

_PSL = (
    "{same}\t{unlike}\t0\t{unknown}\t{q_gaps}\t{q_gap_letters}\t{t_gaps}\t{t_gap_letters}\t{strands}\t{query}\t"
    "{query_length}\t{q_start}\t{q_end}\t{target}\t{target_length}\t{t_start}\t{t_end}\t{blocks}\t{sizes}\t{q_starts}\t"
    "{t_starts}"
)


class Psl(Writer):
    def write(self, found: HitBatch) -> Iterator[bytes]:
        return _lines(found, with_letters=False)


class Pslx(Writer):
    def write(self, found: HitBatch) -> Iterator[bytes]:
        return _lines(found, with_letters=True)


def _lines(found: HitBatch, with_letters: bool) -> Iterator[bytes]:
    if not (found.hits["matches"] + found.hits["mismatches"]).all():  # PSL has no line without a block
        found.hits = found.hits[found.hits["matches"] + found.hits["mismatches"] > 0]
        if not found.hits.size:
            return iter(())
    hits, (exons, exon_owners) = found.hits, exon_batch(found)
    operations = operations_of(exons)
    aligned = operations.kinds == ALIGNED
    of_exon, letters = operations.owners[aligned], operations.lengths[aligned]
    bounds = np.searchsorted(exon_owners[of_exon], np.arange(hits.size + 1))
    query_unit, columns = 3 if hits["query_frame"][0] else 1, dict[str, Column]()
    backwards = {"query": found.turned | (hits["query_frame"] < 0), "target": hits["target_frame"] < 0}
    for side, before in (("query", operations.in_query), ("target", operations.in_target)):
        # A block's start counts along its side's strand.
        unit, part, back = 3 if hits[f"{side}_frame"][0] else 1, exons.hits, backwards[side]
        origins = np.where(back[exon_owners], part[f"{side}_length"] - part[f"{side}_end"], part[f"{side}_start"])
        starts = origins[of_exon] + unit * before[aligned]
        ends, length, name = starts + unit * letters, hits[f"{side}_length"], side[0]
        gaps, first, last = starts - np.roll(ends, 1), starts[bounds[:-1]], ends[bounds[1:] - 1]
        gaps[bounds[:-1]] = 0
        columns[f"{name}_gaps"] = np.add.reduceat(gaps > 0, bounds[:-1], dtype=np.int64)
        columns[f"{name}_gap_letters"] = np.add.reduceat(gaps, bounds[:-1])
        columns[f"{name}_start"] = np.where(back, length - last, first)
        columns[f"{name}_end"] = np.where(back, length - first, last)
        columns[f"{name}_starts"] = listed(starts, bounds)
    rows = exons.rows[0]
    pairs, block_offsets = rows[:, (rows != GAP).all(axis=0)], np.concatenate([[0], np.cumsum(letters)])
    unknown = (pairs == found.setup.aligned.code("N" if found.setup.aligned is DNA else "X")).any(axis=0)
    same = exons.matching(pairs) & ~unknown
    for name, flags in (("same", same), ("unlike", ~same & ~unknown), ("unknown", unknown)):
        columns[name] = query_unit * np.add.reduceat(flags, block_offsets[bounds[:-1]], dtype=np.int64)
    shown = 2 if hits["target_frame"][0] else 1
    columns["strands"] = formatted(2 * backwards["query"] + backwards["target"], lambda both: _STRANDS[both][:shown])
    columns |= {"blocks": np.diff(bounds), "sizes": listed(query_unit * letters, bounds)}
    if with_letters:
        columns |= {name: _block_letters(found, pairs[side], block_offsets, bounds) for side, name in enumerate("qt")}
    return fill(_PSL + "\t{q}\t{t}" * with_letters + "\n", found, columns)


_STRANDS = ("++", "+-", "-+", "--")


def _block_letters(found: HitBatch, codes: Array, block_offsets: Array, bounds: Array) -> Strings:
    alphabet = found.setup.aligned
    letters = np.frombuffer(alphabet.letters.lower() if alphabet is DNA else alphabet.letters, np.uint8)[codes]
    offsets = block_offsets[bounds] + bounds
    return abutting(np.insert(letters, block_offsets[1:], ord(",")), offsets)

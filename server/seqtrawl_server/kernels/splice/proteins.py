"""A protein along its chain: the cores of its anchors are kept, and all between and beyond them is aligned in full.

In: chains of anchors. Out: a hit for each.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS, KIND_MASK, SKIPPED, HitBuffer, has_room
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.splice.boxes import (
    MAX_CELLS,
    MAX_ROWS,
    Box,
    height_of,
    position_of,
    read_columns,
    read_profile,
)
from seqtrawl_server.kernels.splice.chains import ANCHOR, CHAIN
from seqtrawl_server.kernels.splice.codon_dp import CodonDp, fill_box, new_codon_dp, trace_box
from seqtrawl_server.kernels.splice.model import MIN_INTRON, GenomeStrand, SpliceModel, letter_at, raw, strand_of
from seqtrawl_server.kernels.splice.paths import Path, add_hit, rescore, trimmed
from seqtrawl_server.kernels.vector import is_set

_CORE = np.dtype([(name, "i8") for name in ("first", "last", "diagonal", "score", "anchor_score")], align=True)
_OPERATIONS_A_ROW, _OPERATIONS_A_BOX = 4, 12  # at most
_LESSER_CELLS, _LESSER_ROWS, _LESSER_REACH = 1 << 18, 62, 300


class ProteinAligner(NamedTuple):
    dp: CodonDp
    cores: Annotated[Array, _CORE]
    backwards: U32
    path: U32


class Locus(NamedTuple):
    """The query's rows, the bases in which its ends are sought, and the most cells of a box."""

    start: int
    end: int
    low: int
    high: int
    reach: int
    cells: int
    rows: int


def new_protein_aligner(rows: int) -> ProteinAligner:
    size = (_OPERATIONS_A_ROW + 2 * _OPERATIONS_A_BOX) * (rows + 2)
    return ProteinAligner(new_codon_dp(), np.empty(rows, _CORE), np.empty(size, np.uint32), np.empty(size, np.uint32))


@kernel
def align_proteins(
    shard: Shard,
    pssm: Pssm,
    model: SpliceModel,
    work: ProteinAligner,
    chains: Annotated[Array, CHAIN],
    anchors: Annotated[Array, ANCHOR],
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Append a hit for each chain, an empty one if it comes to nothing. Returns how many there was room for."""
    for done in range(chains.size):
        chain = chains[done]
        genome, own = strand_of(shard, chain), anchors[chain["first"] : chain["last"]]
        start, end = pssm.starts[chain["context"]], pssm.starts[chain["context"] + 1] - 1
        locus = _locus_of(model, start, end, own, chain["thorough"] != 0, work.dp.scores.t)
        count = _find_cores(genome, pssm, model, own, work.cores, work.dp.scores.t)
        count = _drop_weak_cores(model, locus, work.cores[:count], work.dp.scores.t)
        path = trimmed(model, _align(genome, pssm, model, locus, work.cores[:count], work, cancel), work.path)
        if is_set(cancel) or not has_room(out, 1, path.last - path.first):
            return done
        summary = rescore(genome, pssm, model, 0, start, end, path, work.path)
        add_hit(genome, pssm, model, chain, 0, path, summary, work.path, out)
    return chains.size


@step
def _diagonal(anchor: np.void) -> int:
    return anchor["target"] - 3 * anchor["query"]


@routine
def _locus_of(model: SpliceModel, start: int, end: int, anchors: Array, thorough: bool, t: Array) -> Locus:
    """A gene with long introns between its anchors is likely to have long ones beyond them."""
    low, high, longest = _diagonal(anchors[0]), _diagonal(anchors[anchors.size - 1]), 0
    if not thorough:
        return Locus(start, end, low, high, min(_LESSER_REACH, model.max_intron), _LESSER_CELLS, _LESSER_ROWS)
    for at in range(1, anchors.size):
        longest = max(longest, _diagonal(anchors[at]) - _diagonal(anchors[at - 1]))
    return Locus(start, end, low, high, min(t[4] + t[5] * longest, t[6], model.max_intron), MAX_CELLS, MAX_ROWS)


@step
def _score_at(genome: GenomeStrand, pssm: Pssm, model: SpliceModel, diagonal: int, row: int) -> int:
    return as_int(score_of(pssm, row, letter_at(genome, model, diagonal + 3 * row)))


@routine
def _find_cores(genome: GenomeStrand, pssm: Pssm, model: SpliceModel, anchors: Array, cores: Array, t: Array) -> int:
    """An anchor's core is what is left without its ends, which may be chance. Returns how many there are, in order."""
    count = row = position = 0
    for number in range(anchors.size):
        anchor, diagonal = anchors[number], _diagonal(anchors[number])
        first, last = as_int(anchor["query"]), as_int(anchor["query"] + anchor["length"])
        # The complete engine's anchor is the whole query, even where it has a gap.
        last = min(last, (genome.high - diagonal) // 3)
        low, high, head, tail = first, last, 0, 0
        while low < high:
            head_sure = head >= raw(model, t[7]) and low - first >= t[8]
            tail_sure = tail >= raw(model, t[7]) and last - high >= t[8]
            if head_sure and tail_sure:
                break
            if tail_sure or (head <= tail and not head_sure):
                head, low = head + _score_at(genome, pssm, model, diagonal, low), low + 1
            else:
                tail, high = tail + _score_at(genome, pssm, model, diagonal, high - 1), high - 1
        low = max(low, row, (position - diagonal + 2) // 3)
        if low <= high and count < cores.size:
            core, count, row, position = cores[count], count + 1, high, diagonal + 3 * high
            core["first"], core["last"], core["diagonal"], core["anchor_score"] = low, high, diagonal, anchor["score"]
            core["score"] = 0
            for at in range(low, high):
                core["score"] += _score_at(genome, pssm, model, diagonal, at)
    return count


@routine
def _drop_weak_cores(model: SpliceModel, locus: Locus, cores: Array, t: Array) -> int:
    """A weak anchor may be chance, so it is left to the dynamic programme where that is cheap. The best stays."""
    count = best = 0
    for at in range(cores.size):
        best = at if cores[at]["anchor_score"] > cores[best]["anchor_score"] else best
    for at in range(cores.size):
        first, low, last, high = locus.start, locus.low - locus.reach, locus.end, locus.high + locus.reach
        if count:
            first, low = cores[count - 1]["last"], cores[count - 1]["diagonal"]
        if at + 1 < cores.size:
            last, high = cores[at + 1]["first"], cores[at + 1]["diagonal"]
        cells = height_of(last - first) * (high - low + 3 * (last - first))
        cheap = last - first <= locus.rows and cells <= min(locus.cells, t[10])
        if at == best or cores[at]["anchor_score"] >= raw(model, t[9]) or not cheap:
            cores[count], count = cores[at], count + 1
    return count


@routine
def _align(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, locus: Locus, cores: Array, work: ProteinAligner, cancel: Array
) -> Path:
    """Through the best run of cores, and out from both its ends."""
    best = run = Path(0, locus.start, 0, 0, 0)
    best_core, best_operation = -1, 0
    for at in range(cores.size):
        core = cores[at]
        if is_set(cancel):
            return best
        if at:
            run = _bridge(genome, pssm, model, locus, cores[at - 1], core, run, work)
        if at == 0 or run.score < 0:
            low = core["diagonal"] if at else locus.low
            run = _extend_back(genome, pssm, model, locus, core, low, best.last, work)
        count = add_operation(work.path, run.first, run.last, ALIGNED, 3 * (core["last"] - core["first"]))
        run = Path(run.score + core["score"], run.row, run.position, run.first, count)
        if best_core < 0 or run.score > best.score:
            best, best_core, best_operation = run, at, as_int(work.path[max(count - 1, 0)])
    if best_core < 0:
        return best
    work.path[max(best.last - 1, 0)] = best_operation  # what followed may have lengthened it
    high = locus.high if best_core == cores.size - 1 else cores[best_core]["diagonal"]
    return _extend_on(genome, pssm, model, locus, cores[best_core], high, best, work)


@routine
def _bridge(
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    locus: Locus,
    before: np.void,
    after: np.void,
    run: Path,
    work: ProteinAligner,
) -> Path:
    """The run, taken from the end of one core to the start of the next."""
    first, last = before["last"], after["first"]
    low, high = before["diagonal"] + 3 * first, after["diagonal"] + 3 * last
    if last - first > MAX_ROWS:
        count = _join(work.path, run.first, run.last, last - first, high - low)
        return Path(run.score - model.long_gap, run.row, run.position, run.first, count)
    columns = min(high - low, locus.cells // height_of(last - first))
    left_out = high - low - columns
    box = Box(first, last, low, high, columns // 2 if left_out else columns, left_out, False, False)
    through = _through(genome, pssm, model, locus, box, run, work)
    return Path(max(through.score, run.score - model.long_gap), run.row, run.position, run.first, through.last)


@step
def _extend_back(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, locus: Locus, core: np.void, diagonal: int, count: int, work: ProteinAligner
) -> Path:
    last, high = core["first"], core["diagonal"] + 3 * core["first"]
    first = max(locus.start, last - locus.rows)
    low = max(diagonal - locus.reach + 3 * first, high - locus.cells // height_of(last - first), 0)
    box = Box(first, last, min(low, high), high, high, 0, True, False)
    return _through(genome, pssm, model, locus, box, Path(0, 0, 0, count, count), work)


@step
def _extend_on(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, locus: Locus, core: np.void, diagonal: int, run: Path, work: ProteinAligner
) -> Path:
    first, low = core["last"], core["diagonal"] + 3 * core["last"]
    last = min(locus.end, first + locus.rows)
    high = min(diagonal + locus.reach + 3 * (last + 1), low + locus.cells // height_of(last - first), genome.high)
    return _through(genome, pssm, model, locus, Box(first, last, low, max(low, high), high, 0, False, True), run, work)


@routine
def _through(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, locus: Locus, box: Box, run: Path, work: ProteinAligner
) -> Path:
    """The run, with the best path through the box added."""
    read_profile(pssm, model, box, locus.start, locus.end, work.dp.scores)
    read_columns(genome, model, box, work.dp.scores)
    end, room = fill_box(model, box, work.dp), _OPERATIONS_A_ROW * (box.last - box.first) + _OPERATIONS_A_BOX
    work.dp.scores.t[17 + box.free_start + 2 * box.free_end] += (box.last - box.first + 8) * (box.high - box.low - box.left_out)
    size, row, column = trace_box(model, box, end, work.dp, work.backwards[:room])
    count, start_row, start_position = run.last, box.first + row, position_of(box, column)
    if not box.free_start:
        count = _join(work.path, run.first, count, row, start_position - box.low)
        start_row, start_position = run.row, run.position
    for number in range(size - 1, -1, -1):
        operation = work.backwards[number]
        count = add_operation(work.path, run.first, count, operation & KIND_MASK, as_int(operation >> KIND_BITS))
    return Path(run.score + end.score, start_row, start_position, run.first, count)


@step
def _join(operations: Array, first: int, count: int, rows: int, bases: int) -> int:
    """Leave both unaligned."""
    count = add_operation(operations, first, count, INSERTED, 3 * rows)
    return add_operation(operations, first, count, SKIPPED if bases >= MIN_INTRON or bases % 3 else DELETED, bases)

"""A protein along its chain: the path is pinned to the cores of its anchors, and is free between and beyond them.

In: chains of anchors. Out: a hit for each.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I8, U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import ALIGNED, INSERTED, KIND_BITS, KIND_MASK, HitBuffer, has_room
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
from seqtrawl_server.kernels.splice.model import CODON, GenomeStrand, SpliceModel, base_at, raw, strand_of
from seqtrawl_server.kernels.splice.paths import Path, add_hit, add_unaligned, rescore, trimmed
from seqtrawl_server.kernels.vector import is_set

# Rows `first` to `last` of an anchor, and the scores of the parts before, within and after them.
_CORE = np.dtype([(name, "i8") for name in ("first", "last", "diagonal", "head", "score", "tail")], align=True)
# Tuned on mutated fly proteins against chr2R, and on Swiss-Prot's relatives of human proteins against chrX.
_EDGE_BITS, _EDGE_ROWS = 12, 6  # an ungapped extension seldom overruns its exon by more
_STRONG_BITS, _CHEAP_CELLS = 40, 1 << 21  # a weaker anchor is not trusted, if a box this small can do without it
# The bases of intron allowed beyond the outer anchors, and more for each of the longest intron between anchors.
_LEAST_REACH, _REACH_A_BASE, _MOST_REACH = 15_000, 2, 50_000
_LESSER_REACH, _LESSER_CELLS, _LESSER_ROWS = 300, 1 << 18, 62  # for a chain that is not thorough
_CORE_ROWS = 254  # a box at a time
_SLACK = 60  # bases for deletions and a stop codon, in a box at an end
_UNLIKE = 2  # long gaps: what it costs to leave a stretch of both sequences out
_OPERATIONS_A_ROW, _OPERATIONS_A_BOX = 4, 12  # at most
_OPERATIONS_A_CORE = 3 * _OPERATIONS_A_BOX + 10


class ProteinAligner(NamedTuple):
    dp: CodonDp
    cores: Annotated[Array, _CORE]
    backwards: U32
    path: U32


class Locus(NamedTuple):
    genome: GenomeStrand
    site_words: Array
    start: int  # the query's rows
    end: int
    low: int  # the diagonals of the first and last anchor
    high: int
    reach: int  # how far beyond those the ends are sought
    cells: int  # the most of a box
    rows: int  # and of one at an end


def new_protein_aligner(rows: int) -> ProteinAligner:
    backwards = np.empty(_OPERATIONS_A_ROW * MAX_ROWS + _OPERATIONS_A_BOX, np.uint32)
    path = np.empty((_OPERATIONS_A_ROW + _OPERATIONS_A_CORE) * rows + 2 * backwards.size, np.uint32)
    return ProteinAligner(new_codon_dp(), np.empty(rows, _CORE), backwards, path)


@kernel
def align_proteins(
    shard: Shard,
    pssm: Pssm,
    model: SpliceModel,
    site_words: Annotated[I8, 2],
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
        reach, cells, rows = _effort(model, own, chain["thorough"] != 0)
        locus = Locus(
            genome, site_words, start, end, _diagonal(own[0]), _diagonal(own[own.size - 1]), reach, cells, rows
        )
        count = _find_cores(genome, pssm, model, own, work.cores)
        count = _drop_weak_cores(model, locus, work.cores[:count])
        path = trimmed(model, _align(pssm, model, locus, work.cores[:count], work, cancel), work.path)
        if is_set(cancel) or not has_room(out, 1, path.last - path.first):
            return done
        summary = rescore(genome, pssm, model, 0, start, end, path, work.path)
        add_hit(genome, pssm, model, chain, 0, path, summary, work.path, out)
    return chains.size


@step
def _diagonal(anchor: np.void) -> int:
    return anchor["target"] - CODON * anchor["query"]


@step
def _effort(model: SpliceModel, anchors: Array, thorough: bool) -> tuple[int, int, int]:
    """A locus's reach, cells and rows."""
    if not thorough:
        return min(_LESSER_REACH, model.max_intron), as_int(_LESSER_CELLS), as_int(_LESSER_ROWS)
    longest = 0
    for at in range(1, anchors.size):
        longest = max(longest, _diagonal(anchors[at]) - _diagonal(anchors[at - 1]))
    reach = min(_LEAST_REACH + _REACH_A_BASE * longest, _MOST_REACH, model.max_intron)
    return reach, as_int(MAX_CELLS), as_int(MAX_ROWS)


@step
def _score_at(genome: GenomeStrand, pssm: Pssm, model: SpliceModel, diagonal: int, row: int) -> int:
    at = diagonal + CODON * row
    letter = model.codons[base_at(genome, at), base_at(genome, at + 1), base_at(genome, at + 2)]
    return as_int(score_of(pssm, row, letter))


@routine
def _find_cores(genome: GenomeStrand, pssm: Pssm, model: SpliceModel, anchors: Array, cores: Array) -> int:
    """An anchor's core is what is left without its ends, which may be chance. It may be a mere point.

    Returns how many there are. They do not overlap.
    """
    count = row = position = 0
    edge = raw(model, _EDGE_BITS)
    for number in range(min(anchors.size, cores.size)):
        anchor, diagonal = anchors[number], _diagonal(anchors[number])
        # The complete engine's anchor is the whole query, even where it has a gap.
        first = as_int(anchor["query"])
        last = min(first + anchor["length"], (genome.high - diagonal) // CODON)
        low, high, head, tail = first, last, 0, 0
        while low < high:
            head_sure = head >= edge and low - first >= _EDGE_ROWS and low >= row and diagonal + CODON * low >= position
            tail_sure = tail >= edge and last - high >= _EDGE_ROWS
            if head_sure and tail_sure:
                break
            if tail_sure or (head <= tail and not head_sure):
                head, low = head + _score_at(genome, pssm, model, diagonal, low), low + 1
            else:
                tail, high = tail + _score_at(genome, pssm, model, diagonal, high - 1), high - 1
        if low >= row and diagonal + CODON * low >= position:
            core, count, row, position = cores[count], count + 1, high, diagonal + CODON * high
            core["first"], core["last"], core["diagonal"] = low, high, diagonal
            core["head"], core["score"], core["tail"] = head, 0, tail
            for at in range(low, high):
                core["score"] += _score_at(genome, pssm, model, diagonal, at)
    return count


@step
def _strength(core: np.void) -> int:
    return core["head"] + core["score"] + core["tail"]


@routine
def _drop_weak_cores(model: SpliceModel, locus: Locus, cores: Array) -> int:
    """A weak anchor may be chance, so it is left to the dynamic programme where that is cheap. The best stays."""
    count = best = 0
    for at in range(cores.size):
        best = at if _strength(cores[at]) > _strength(cores[best]) else best
    for at in range(cores.size):
        first, low, last, high = locus.start, locus.low - locus.reach, locus.end, locus.high + locus.reach
        if count:
            first, low = cores[count - 1]["last"], cores[count - 1]["diagonal"]
        if at + 1 < cores.size:
            last, high = cores[at + 1]["first"], cores[at + 1]["diagonal"]
        cells = height_of(last - first) * (high - low + CODON * (last - first))
        cheap = last - first <= locus.rows and cells <= min(locus.cells, _CHEAP_CELLS)
        if at == best or _strength(cores[at]) >= raw(model, _STRONG_BITS) or not cheap:
            cores[count], count = cores[at], count + 1
    return count


@routine
def _align(pssm: Pssm, model: SpliceModel, locus: Locus, cores: Array, work: ProteinAligner, cancel: Array) -> Path:
    """Through the best run of cores, and out from both its ends."""
    best = run = Path(0, locus.start, 0, 0, 0)
    best_core = best_operation = 0
    for at in range(cores.size):
        core = cores[at]
        if is_set(cancel):
            return best
        if at:
            run = _bridge(pssm, model, locus, cores[at - 1], core, run, work)
        if at == 0 or run.score < core["head"]:
            reach = locus.reach + (core["diagonal"] - locus.low) * (at == 0)
            box = _box_before(locus, core, locus.start, 0, reach)
            score, size, row, position = _solve(pssm, model, locus, box, work)
            run = Path(score, row, position, best.last, _append(work, best.last, best.last, size))
        run = _along(pssm, model, locus, core, run, work)
        if at == 0 or run.score + core["tail"] > best.score + cores[best_core]["tail"]:
            best, best_core, best_operation = run, at, as_int(work.path[max(run.last - 1, 0)])
    if not cores.size:
        return best
    work.path[max(best.last - 1, 0)] = best_operation  # what followed may have lengthened it
    core = cores[best_core]
    reach = locus.reach + (locus.high - core["diagonal"]) * (best_core == cores.size - 1)
    return _extended(pssm, model, locus, _box_after(locus, core, locus.end, locus.genome.high, reach), best, work)[0]


@routine
def _along(pssm: Pssm, model: SpliceModel, locus: Locus, core: np.void, run: Path, work: ProteinAligner) -> Path:
    """The run, taken through a core. An anchor may cross two gaps that cancel out, so this is aligned too."""
    for first in range(core["first"], core["last"], _CORE_ROWS):
        last = min(first + _CORE_ROWS, core["last"])
        low, high = core["diagonal"] + CODON * first, core["diagonal"] + CODON * last
        run = _extended(pssm, model, locus, Box(first, last, low, high, high - low, 0, False, False), run, work)[0]
    return run


@step
def _box_before(locus: Locus, core: np.void, row: int, position: int, reach: int) -> Box:
    """It starts no earlier than this row and position, and has room for `reach` bases of introns."""
    last, high = core["first"], core["diagonal"] + CODON * core["first"]
    rows = min(last - row, locus.rows)
    columns = min(max(reach, 0) + CODON * rows + _SLACK, locus.cells // height_of(rows), high - position)
    return Box(last - rows, last, high - columns, high, columns, 0, True, False)


@step
def _box_after(locus: Locus, core: np.void, row: int, position: int, reach: int) -> Box:
    first, low = core["last"], core["diagonal"] + CODON * core["last"]
    rows = min(row - first, locus.rows)
    columns = min(max(reach, 0) + CODON * rows + _SLACK, locus.cells // height_of(rows), position - low)
    return Box(first, first + rows, low, low + columns, columns, 0, False, True)


@routine
def _bridge(
    pssm: Pssm, model: SpliceModel, locus: Locus, before: np.void, after: np.void, run: Path, work: ProteinAligner
) -> Path:
    """The run, taken from the end of one core to the start of the next."""
    first, last = before["last"], after["first"]
    low, high = before["diagonal"] + CODON * first, after["diagonal"] + CODON * last
    if last - first <= MAX_ROWS:
        columns = min(high - low, locus.cells // height_of(last - first))
        seam = columns if columns == high - low else columns // 2
        box = Box(first, last, low, high, seam, high - low - columns, False, False)
        score, size, row, position = _solve(pssm, model, locus, box, work)
        if score > -_UNLIKE * model.long_gap:
            count = add_unaligned(model, work.path, run.first, run.last, row - first, position - low)
            score = max(score, before["tail"] + after["head"] - model.long_gap)
            return Path(run.score + score, run.row, run.position, run.first, _append(work, run.first, count, size))
    # The two sequences are unlike here. Each core is extended, and what is left between is one long gap.
    run, first, low = _extended(pssm, model, locus, _box_after(locus, before, last, high, locus.reach), run, work)
    score, size, row, position = _solve(pssm, model, locus, _box_before(locus, after, first, low, locus.reach), work)
    count = _append(
        work, run.first, add_unaligned(model, work.path, run.first, run.last, row - first, position - low), size
    )
    return Path(run.score + score - model.long_gap, run.row, run.position, run.first, count)


@routine
def _extended(
    pssm: Pssm, model: SpliceModel, locus: Locus, box: Box, run: Path, work: ProteinAligner
) -> tuple[Path, int, int]:
    """The run with the best path from a box's first corner; and the row and position that it reaches."""
    score, size, row, position = _solve(pssm, model, locus, box, work)
    count = _append(
        work, run.first, add_unaligned(model, work.path, run.first, run.last, row - box.first, position - box.low), size
    )
    bases = CODON * row
    for operation in work.backwards[:size]:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        bases, position = bases + length * (kind == ALIGNED or kind == INSERTED), position + length * (kind != INSERTED)
    return Path(run.score + score, run.row, run.position, run.first, count), bases // CODON, position


@routine
def _solve(pssm: Pssm, model: SpliceModel, locus: Locus, box: Box, work: ProteinAligner) -> tuple[int, int, int, int]:
    """Put the box's best path in `work.backwards`. Returns its score, its size, and its first row and position."""
    read_profile(pssm, model, box, locus.start, locus.end, work.dp.scores)
    read_columns(locus.genome, model, locus.site_words, box, work.dp.scores)
    end, room = fill_box(model, box, work.dp), _OPERATIONS_A_ROW * (box.last - box.first) + _OPERATIONS_A_BOX
    size, row, column = trace_box(model, box, end, work.dp, work.backwards[:room])
    return end.score, size, box.first + row, position_of(box, column)


@routine
def _append(work: ProteinAligner, first: int, count: int, size: int) -> int:
    """Turn `work.backwards` round onto the path that starts at `first`."""
    for number in range(size - 1, -1, -1):
        operation = work.backwards[number]
        count = add_operation(work.path, first, count, operation & KIND_MASK, as_int(operation >> KIND_BITS))
    return count

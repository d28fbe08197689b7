"""A transcript along its chain: the stitching and filling in of BLAT (Kent 2002), by dynamic programming.

In: chains of anchors. Out: a hit for each, with its introns and the gene's strand.

A chain is aligned in pieces. Within a piece only introns part the exons; between two lies a long insertion, or a
stretch that is unlike on both sides.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import (
    KIND_BITS,
    KIND_MASK,
    HitBuffer,
    has_room,
)
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.splice.bands import (
    BAND,
    MAX_BANDS,
    Piece,
    group_anchors,
    is_strong,
    solid_row,
    widen_bands,
)
from seqtrawl_server.kernels.splice.chains import ANCHOR, CHAIN
from seqtrawl_server.kernels.splice.microexons import (
    ROWS,
    MicroexonFinder,
    QueryGap,
    find_microexons,
    new_microexon_finder,
)
from seqtrawl_server.kernels.splice.model import (
    OVERHANG,
    STRICT,
    GenomeStrand,
    SpliceModel,
    strand_of,
)
from seqtrawl_server.kernels.splice.paths import Path, PathSummary, add_hit, add_unaligned, rescore, trimmed
from seqtrawl_server.kernels.splice.spliced_dp import SplicedDp, fill_bands, new_spliced_dp, trace_back
from seqtrawl_server.kernels.vector import is_set

_SHORT_OVERHANG = 40  # rows past a lesser chain's ends
_NO_ROWS = 1, 0
_REVERSED = 1  # the bit of a DNA context's number that marks the reverse complement


class Splicer(NamedTuple):
    bands: Annotated[Array, BAND]  # with one more, for sorting
    dp: SplicedDp
    microexons: MicroexonFinder
    backwards: U32
    paths: Annotated[U32, 2]  # by the gene's strand, and again for STRICT


class DpSettings(NamedTuple):
    """For one alignment of a chain. A chain may be aligned on both strands of the gene, and again strictly."""

    strand: int  # of the gene, perhaps STRICT
    thorough: bool
    suspect_rows: tuple[int, int]  # rows round which the bands are widest
    ready: int  # if not 0, the chain is one piece, and an earlier alignment left this many bands for it


def new_splicer(rows: int) -> Splicer:
    backwards, *_ = paths = np.empty((5, 4 * rows + 4 * MAX_BANDS), np.uint32)
    return Splicer(np.zeros(MAX_BANDS + 1, BAND), new_spliced_dp(rows), new_microexon_finder(), backwards, paths[1:])


@kernel
def align_transcripts(
    shard: Shard,
    pssm: Pssm,
    bodies: Annotated[I64, 2],
    model: SpliceModel,
    work: Splicer,
    chains: Annotated[Array, CHAIN],
    anchors: Annotated[Array, ANCHOR],
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Append a hit for each chain, an empty one if it comes to nothing. Returns how many there was room for."""
    for done in range(chains.size):
        chain = chains[done]
        context, genome = chain["context"], strand_of(shard, chain)
        start, end = pssm.starts[context], pssm.starts[context + 1] - 1
        whole = Piece(start, end, start, end, bodies[context, 0], bodies[context, 1])
        own = anchors[chain["first"] : chain["last"]]
        strand, thorough = context & _REVERSED, chain["thorough"] != 0
        strand, path, summary = _best_alignment(shard, genome, pssm, model, strand, whole, own, thorough, work, cancel)
        if is_set(cancel) or not has_room(out, 1, path.last - path.first):
            return done
        add_hit(genome, pssm, model, chain, strand, path, summary, work.paths[strand], out)
    return chains.size


@step
def _best_alignment(
    shard: Shard,
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    strand: int,
    whole: Piece,
    anchors: Array,
    thorough: bool,
    work: Splicer,
    cancel: Array,
) -> tuple[int, Path, PathSummary]:
    """Most transcripts come as they were read from the gene, so that `strand` is tried first."""
    settings = DpSettings(strand, thorough, _NO_ROWS, 0)
    path, spliced, ready = _align(shard, genome, pssm, model, settings, whole, anchors, work, cancel)
    summary = rescore(genome, pssm, model, strand, whole.start, whole.end, path, work.paths[strand])
    if spliced and not 1 < summary.introns == summary.canonical:
        settings = DpSettings(1 - strand, thorough, _NO_ROWS, ready)
        other = _align(shard, genome, pssm, model, settings, whole, anchors, work, cancel)[0]
        if other.score > path.score:
            strand, path = 1 - strand, other
            summary = rescore(genome, pssm, model, strand, whole.start, whole.end, path, work.paths[strand])
    # A gap beside an intron can pull it off its sites, so a suspect one is sought again, strictly and more widely.
    # One pair of sites may be chance, and does not settle the strand.
    usual, suspect_rows, strands = strand, summary.suspect_rows, 2 if summary.canonical < 2 else 1
    for turn in range(strands if thorough and suspect_rows[0] <= suspect_rows[1] else 0):
        settings = DpSettings(STRICT + (usual ^ turn), thorough, suspect_rows, ready * turn)
        other, _, ready = _align(shard, genome, pssm, model, settings, whole, anchors, work, cancel)
        again = rescore(genome, pssm, model, usual ^ turn, whole.start, whole.end, other, work.paths[settings.strand])
        if again.adjusted_score > summary.adjusted_score and again.rows >= summary.rows:
            strand, path, summary = settings.strand, other, again
    return strand, path, summary


@routine
def _align(
    shard: Shard,
    whole_strand: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    settings: DpSettings,
    whole: Piece,
    anchors: Array,
    work: Splicer,
    cancel: Array,
) -> tuple[Path, bool, int]:
    """The best run of pieces; whether any intron was in question; and the bands left ready for another alignment."""
    strand, thorough, suspect_rows, ready = settings
    best = run = Path(0, whole.start, 0, 0, 0)
    path, at, count, spliced = work.paths[strand], 0, 0, False
    overhang = OVERHANG if thorough else _SHORT_OVERHANG
    row, position = max(whole.start, anchors[0]["query"] - overhang), 0  # where the last piece ended
    while at < anchors.size and not is_set(cancel):
        is_first = at == 0
        size, at = (ready, anchors.size) if ready else group_anchors(whole_strand, pssm, model, anchors, at, work.bands)
        last, high = min(whole.end, anchors[at - 1]["query"] + anchors[at - 1]["length"] + overhang), whole_strand.high
        if at < anchors.size:
            last = solid_row(whole_strand, pssm, model, anchors[at], 1)
            high = min(anchors[at]["target"] + last - anchors[at]["query"], high)
        piece = Piece(row, last, whole.start, whole.end, whole.body_start, whole.body_end)
        genome = GenomeStrand(shard.text, whole_strand.origin, whole_strand.minus, position, high)
        if not ready:
            widen_bands(model, piece, work.bands[:size], suspect_rows)
        if thorough and not ready:
            size = _add_microexons(shard, genome, pssm, model, piece, size, work, cancel)
        bands, ready = work.bands[:size], size * (is_first and at == anchors.size)
        end, spliced = fill_bands(genome, pssm, model, strand, piece, bands, work.dp), spliced or bands.size > 1
        if end.score <= 2 * model.end_bonus:
            continue
        size, first_row, first_position = trace_back(genome, model, strand, piece, bands, end, work.dp, work.backwards)
        if run.score > model.long_gap:
            count = add_unaligned(model, path, run.first, count, first_row - row, first_position - position)
        else:
            run = Path(model.long_gap, first_row, first_position, count, count)
        for number in range(size - 1, -1, -1):
            # The best run's last operation must stay as it is.
            first = max(run.first, best.last if best.first < run.first else 0)
            count = add_operation(
                path, first, count, work.backwards[number] & KIND_MASK, as_int(work.backwards[number] >> KIND_BITS)
            )
        run = Path(run.score - model.long_gap + end.score, run.row, run.position, run.first, count)
        best = run if run.score > best.score or (best.first == run.first and run.score > 0) else best
        row, position = end.row, bands[end.band]["low"] + end.row + end.lane
    return trimmed(model, best, path), spliced, ready


@routine
def _add_microexons(
    shard: Shard,
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    piece: Piece,
    size: int,
    work: Splicer,
    cancel: Array,
) -> int:
    """Search each gap round the chain's bands, and sort all the bands by diagonal. Returns their number."""
    bands, count, first, last = work.bands, size, 0, size - 1
    while first < size - 1 and not is_strong(model, bands[first]):
        first += 1
    while last > 0 and not is_strong(model, bands[last]):
        last -= 1
    for at in range(size):
        band, after = bands[at], bands[min(at + 1, size - 1)]
        start, end, low, high = band["solid_end"], after["solid_start"], band["end_diagonal"], after["start_diagonal"]
        head, tail = max(piece.first, piece.body_start), min(piece.last, piece.body_end)
        inner = at + 1 < size
        for wanted, gap in (
            (inner, QueryGap(start, min(end, start + ROWS), low, high, True, True)),
            (inner and end - start > ROWS, QueryGap(end - ROWS, end, low, high, True, True)),
            (at == last or not inner, QueryGap(start, min(tail, start + ROWS), low, 0, True, False)),
            (
                at == first or at == 0,
                QueryGap(
                    max(head, band["solid_start"] - ROWS), band["solid_start"], 0, band["start_diagonal"], False, True
                ),
            ),
        ):
            if wanted:
                count = find_microexons(shard, genome, pssm, model, piece, gap, work.microexons, bands, count, cancel)
    for at in range(size, count):
        bands[MAX_BANDS], to = bands[at], at
        while to and bands[to - 1]["start_diagonal"] > bands[MAX_BANDS]["start_diagonal"]:
            bands[to] = bands[to - 1]
            to -= 1
        bands[to] = bands[MAX_BANDS]
    return count

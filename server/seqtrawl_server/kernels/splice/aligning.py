"""Spliced alignment along chains: the stitching and filling in of BLAT (Kent 2002), by dynamic programming.

In: chains of anchors. Out: a hit for each, with its introns and the gene's strand.

A chain is aligned in pieces. Within a piece only introns part the exons; between two lies a long insertion, a
frameshift, or a stretch that is unlike on both sides. Paths count bases, three to a residue.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import (
    ALIGNED,
    DELETED,
    INSERTED,
    KIND_BITS,
    KIND_MASK,
    SKIPPED,
    HitBuffer,
    extend_cigar,
    has_room,
    new_hit,
)
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.splice.bands import (
    BAND,
    MARGIN,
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
    LEFT,
    MIN_INTRON,
    OVERHANG,
    RIGHT,
    STRICT,
    GenomeStrand,
    SpliceModel,
    base_at,
    gap_cost,
    intron_cost,
    is_minor,
    is_site,
    raw,
    site_score,
)
from seqtrawl_server.kernels.splice.spliced_dp import SplicedDp, fill_bands, new_spliced_dp, trace_back
from seqtrawl_server.kernels.vector import is_set

_SHORT_OVERHANG = 40  # rows past a lesser chain's ends
# In a query with other edits, an intron with one site of a pair has more likely swallowed a gap, by this much.
_UNPAIRED_BITS = 2
_CLUSTER_ROWS = 10  # at most, from one edit or intron of a cluster to the next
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


class Path(NamedTuple):
    score: int
    row: int
    position: int
    first: int  # its operations
    last: int


class PathSummary(NamedTuple):
    score: int
    matches: int
    pairs: int
    introns: int
    canonical: int
    rows: int
    adjusted_score: int  # the score, with the bonus for the query's ends and less the cost of unpaired sites
    suspect_rows: tuple[int, int]  # the rows of the first and the last intron that may be off its sites


class SuspectIntrons(NamedTuple):
    """The rows of the first and last suspect intron; and the latest cluster's last row, cost, and intron's row."""

    first: int
    last: int
    row: int
    lost: int
    intron: int  # -1: it has none


def new_splicer(rows: int) -> Splicer:
    backwards, *_ = paths = np.empty((5, 4 * rows + 4 * MAX_BANDS), np.uint32)
    return Splicer(np.zeros(MAX_BANDS + 1, BAND), new_spliced_dp(rows), new_microexon_finder(), backwards, paths[1:])


@kernel
def align_chains(
    shard: Shard,
    pssm: Pssm,
    bodies: Annotated[I64, 2],
    model: SpliceModel,
    chains: Annotated[Array, CHAIN],
    anchors: Annotated[Array, ANCHOR],
    work: Splicer,
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Append a hit for each chain, an empty one if it comes to nothing. Returns how many there was room for."""
    for done in range(chains.size):
        chain = chains[done]
        context, origin, minus = chain["context"], shard.starts[chain["record"]], chain["minus"] != 0
        length = shard.starts[chain["record"] + 1] - 1 - origin
        genome = GenomeStrand(shard.text, origin + length - 1 if minus else origin, minus, 0, length)
        start, end = pssm.starts[context], pssm.starts[context + 1] - 1
        whole = Piece(start, end, start, end, bodies[context, 0], bodies[context, 1])
        own = anchors[chain["first"] : chain["last"]]
        strand, thorough = context & _REVERSED if model.step == 1 else 0, chain["thorough"] != 0
        strand, path, summary = _best_alignment(shard, genome, pssm, model, strand, whole, own, thorough, work, cancel)
        if is_set(cancel) or not has_room(out, 1, path.last - path.first):
            return done
        hit = new_hit(out, context, end - start)
        hit["target"], hit["target_length"], hit["strand"] = chain["record"], length, -1 if minus else 1
        hit["gene_strand"] = hit["strand"] if model.step > 1 else (1 - 2 * (strand % STRICT)) * (summary.canonical > 0)
        hit["score"], hit["matches"], hit["mismatches"] = (
            summary.score,
            summary.matches,
            summary.pairs - summary.matches,
        )
        hit["query_start"] = path.row - start
        _write(model, path, work.paths[strand], hit, out)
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
    summary = _rescore(genome, pssm, model, strand, whole, path, work.paths[strand])
    if model.step == 1 and spliced and not 1 < summary.introns == summary.canonical:
        settings = DpSettings(1 - strand, thorough, _NO_ROWS, ready)
        other = _align(shard, genome, pssm, model, settings, whole, anchors, work, cancel)[0]
        if other.score > path.score:
            strand, path = 1 - strand, other
            summary = _rescore(genome, pssm, model, strand, whole, path, work.paths[strand])
    # A gap beside an intron can pull it off its sites, so a suspect one is sought again, strictly and more widely.
    # One pair of sites may be chance, and does not settle the strand.
    usual, suspect_rows, strands = strand, summary.suspect_rows, 2 if model.step == 1 and summary.canonical < 2 else 1
    for turn in range(strands if thorough and suspect_rows[0] <= suspect_rows[1] else 0):
        settings = DpSettings(STRICT + (usual ^ turn), thorough, suspect_rows, ready * turn)
        other, _, ready = _align(shard, genome, pssm, model, settings, whole, anchors, work, cancel)
        again = _rescore(genome, pssm, model, usual ^ turn, whole, other, work.paths[settings.strand])
        if again.adjusted_score > summary.adjusted_score and again.rows >= summary.rows:
            strand, path, summary = settings.strand, other, again
    return strand, path, summary


@step
def _write(model: SpliceModel, path: Path, operations: Array, hit: np.void, out: HitBuffer) -> None:
    in_query = in_target = 0
    for operation in operations[path.first : path.last]:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        extend_cigar(out, hit, kind, length)
        in_query += length * (kind == ALIGNED or kind == INSERTED)
        in_target += length * (kind != INSERTED)
    hit["query_end"], hit["gaps"] = hit["query_start"] + in_query // model.step, hit["gaps"] // model.step
    hit["target_start"] = path.position if hit["strand"] > 0 else hit["target_length"] - path.position - in_target
    hit["target_end"] = hit["target_start"] + in_target
    hit["target_frame"] = hit["strand"] * (path.position % 3 + 1) * (model.step > 1)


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
    path, step, at, count, spliced = work.paths[strand], model.step, 0, 0, False
    overhang = OVERHANG if thorough else _SHORT_OVERHANG
    row, position = max(whole.start, anchors[0]["query"] - overhang), 0  # where the last piece ended
    while at < anchors.size and not is_set(cancel):
        is_first = at == 0
        size, at = (ready, anchors.size) if ready else group_anchors(whole_strand, pssm, model, anchors, at, work.bands)
        last, high = min(whole.end, anchors[at - 1]["query"] + anchors[at - 1]["length"] + overhang), whole_strand.high
        if at < anchors.size:
            last = solid_row(whole_strand, pssm, model, anchors[at], 1)
            high = min(anchors[at]["target"] + step * (last - anchors[at]["query"]), high)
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
            skipped = first_position - position
            count = add_operation(path, run.first, count, INSERTED, step * (first_row - row))
            kind = SKIPPED if skipped >= MIN_INTRON or skipped % step else DELETED
            count = add_operation(path, run.first, count, kind, skipped)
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
        row, position = end.row, bands[end.band]["low"] + step * (end.row + end.lane)
    return _trimmed(model, best, path), spliced, ready


@step
def _trimmed(model: SpliceModel, path: Path, operations: Array) -> Path:
    """Where gaps are cheap, the bonus for reaching an end of the query can pay for one there."""
    score, row, position, first, last = path
    while first < last and operations[first] & KIND_MASK != ALIGNED:
        kind, length, first = operations[first] & KIND_MASK, as_int(operations[first] >> KIND_BITS), first + 1
        row, position = (row + length // model.step, position) if kind == INSERTED else (row, position + length)
    while first < last and operations[last - 1] & KIND_MASK != ALIGNED:
        last -= 1
    return Path(score, row, position, first, last)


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


@step
def _count_sites(genome: GenomeStrand, model: SpliceModel, strand: int, start: int, end: int) -> tuple[int, int]:
    """How many ends of an intron fit one pair of sites; and beside a lone one, the credit for half of AT-AC."""
    left, right = is_site(genome, model, strand, LEFT, start), is_site(genome, model, strand, RIGHT, end)
    if (left and right) or is_minor(genome, strand, start, end):
        return 2, 0
    if not (left or right):
        return 0, 0
    return 1, site_score(genome, model, strand, RIGHT if left else LEFT, end if left else start) - model.no_site


@routine
def _rescore(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, strand: int, whole: Piece, path: Path, operations: Array
) -> PathSummary:
    """The score that follows from the path alone."""
    score = matches = pairs = introns = canonical = held = first = second = unpaired = unearned = 0
    row, position, gapped = path.row, path.position, False
    suspects = SuspectIntrons(whole.end, whole.start, 0, 0, -1)
    for operation in operations[path.first : path.last]:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        if kind == SKIPPED and length >= MIN_INTRON:
            left = site_score(genome, model, strand, LEFT, position)
            right = site_score(genome, model, strand, RIGHT, position + length)
            score += left + right - intron_cost(model, length)
            introns, canonical = introns + 1, canonical + (left > 0 and right > 0)
            sites, credit = _count_sites(genome, model, strand, position, position + length)
            unpaired, unearned = unpaired + (sites == 1), unearned + credit
            suspects = _after_edit(model, suspects, row, model.long_gap * (sites < 2), True)
        elif kind != ALIGNED:
            cost = model.long_gap if kind == SKIPPED else gap_cost(model, length // model.step)
            score, suspects = score - cost, _after_edit(model, suspects, row, cost, False)
            row, gapped = row + length // model.step * (kind == INSERTED), True
            suspects = SuspectIntrons(suspects.first, suspects.last, row, suspects.lost, suspects.intron)
        for at in range(position, position + length * (kind == ALIGNED)):
            letter = as_int(base_at(genome, at))
            if model.step > 1:
                held += 1
                if held < model.step:
                    first, second = second, letter
                    continue
                letter = as_int(model.codons[first, second, letter])
            paired = score_of(pssm, row, letter)
            if paired < 0:
                suspects = _after_edit(model, suspects, row, model.per_letter - paired, False)
            matches += (letter == pssm.codes[np.uint64(row)]) & (letter < model.unknown)
            score, row, pairs, held = score + paired, row + 1, pairs + 1, 0
        position += length * (kind != INSERTED)
    adjusted_score = score - unearned + model.end_bonus * (as_int(path.row == whole.start) + (row == whole.end))
    adjusted_score -= unpaired * raw(model, _UNPAIRED_BITS) * (gapped or matches < pairs)
    return PathSummary(
        score, matches, pairs, introns, canonical, row - path.row, adjusted_score, (suspects.first, suspects.last)
    )


@routine
def _after_edit(model: SpliceModel, suspects: SuspectIntrons, row: int, cost: int, intron: bool) -> SuspectIntrons:
    """After an edit or an intron at this row. A cluster of both may stand for a gap too long for the band."""
    near = row - suspects.row <= _CLUSTER_ROWS
    lost, intron_row = cost + suspects.lost * near, row if intron else suspects.intron if near else -1
    if intron_row >= 0 and lost >= gap_cost(model, MARGIN - 1):
        return SuspectIntrons(min(suspects.first, intron_row), intron_row, row, lost, intron_row)
    return SuspectIntrons(suspects.first, suspects.last, row, lost, intron_row)

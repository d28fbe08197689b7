"""Spliced paths, which count bases, three to a residue.

In: a path. Out: its score, what is suspect in it, and its hit.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_server.kernels.hits import (
    ALIGNED,
    DELETED,
    INSERTED,
    KIND_BITS,
    KIND_MASK,
    SKIPPED,
    HitBuffer,
    extend_cigar,
    new_hit,
)
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.splice.bands import (
    MARGIN,
)
from seqtrawl_server.kernels.splice.model import (
    LEFT,
    MIN_INTRON,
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

# In a query with other edits, an intron with one site of a pair has more likely swallowed a gap, by this much.
_UNPAIRED_BITS = 2
_CLUSTER_ROWS = 10  # at most, from one edit or intron of a cluster to the next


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


@step
def add_unaligned(model: SpliceModel, operations: Array, first: int, count: int, rows: int, bases: int) -> int:
    """Leave out a stretch of each sequence, in the path that starts at `first`."""
    count = add_operation(operations, first, count, INSERTED, model.step * rows)
    kind = SKIPPED if bases >= MIN_INTRON or bases % model.step else DELETED
    return add_operation(operations, first, count, kind, bases)


@step
def trimmed(model: SpliceModel, path: Path, operations: Array) -> Path:
    """Where gaps are cheap, the bonus for reaching an end of the query can pay for one there."""
    score, row, position, first, last = path
    while first < last and operations[first] & KIND_MASK != ALIGNED:
        kind, length, first = operations[first] & KIND_MASK, as_int(operations[first] >> KIND_BITS), first + 1
        row, position = (row + length // model.step, position) if kind == INSERTED else (row, position + length)
    while first < last and operations[last - 1] & KIND_MASK != ALIGNED:
        last -= 1
    return Path(score, row, position, first, last)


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
def rescore(
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    strand: int,
    start: int,
    end: int,
    path: Path,
    operations: Array,
) -> PathSummary:
    """The score that follows from the path alone."""
    score = matches = pairs = introns = canonical = held = first = second = unpaired = unearned = 0
    row, position, gapped = path.row, path.position, False
    suspects = SuspectIntrons(end, start, 0, 0, -1)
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
    adjusted_score = score - unearned + model.end_bonus * (as_int(path.row == start) + (row == end))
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


@routine
def add_hit(
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    chain: np.void,
    strand: int,
    path: Path,
    summary: PathSummary,
    operations: Array,
    out: HitBuffer,
) -> None:
    start, end = pssm.starts[chain["context"]], pssm.starts[chain["context"] + 1] - 1
    hit = new_hit(out, chain["context"], end - start)
    hit["target"], hit["target_length"], hit["strand"] = chain["record"], genome.high, -1 if genome.minus else 1
    hit["gene_strand"] = hit["strand"] if model.step > 1 else (1 - 2 * (strand % STRICT)) * (summary.canonical > 0)
    hit["score"], hit["query_start"] = summary.score, path.row - start
    hit["matches"], hit["mismatches"] = summary.matches, summary.pairs - summary.matches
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

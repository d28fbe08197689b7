"""From chains to hits.

A chain is aligned in pieces. Within a piece only introns part the exons; between two lies a long insertion, a
frameshift, or a stretch that is unlike on both sides. Paths count bases, three to a residue.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, SKIPPED, HitBuffer, extend_cigar, has_room, new_hit
from seqtrawl_server.kernels.search.paths import add_operation
from seqtrawl_server.kernels.search.profile import Profile, score_of
from seqtrawl_server.kernels.splice.bands import (
    BAND,
    MAX_BANDS,
    Piece,
    group_links,
    is_strong,
    solid_row,
    widen_bands,
)
from seqtrawl_server.kernels.splice.filling import Filler, fill_bands, new_filler, trace_back
from seqtrawl_server.kernels.splice.looking import ROWS, Gap, Looker, look, new_looker
from seqtrawl_server.kernels.splice.model import (
    LEFT,
    MIN_INTRON,
    REACH,
    RIGHT,
    Model,
    Reading,
    base_at,
    gap_cost,
    intron_cost,
    site_score,
)
from seqtrawl_server.kernels.vector import is_set

_SHORT_REACH = 40  # rows past a lesser chain's ends


class Splicer(NamedTuple):
    bands: Array  # with one more, for sorting
    filler: Filler
    looker: Looker
    backwards: Array
    paths: Array  # by the gene's strand


class Path(NamedTuple):
    score: int
    row: int
    position: int
    first: int  # its operations
    last: int


class Tally(NamedTuple):
    score: int
    matches: int
    pairs: int
    introns: int
    canonical: int


def new_splicer(rows: int) -> Splicer:
    backwards, *_ = paths = np.empty((3, 4 * rows + 4 * MAX_BANDS), np.uint32)
    return Splicer(np.zeros(MAX_BANDS + 1, BAND), new_filler(rows), new_looker(), backwards, paths[1:])


@kernel
def align_chains(
    shard: Shard,
    profile: Profile,
    bodies: Array,
    model: Model,
    chains: Array,
    links: Array,
    work: Splicer,
    out: HitBuffer,
    cancel: Array,
) -> int:
    """Append a hit for each chain, an empty one if it comes to nothing. Returns how many there was room for."""
    for done in range(chains.size):
        chain = chains[done]
        context, origin, minus = chain["context"], shard.starts[chain["record"]], chain["minus"] != 0
        length = shard.starts[chain["record"] + 1] - 1 - origin
        reading = Reading(shard.text, origin + length - 1 if minus else origin, minus, 0, length)
        start, end = profile.starts[context], profile.starts[context + 1] - 1
        whole = Piece(start, end, start, end, bodies[context, 0], bodies[context, 1])
        own = links[chain["first"] : chain["last"]]
        # Most transcripts come as they were read from the gene, so that strand is tried first.
        strand, thorough = context & 1 if model.step == 1 else 0, chain["thorough"] != 0
        path, spliced = _align(shard, reading, profile, model, strand, whole, own, thorough, work, cancel)
        tally = _tally(reading, profile, model, strand, path, work.paths[strand])
        if model.step == 1 and spliced and not 1 < tally.introns == tally.canonical:
            other = _align(shard, reading, profile, model, 1 - strand, whole, own, thorough, work, cancel)[0]
            if other.score > path.score:
                strand, path = 1 - strand, other
                tally = _tally(reading, profile, model, strand, path, work.paths[strand])
        if is_set(cancel) or not has_room(out, 1, path.last - path.first):
            return done
        hit = new_hit(out, context, end - start)
        hit["target"], hit["target_length"], hit["strand"] = chain["record"], length, -1 if minus else 1
        hit["gene_strand"] = hit["strand"] if model.step > 1 else (1 - 2 * strand) * (tally.canonical > 0)
        hit["score"], hit["matches"], hit["mismatches"] = tally.score, tally.matches, tally.pairs - tally.matches
        hit["query_start"] = path.row - start
        _write(model, path, work.paths[strand], hit, out)
    return chains.size


@step
def _write(model: Model, path: Path, operations: Array, hit: np.void, out: HitBuffer) -> None:
    in_query = in_target = 0
    for operation in operations[path.first : path.last]:
        kind, length = operation & 7, as_int(operation >> 3)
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
    strand_of_record: Reading,
    profile: Profile,
    model: Model,
    strand: int,
    whole: Piece,
    links: Array,
    thorough: bool,
    work: Splicer,
    cancel: Array,
) -> tuple[Path, bool]:
    """The best run of pieces, for a gene on this strand; and whether any intron was in question."""
    best = run = Path(0, whole.start, 0, 0, 0)
    path, step, at, count, spliced = work.paths[strand], model.step, 0, 0, False
    reach = REACH if thorough else _SHORT_REACH
    row, position = max(whole.start, links[0]["query"] - reach), 0  # where the last piece ended
    while at < links.size and not is_set(cancel):
        size, at = group_links(strand_of_record, profile, model, links, at, work.bands)
        last, high = min(whole.end, links[at - 1]["query"] + links[at - 1]["length"] + reach), strand_of_record.high
        if at < links.size:
            last = solid_row(strand_of_record, profile, model, links[at], 1)
            high = min(links[at]["target"] + step * (last - links[at]["query"]), high)
        piece = Piece(row, last, whole.start, whole.end, whole.body_start, whole.body_end)
        reading = Reading(shard.text, strand_of_record.origin, strand_of_record.minus, position, high)
        widen_bands(model, piece, work.bands[:size])
        if thorough:
            size = _add_small_exons(shard, reading, profile, model, piece, size, work, cancel)
        bands = work.bands[:size]
        end, spliced = fill_bands(reading, profile, model, strand, piece, bands, work.filler), spliced or bands.size > 1
        if end.score <= 2 * model.end_bonus:
            continue
        size, first_row, first_position = trace_back(
            reading, model, strand, piece, bands, end, work.filler, work.backwards
        )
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
            count = add_operation(path, first, count, work.backwards[number] & 7, as_int(work.backwards[number] >> 3))
        run = Path(run.score - model.long_gap + end.score, run.row, run.position, run.first, count)
        best = run if run.score > best.score or (best.first == run.first and run.score > 0) else best
        row, position = end.row, bands[end.band]["low"] + step * (end.row + end.lane)
    return _trimmed(model, best, path), spliced


@step
def _trimmed(model: Model, path: Path, operations: Array) -> Path:
    """Where gaps are cheap, the bonus for reaching an end of the query can pay for one there."""
    score, row, position, first, last = path
    while first < last and operations[first] & 7 != ALIGNED:
        kind, length, first = operations[first] & 7, as_int(operations[first] >> 3), first + 1
        row, position = (row + length // model.step, position) if kind == INSERTED else (row, position + length)
    while first < last and operations[last - 1] & 7 != ALIGNED:
        last -= 1
    return Path(score, row, position, first, last)


@routine
def _add_small_exons(
    shard: Shard,
    reading: Reading,
    profile: Profile,
    model: Model,
    piece: Piece,
    size: int,
    work: Splicer,
    cancel: Array,
) -> int:
    """Look into each gap round the chain's bands, and sort all the bands by diagonal. Returns their number."""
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
            (inner, Gap(start, min(end, start + ROWS), low, high, True, True)),
            (inner and end - start > ROWS, Gap(end - ROWS, end, low, high, True, True)),
            (at == last or not inner, Gap(start, min(tail, start + ROWS), low, 0, True, False)),
            (
                at == first or at == 0,
                Gap(max(head, band["solid_start"] - ROWS), band["solid_start"], 0, band["start_diagonal"], False, True),
            ),
        ):
            if wanted:
                count = look(shard, reading, profile, model, piece, gap, work.looker, bands, count, cancel)
    for at in range(size, count):
        bands[MAX_BANDS], to = bands[at], at
        while to and bands[to - 1]["low"] > bands[MAX_BANDS]["low"]:
            bands[to] = bands[to - 1]
            to -= 1
        bands[to] = bands[MAX_BANDS]
    return count


@routine
def _tally(reading: Reading, profile: Profile, model: Model, strand: int, path: Path, operations: Array) -> Tally:
    """The score that follows from the path alone."""
    score = matches = pairs = introns = canonical = held = first = second = 0
    row, position = path.row, path.position
    for operation in operations[path.first : path.last]:
        kind, length = operation & 7, as_int(operation >> 3)
        if kind == SKIPPED and length >= MIN_INTRON:
            left = site_score(reading, model, strand, LEFT, position)
            right = site_score(reading, model, strand, RIGHT, position + length)
            score += left + right - intron_cost(model, length)
            introns, canonical = introns + 1, canonical + (left > 0 and right > 0)
        elif kind != ALIGNED:
            score -= model.long_gap if kind == SKIPPED else gap_cost(model, length // model.step)
            row += length // model.step * (kind == INSERTED)
        for at in range(position, position + length * (kind == ALIGNED)):
            letter, held = as_int(base_at(reading, at)), held + 1
            if held < model.step:
                first, second = second, letter
                continue
            letter = letter if model.step == 1 else as_int(model.codons[first, second, letter])
            score += score_of(profile, row, letter)
            matches += (letter == profile.codes[row]) & (letter < model.unknown)
            row, pairs, held = row + 1, pairs + 1, 0
        position += length * (kind != INSERTED)
    return Tally(score, matches, pairs, introns, canonical)

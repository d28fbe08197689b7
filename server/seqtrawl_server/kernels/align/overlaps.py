"""All suffix-prefix overlaps among reads, by a suffix filter (Kärkkäinen and Na 2007).

In: a shard of reads on both strands, a least length and an error rate. Out: the best overlap of each read's start
with the end of each later read.

The start is cut into pieces so short that an overlap has more whole pieces than edits. Then some piece is exact, and
it and the r pieces after it have at most r edits, for every r.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import BASE_BITS, Shard, record_at
from seqtrawl_server.kernels.align.edit_distance import Comparison, Scratch, last_row, new_scratch
from seqtrawl_server.kernels.align.problem import QUERY_START
from seqtrawl_server.kernels.hits import HitBuffer, has_room, new_hit
from seqtrawl_server.kernels.kmer_lookup import WordBatch, look_up, new_word_batch
from seqtrawl_server.kernels.match.hamming import mismatches
from seqtrawl_server.kernels.match.myers import LANES, Band, Columns, new_columns, verify
from seqtrawl_server.kernels.match.pattern import RULE, Pattern, new_pattern, set_pattern
from seqtrawl_server.kernels.match.traceback import SITE, UNKNOWN, Traceback, align_sites, new_traceback, write_cigar
from seqtrawl_server.kernels.search.cigar import reverse_path
from seqtrawl_server.kernels.vector import is_set

# Of the overlaps of two ends, the one with the most letters less this many for each edit is reported.
EDIT_COST = 3
_FOLLOWING = 2  # pieces after an exact one that are checked
_WINDOWS = 1024
_UNSEEN = 1 << 40


class Bounds(NamedTuple):
    least: int  # letters
    error_rate: float
    piece: int  # letters


class Workspace(NamedTuple):
    pattern: Pattern
    words: WordBatch
    windows: I64
    columns: Columns
    diagonals: Annotated[
        I64, 2
    ]  # by record: the lowest and the highest place in the text at which a piece puts the read's start
    seen: I64  # the count of such records, and then each
    scratch: Scratch
    sites: Annotated[Array, SITE]
    traceback: Traceback


def new_workspace(length: int, records: int, room: int) -> Workspace:
    return Workspace(
        pattern=new_pattern(length),
        words=new_word_batch(length),
        windows=np.empty(_WINDOWS + LANES, np.int64),
        columns=new_columns(length),
        diagonals=np.full((records, 2), _UNSEEN),
        seen=np.zeros(records + 1, np.int64),
        scratch=new_scratch(length),
        sites=np.empty(1, SITE),
        traceback=new_traceback(length, room, 1 << 21),
    )


@step
def _most_edits(bounds: Bounds, length: int) -> int:
    return as_int(length * bounds.error_rate + 1e-9)


@step
def _list_pieces(shard: Shard, pattern: Pattern, length: int, piece: int, words: Array) -> int:
    count, taken = 0, min(piece, shard.kmer_length)
    for start in range(0, length - piece + 1, piece):
        if pattern.next_ambiguous[start] >= start + piece:
            number, entry, spare = 0, words[count], BASE_BITS * (shard.kmer_length - taken)
            for letter in pattern.ranks[start : start + taken]:
                number = 4 * number + letter
            entry["low"], entry["high"] = number << spare, number + 1 << spare
            entry["owner"], entry["rest"], entry["more"] = start, start + taken, piece - taken
            count += 1
    return count


@step
def _add_candidate(work: Workspace, record: int, diagonal: int) -> None:
    span = work.diagonals[record]
    if span[0] == _UNSEEN:
        work.seen[0] += 1
        work.seen[work.seen[0]], span[1] = record, diagonal
    span[0], span[1] = min(span[0], diagonal), max(span[1], diagonal)


@routine
def _add_candidates(
    shard: Shard, bounds: Bounds, read: tuple[int, int], start: int, places: Array, work: Workspace, cancel: Array
) -> None:
    """Note where the piece at `start` may be part of an overlap. `read` is its length and the first later letter."""
    length, count, end = read[0], 0, start + (_FOLLOWING + 1) * bounds.piece
    for place in places:
        diagonal = place - start
        if place < read[1] or mismatches(shard.text, work.pattern, start, start + bounds.piece, diagonal, 0):
            continue
        record = record_at(shard.starts, place)
        to_end, span = shard.starts[record + 1] - 1 - diagonal, work.diagonals[record]
        slack = _most_edits(bounds, length)
        if not bounds.least - slack <= to_end <= length + slack or diagonal + slack < shard.starts[record]:
            continue
        if end > max(to_end / (1 + bounds.error_rate), bounds.least):
            _add_candidate(work, record, diagonal)
        elif end <= length and not span[0] <= diagonal <= span[1]:
            work.windows[count], count = diagonal, count + 1
    if count:
        band = Band(start, end, _FOLLOWING, -_FOLLOWING, 2 * _FOLLOWING)
        count = verify(shard.text, work.pattern.codes, band, work.windows, count, work.columns, work.seen, -1, cancel)
    for diagonal in work.windows[: max(count, 0)]:
        _add_candidate(work, record_at(shard.starts, diagonal + start), diagonal)


@step
def _best_length(
    shard: Shard, bounds: Bounds, read: Array, record: int, match_sets: Array, work: Workspace, cancel: Array
) -> tuple[int, int]:
    """The letters of the read in the best overlap with this record, or 0; and its edits."""
    (lowest, highest), end = work.diagonals[record], shard.starts[record + 1] - 1
    longest = min(read.size, as_int((end - lowest) / (1 - bounds.error_rate)) + 1)
    slack = _most_edits(bounds, longest)
    first = max(lowest - slack, shard.starts[record])
    task = Comparison(shard.text[first:end], read[:longest], match_sets, False, QUERY_START)
    column, distance = last_row(task, first - highest - slack, first - lowest + slack, work.scratch, cancel)
    best, best_edits, best_score = 0, 0, -_UNSEEN
    for length in range(column + 1, longest + 1):
        distance += work.scratch.changes[length - 1]
        if (
            length >= bounds.least
            and distance <= _most_edits(bounds, length)
            and length - EDIT_COST * distance >= best_score
        ):
            best, best_edits, best_score = length, distance, length - EDIT_COST * distance
    return best, best_edits


@step
def _write(shard: Shard, own: int, record: int, length: int, work: Workspace, out: HitBuffer) -> None:
    """In terms of the reads as they were given: an odd record is a reverse complement."""
    size, site = shard.starts[own + 1] - 1 - shard.starts[own], work.sites[0]
    hit = new_hit(out, own // 2, size)
    write_cigar(site, length, work.traceback, out, hit)
    total, span = shard.starts[record + 1] - 1 - shard.starts[record], site["end"] - site["start"]
    hit["target"], hit["target_length"], hit["strand"] = record // 2, total, -1 if (own ^ record) & 1 else 1
    hit["query_start"], hit["query_end"] = (size - length, size) if own & 1 else (0, length)
    hit["target_start"], hit["target_end"] = (0, span) if record & 1 else (total - span, total)
    if record & 1:
        reverse_path(out.operations[hit["cigar_start"] :], hit["cigar_end"] - hit["cigar_start"])


@kernel
def find_overlaps(
    shard: Annotated[Shard, U8],
    bounds: Bounds,
    rules: Annotated[Array, RULE],
    match_sets: U32,
    span: I64,
    work: Workspace,
    out: HitBuffer,
    cancel: U8,
) -> bool:
    """Append the overlaps of the records span[0] to span[1]. False: out of room, or cancelled.

    Record 2r of the shard is read r, and the next is its reverse complement.
    """
    for own in range(span[0], span[1]):
        read, later = shard.text[shard.starts[own] : shard.starts[own + 1] - 1], shard.starts[(own | 1) + 1]
        if read.size < bounds.least:
            continue
        set_pattern(work.pattern, read, rules, False)
        count = _list_pieces(shard, work.pattern, read.size, bounds.piece, work.words.words)
        look_up(shard, work.pattern.ranks, work.words, count)
        for word in work.words.words[:count]:
            for low in range(word["low"], word["high"], _WINDOWS):
                places = shard.suffixes[low : min(low + _WINDOWS, word["high"])]
                _add_candidates(shard, bounds, (read.size, later), word["owner"], places, work, cancel)
        whole = not is_set(cancel)
        for record in work.seen[1 : work.seen[0] + 1]:
            length, edits = _best_length(shard, bounds, read, record, match_sets, work, cancel) if whole else (0, 0)
            work.diagonals[record, 0] = _UNSEEN
            if length:
                site, work.traceback.used[0] = work.sites[0], 0
                site["start"], site["end"] = shard.starts[record + 1] - 1 - length, shard.starts[record + 1] - 1
                site["distance"], site["gap_count"] = edits, UNKNOWN
                whole = has_room(out, 1, 2 * edits + 1) and not is_set(cancel)
                whole = whole and align_sites(
                    shard, work.pattern, length, edits, False, work.sites, work.traceback, cancel
                )
                if whole:
                    _write(shard, own, record, length, work, out)
        work.seen[0] = 0
        if not whole:
            return False
    return True

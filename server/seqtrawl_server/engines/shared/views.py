"""The texts that a search runs over, and the way from their coordinates back to the database's records.

A circular record is searched twice: in its shard, as if linear, and in a short text that spans its origin. A hit
that starts within a margin of the origin is taken from the second, and any other from the first. Local alignments
have no greatest length, and use windows instead (see `circles`).
"""

import functools
import weakref
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA, PROTEIN
from seqtrawl_common.compiled import Array
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.memory import shard_of
from seqtrawl_indexer.shard import Shard
from seqtrawl_indexer.translation import FRAMES, blank_text, record_starts, six_frames
from seqtrawl_server.engines.shared.results import Results

# A margin of one whole turn of each record, for patterns of no greatest length.
WHOLE_TURN = -1
# An origin's text runs from two margins before the origin to three after.
MARGINS_AN_ORIGIN = 5
_WORTH_SORTING = 1 << 16
_FRAMES = np.array(FRAMES, np.int8)


class Windows(NamedTuple):
    """Stretches of circular records, which may start before the origin and go on past it."""

    records: Array
    starts: Array
    lengths: Array
    lasting: bool = False  # every search wants these, so their texts are kept as long as the index


class View(NamedTuple):
    shard: Shard
    first_record: int
    translated: bool
    origins: bool = False  # its records span the origins of the circular records
    windows: Windows | None = None  # its records are these


_LASTING: "weakref.WeakKeyDictionary[Index, dict[tuple[bytes, bool, bool], Shard]]" = weakref.WeakKeyDictionary()


def linear_views(index: Index, translated: bool) -> list[View]:
    return [
        View(part.shard, part.first_record, translated)
        for part in (index.translated_parts if translated else index.parts)
    ]


def origin_view(index: Index, translated: bool, margin: int) -> View:
    return View(_origin_shard(weakref.ref(index), translated, margin), 0, translated, origins=True)


def _margins(lengths: Array, margin: int) -> Array:
    return lengths if margin == WHOLE_TURN else np.full_like(lengths, margin)


@functools.lru_cache(maxsize=4)
def _origin_shard(reference: "weakref.ref[Index]", translated: bool, margin: int) -> Shard:
    index = reference()
    assert index is not None
    margins = _margins(index.lengths[index.circular], margin)
    text, starts = _text_of(index, index.circular, -2 * margins, MARGINS_AN_ORIGIN * margins, translated)
    sort = text.size >= _WORTH_SORTING and margin != WHOLE_TURN
    return shard_of(text, starts, PROTEIN if translated else DNA, sort)


def window_view(index: Index, windows: Windows, translated: bool, sort: bool) -> View:
    key = np.array(windows[:3], np.int64).tobytes(), translated, sort
    if not windows.lasting:
        return View(_window_shard(weakref.ref(index), *key), 0, translated, windows=windows)
    if key not in (shards := _LASTING.setdefault(index, {})):
        shards[key] = _window_shard.__wrapped__(weakref.ref(index), *key)
    return View(shards[key], 0, translated, windows=windows)


@functools.lru_cache(maxsize=4)
def _window_shard(reference: "weakref.ref[Index]", windows: bytes, translated: bool, sort: bool) -> Shard:
    index = reference()
    assert index is not None
    records, firsts, lengths = np.frombuffer(windows, np.int64).reshape(3, -1)
    return shard_of(*_text_of(index, records, firsts, lengths, translated), PROTEIN if translated else DNA, sort)


def _text_of(index: Index, records: Array, firsts: Array, lengths: Array, translated: bool) -> tuple[Array, Array]:
    """A text of stretches of circles, and its records' starts."""
    starts = record_starts(lengths)
    text = blank_text(starts)
    for record, first, length, start in np.array([records, firsts, lengths, starts[:-1]]).T.tolist():
        text[start : start + length] = index.codes(record, first, first + length)
    return six_frames(text, starts, index.genetic_code) if translated else (text, starts)


def frame_span(frames: Array, starts: Array, ends: Array, bases: Array) -> tuple[Array, Array]:
    """From residues of a frame to bases of the forward strand, in a sequence of `bases`."""
    starts, ends = 3 * starts + np.abs(frames) - 1, 3 * ends + np.abs(frames) - 1
    return np.where(frames > 0, starts, bases - ends), np.where(frames > 0, ends, bases - starts)


def _wrap(hits: Array, starts: Array) -> None:
    """Move each hit to this start, on whichever turn of its circle."""
    span, lengths = hits["target_end"] - hits["target_start"], hits["target_length"]
    hits["target_start"] = starts % lengths
    hits["target_end"] = hits["target_start"] + span
    frames = np.where(hits["strand"] > 0, hits["target_start"] % 3 + 1, -((lengths - hits["target_end"]) % 3 + 1))
    hits["target_frame"] = np.where(hits["target_frame"], frames, 0)


def on_circles(hits: Array, windows: Windows, index: Index) -> None:
    """Rewrite windows and their bases as records and theirs."""
    starts = windows.starts[hits["target"]] + hits["target_start"]
    hits["target"] = windows.records[hits["target"]]
    hits["target_length"] = index.lengths[hits["target"]]
    _wrap(hits, starts)


def _in_bases(hits: Array, frames: Array, bases: Array) -> None:
    hits["target_frame"], hits["strand"] = _FRAMES[frames], np.sign(_FRAMES[frames])
    starts, ends = hits["target_start"], hits["target_end"]
    starts[:], ends[:] = frame_span(hits["target_frame"], starts, ends, bases)


def in_records(results: Results, view: View, index: Index, margin: int = 0) -> Results:
    """Rewrite a view's records and positions as the database's. With a margin, circles count as circles."""
    hits = results.hits
    if view.windows:
        if view.translated:
            hits["target"], frames = np.divmod(hits["target"], 6)
            _in_bases(hits, frames, view.windows.lengths[hits["target"]])
        on_circles(hits, view.windows, index)
        return results
    if not (view.translated or margin):
        hits["target"] += view.first_record
        return results
    numbers, frames = np.divmod(hits["target"], 6 if view.translated else 1)
    hits["target"] = index.circular[numbers] if view.origins else numbers + view.first_record
    hits["target_length"] = lengths = index.lengths[hits["target"]]
    margins, starts = _margins(lengths, margin), hits["target_start"]
    if view.translated:
        _in_bases(hits, frames, MARGINS_AN_ORIGIN * margins if view.origins else lengths)
    if not margin:
        return results
    if not view.origins:
        return results.taking(
            ((margins <= starts) & (starts < lengths - margins)) | ~np.isin(hits["target"], index.circular)
        )
    start = starts - 2 * margins
    owned = np.where(lengths > 2 * margins, (-margins <= start) & (start < margins), (start >= 0) & (start < lengths))
    _wrap(hits, start)
    return results.taking(owned)

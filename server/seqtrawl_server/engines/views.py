"""The texts that a search runs over, and the way from their coordinates back to records.

A circular record is searched twice: in its shard, as if linear, and in a short text that spans its origin. A hit
that starts within a margin of the origin is taken from the second, and any other from the first.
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
from seqtrawl_indexer.translation import FRAMES, blank_text, segment_starts, six_frames
from seqtrawl_server.engines.results import Results

# A margin of one whole turn of each record, for patterns of no greatest length.
WHOLE_TURN = -1
# An origin's text runs from two margins before the origin to three after.
MARGINS_AN_ORIGIN = 5
_WORTH_SORTING = 1 << 16
_FRAMES = np.array(FRAMES, np.int8)


class View(NamedTuple):
    shard: Shard
    first_record: int
    translated: bool
    origins: bool = False  # its segments span the origins of the circular records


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
    starts = segment_starts(MARGINS_AN_ORIGIN * margins)
    text, alphabet = blank_text(starts), DNA
    for record, start, reach in zip(index.circular.tolist(), starts.tolist(), margins.tolist(), strict=False):
        text[start : start + MARGINS_AN_ORIGIN * reach] = index.codes(record, -2 * reach, 3 * reach)
    if translated:
        (text, starts), alphabet = six_frames(text, starts, index.genetic_code), PROTEIN
    return shard_of(text, starts, alphabet, sort=text.size >= _WORTH_SORTING and margin != WHOLE_TURN)


def frame_span(frames: Array, starts: Array, ends: Array, bases: Array) -> tuple[Array, Array]:
    """From residues of a frame to bases of the forward strand, in a sequence of `bases`."""
    starts, ends = 3 * starts + np.abs(frames) - 1, 3 * ends + np.abs(frames) - 1
    return np.where(frames > 0, starts, bases - ends), np.where(frames > 0, ends, bases - starts)


def in_records(results: Results, view: View, index: Index, margin: int = 0) -> Results:
    """Rewrite a kernel's segments and positions as records and theirs. With a margin, circles count as circles."""
    hits = results.hits
    if not (view.translated or margin):
        hits["target"] += view.first_record
        return results
    numbers, frames = np.divmod(hits["target"], 6 if view.translated else 1)
    hits["target"] = index.circular[numbers] if view.origins else numbers + view.first_record
    hits["target_length"] = lengths = index.lengths[hits["target"]]
    margins, starts, ends = _margins(lengths, margin), hits["target_start"], hits["target_end"]
    if view.translated:
        hits["target_frame"], hits["strand"] = _FRAMES[frames], np.sign(_FRAMES[frames])
        bases = MARGINS_AN_ORIGIN * margins if view.origins else lengths
        starts[:], ends[:] = frame_span(hits["target_frame"], starts, ends, bases)
    if not margin:
        return results
    if not view.origins:
        return results.taking(
            ((margins <= starts) & (starts < lengths - margins)) | ~np.isin(hits["target"], index.circular)
        )
    start, span = starts - 2 * margins, ends - starts
    owned = np.where(lengths > 2 * margins, (-margins <= start) & (start < margins), (start >= 0) & (start < lengths))
    starts[:] = start % lengths
    ends[:] = starts + span
    if view.translated:
        hits["target_frame"] = np.where(hits["strand"] > 0, starts % 3 + 1, -((lengths - ends) % 3 + 1))
    return results.taking(owned)

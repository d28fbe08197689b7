"""Build one shard, here or on a worker. It is kept under a digest of its input, so that a later run can resume."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, PROTEIN, SEPARATOR, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import DamagedIndexError, InputError
from seqtrawl_indexer.buckets import count_bins, sort_buckets
from seqtrawl_indexer.compacting import build_fm_index
from seqtrawl_indexer.ownership import remove_scratch
from seqtrawl_indexer.packed import pack
from seqtrawl_indexer.planning import ShardPlan
from seqtrawl_indexer.shard import PADDING
from seqtrawl_indexer.storage import NEWEST_VERSION, ArrayReader, ArrayWriter
from seqtrawl_indexer.suffix_array import choose_kmer_length, sort_suffixes, to_rank_text
from seqtrawl_indexer.translation import blank_text, record_starts, six_frames

_SLICE_LETTERS = 1 << 20


class ShardTask(NamedTuple):
    plan: ShardPlan
    spool: Path
    shelf: Path  # where finished shards wait
    type: str
    genetic_code: int
    compact: bool


def _letters(task: ShardTask) -> Iterator[bytes]:
    size = int((task.plan.lengths + 1).sum())
    with task.spool.open("rb") as spool:
        for at in range(0, size, _SLICE_LETTERS):
            yield os.pread(spool.fileno(), min(_SLICE_LETTERS, size - at), task.plan.spool_offset + at)


def build_shard(task: ShardTask) -> Path:
    """The folder with its arrays and their manifest."""
    digest = hashlib.sha256(repr((task.plan.translated, *task[3:], NEWEST_VERSION)).encode())
    for letters in _letters(task):
        digest.update(letters)
    folder = task.shelf / digest.hexdigest()[:32]
    if folder.exists():
        try:
            ArrayReader(folder).verify()
            return folder
        except DamagedIndexError:
            remove_scratch(folder)
    partial = Path(tempfile.mkdtemp(".partial", dir=task.shelf))
    writer = ArrayWriter(partial)
    writer.finish(_write_arrays(task, writer))
    try:
        partial.rename(folder)
    except OSError:  # another shard has the very same letters
        if not folder.exists():
            raise
    return folder


def _write_arrays(task: ShardTask, writer: ArrayWriter) -> dict[str, Any]:
    alphabet, starts = ALPHABETS[task.type], record_starts(task.plan.lengths)
    compact = task.compact and not task.plan.translated
    text, case_changes = _load_text(task, starts, alphabet)
    if task.plan.translated:
        (text, starts), alphabet = six_frames(text, starts, task.genetic_code), PROTEIN
    else:
        writer.write("lower", case_changes)
    writer.write("starts", starts)
    if not compact:
        writer.write("text", text)
    elif packed := pack(text):
        writer.write("nibbles", packed[0])
        writer.write("codes", packed[1])
        del packed
    else:
        raise InputError("--compact has room for 11 ambiguity codes, and these sequences have all 12; make each X an N")
    kmer_length = choose_kmer_length(text.size, len(alphabet.core))
    bins = None if compact else count_bins(text, alphabet, kmer_length)
    if bins and bins.are_even:
        del text, case_changes
        suffixes, kmer_table = sort_buckets(bins, len(alphabet.core), kmer_length)
        writer.write("suffixes", suffixes)
        writer.write("table", kmer_table)
        return {"word_length": kmer_length, "partly_sorted": True}
    rank_text = to_rank_text(text, alphabet)
    del text, case_changes, bins
    suffixes, kmer_table = sort_suffixes(rank_text, len(alphabet.core), kmer_length)
    arrays = {"suffixes": suffixes, "table": kmer_table}
    if compact:
        arrays = build_fm_index(np.frombuffer(rank_text, np.uint8), suffixes, kmer_table, kmer_length)
    for name, array in arrays.items():
        writer.write(name, array)
    return {"word_length": kmer_length} | ({"compact": True} if compact else {})


def _load_text(task: ShardTask, starts: Array, alphabet: Alphabet) -> tuple[Array, Array]:
    """A shard's codes, and the positions at which lower case starts and stops, in turn."""
    encoding = bytearray(alphabet.encoding)
    encoding[ord("\n")] = SEPARATOR
    text, changes, was_lower, at = blank_text(starts), [], False, PADDING
    for letters in _letters(task):
        text[at : at + len(letters)] = np.frombuffer(letters.translate(encoding), np.uint8)
        lower = np.frombuffer(letters, np.uint8) >= ord("a")
        changes.append((at + np.flatnonzero(np.diff(lower, prepend=was_lower))).astype(np.uint32))
        was_lower, at = lower[-1], at + len(letters)
    return text, np.concatenate(changes)

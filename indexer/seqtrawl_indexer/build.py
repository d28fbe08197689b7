"""Build an index folder from sequence files."""

import os
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA, PROTEIN, SEPARATOR, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Report, SeqtrawlError
from seqtrawl_common.machine import available_cores
from seqtrawl_common.options import IndexOptions
from seqtrawl_common.reading.records import decoded
from seqtrawl_indexer.collect import Collection
from seqtrawl_indexer.publish import staged
from seqtrawl_indexer.shard import PADDING
from seqtrawl_indexer.sorting import choose_word_length, sort_suffixes
from seqtrawl_indexer.storage import ArrayWriter
from seqtrawl_indexer.translation import blank_text, segment_starts, six_frames

# Told the stage, the work done and the work in all (0 if unknown).
BuildProgress = Callable[[str, int, int], None]
_SLICE_LETTERS = 1 << 20


class _ShardPlan(NamedTuple):
    name: str
    first_record: int
    lengths: Array
    spool_offset: int
    translated: bool

    @property
    def letters(self) -> int:
        return int(self.lengths.sum()) * (2 if self.translated else 1)


def build(
    files: Sequence[str],
    target: Path,
    options: IndexOptions,
    circular: Sequence[str],
    report: Report,
    progress: BuildProgress,
) -> None:
    try:
        with staged(target) as folder, tempfile.TemporaryFile(dir=folder) as spool:
            collection = _collect(files, spool, report, progress)
            alphabet = collection.alphabet(options.type)
            collection.make_names_unique(options.rename_duplicates)
            collection.mark_circular(circular)
            if alphabet is not DNA and (options.translated or circular):
                raise InputError(f"{files[0]}: --translated and --circular are for DNA, and this is protein")
            writer = ArrayWriter(folder)
            _write_records(collection, writer)
            lengths = np.frombuffer(collection.lengths, np.int64)
            plans = _plan(lengths, options.shard_size, translated=False)
            plans += _plan(lengths, options.shard_size, translated=True) if options.translated else []
            shards = _write_shards(plans, spool, alphabet, options, writer, progress)
            code = options.genetic_code if options.translated else 0
            totals = {"records": lengths.size, "letters": int(lengths.sum()), "longest_record": int(lengths.max())}
            totals["longest_name"] = max(map(len, collection.names))
            sources = [(first, decoded(os.fsencode(os.path.basename(file)))) for first, file in collection.sources]
            writer.finish({"type": alphabet.name, "genetic_code": code, "shards": shards, "sources": sources, **totals})
    except OSError as error:
        raise SeqtrawlError(f"{target}: the index could not be written: {error.strerror}") from error


def _collect(files: Sequence[str], spool: IO[bytes], report: Report, progress: BuildProgress) -> Collection:
    total, done = sum(os.path.getsize(file) for file in files if os.path.isfile(file)), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress("reading", done, total)

    if not files:
        raise InputError("no sequence file was given")
    collection = Collection(spool, report)
    for file in files:
        collection.read(file, advance)
    spool.flush()
    return collection


def _write_records(collection: Collection, writer: ArrayWriter) -> None:
    names = [name.encode() for name in collection.names]
    for title, texts in (("names", names), ("descriptions", [text.encode() for text in collection.descriptions])):
        writer.write(title, np.frombuffer(b"".join(texts), np.uint8))
        writer.write(f"{title}.offsets", np.cumsum([0, *map(len, texts)], dtype=np.int64))
    writer.write("names.order", np.array(sorted(range(len(names)), key=names.__getitem__), np.int64))
    writer.write("lengths", np.frombuffer(collection.lengths, np.int64))
    writer.write("circular", np.flatnonzero(np.frombuffer(collection.circular, np.uint8)).astype(np.int64))


def _plan(lengths: Array, shard_size: int, translated: bool) -> list[_ShardPlan]:
    """Fill each shard with as many whole records as fit, and at least one."""
    spooled = np.concatenate([[0], np.cumsum(lengths + 1)])
    sizes = np.concatenate([[0], np.cumsum(2 * lengths + 6)]) if translated else spooled
    plans: list[_ShardPlan] = []
    first = 0
    while first < lengths.size:
        end = max(first + 1, int(np.searchsorted(sizes, sizes[first] + shard_size, "right")) - 1)
        name = f"{'frames' if translated else 'shard'}{len(plans)}"
        plans.append(_ShardPlan(name, first, lengths[first:end], int(spooled[first]), translated))
        first = end
    return plans


def _write_shards(
    plans: list[_ShardPlan],
    spool: IO[bytes],
    alphabet: Alphabet,
    options: IndexOptions,
    writer: ArrayWriter,
    progress: BuildProgress,
) -> list[dict[str, Any]]:
    total, done = sum(plan.letters for plan in plans), 0
    progress("sorting", done, total)
    pool = ThreadPoolExecutor(options.threads or available_cores())
    try:
        tasks = {pool.submit(_write_shard, plan, spool, alphabet, options.genetic_code, writer): plan for plan in plans}
        for task in as_completed(tasks):
            task.result()
            done += tasks[task].letters
            progress("sorting", done, total)
        return [task.result() for task in tasks]
    finally:
        pool.shutdown(cancel_futures=True)


def _write_shard(
    plan: _ShardPlan, spool: IO[bytes], alphabet: Alphabet, genetic_code: int, writer: ArrayWriter
) -> dict[str, Any]:
    starts = segment_starts(plan.lengths)
    text, case_changes = _load_text(spool, plan.spool_offset, starts, alphabet)
    if plan.translated:
        (text, starts), alphabet = six_frames(text, starts, genetic_code), PROTEIN
    else:
        writer.write(f"{plan.name}.lower", case_changes)
    word_length = choose_word_length(text.size, len(alphabet.core))
    suffixes, table = sort_suffixes(text, alphabet, word_length)
    for part, array in (("text", text), ("starts", starts), ("suffixes", suffixes), ("table", table)):
        writer.write(f"{plan.name}.{part}", array)
    return {
        "name": plan.name,
        "translated": plan.translated,
        "first_record": plan.first_record,
        "records": plan.lengths.size,
        "word_length": word_length,
    }


def _load_text(spool: IO[bytes], offset: int, starts: Array, alphabet: Alphabet) -> tuple[Array, Array]:
    """A shard's codes, and the positions at which lower case starts and stops, in turn."""
    encoding = bytearray(alphabet.encoding)
    encoding[ord("\n")] = SEPARATOR
    text, changes, was_lower = blank_text(starts), [], False
    for at in range(PADDING, starts[-1], _SLICE_LETTERS):
        letters = os.pread(spool.fileno(), min(_SLICE_LETTERS, starts[-1] - at), offset + at - PADDING)
        text[at : at + len(letters)] = np.frombuffer(letters.translate(encoding), np.uint8)
        lower = np.frombuffer(letters, np.uint8) >= ord("a")
        changes.append(at + np.flatnonzero(np.diff(lower, prepend=was_lower)))
        was_lower = lower[-1]
    return text, np.concatenate(changes).astype(np.uint32)

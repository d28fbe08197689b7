"""Build an index folder from sequence files, or add them to one."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import IO, Any

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.cluster import cluster_client
from seqtrawl_common.errors import InputError, Report, SeqtrawlError
from seqtrawl_common.options import IndexOptions, flag
from seqtrawl_indexer.collect import Collection
from seqtrawl_indexer.index import Index, Texts
from seqtrawl_indexer.planning import check_disk, plan_build
from seqtrawl_indexer.publish import InterruptedBuildError, Stage, check_replaceable, staged
from seqtrawl_indexer.sharding import ShardTask, build_shard
from seqtrawl_indexer.storage import ArrayReader, ArrayWriter, is_index

# Told the stage, the work done and the work in all (0 if unknown).
BuildProgress = Callable[[str, int, int], None]
_UTF8_TAG, _UTF8_CONTINUATION = 0xC0, 0x80  # a byte's top bits, where it starts no character


def build(
    files: Sequence[str],
    target: Path,
    options: IndexOptions,
    circular: Sequence[str],
    report: Report,
    progress: BuildProgress,
) -> Index:
    check_replaceable(target)
    with staged(target) as stage:
        return build_on(stage, files, options, circular, report, progress)


def build_on(
    stage: Stage,
    files: Sequence[str],
    options: IndexOptions,
    circular: Sequence[str],
    report: Report,
    progress: BuildProgress,
) -> Index:
    earlier, writer = _earlier(stage.target) if options.append else None, ArrayWriter(stage.folder)
    with stage.spool.open("wb") as spool:
        collection = _collect(files, spool, earlier, report, progress)
    if earlier and not options.type:
        collection.check_added_type(earlier.alphabet)
    options = _as_in(earlier, options) if earlier else options
    alphabet, order = collection.alphabet(options.type), collection.unique_order(options.rename_duplicates)
    collection.mark_circular(circular, order)
    if alphabet is not DNA and (options.translated or options.compact or circular):
        raise InputError(f"{files[0]}: --translated, --compact and --circular are for DNA, and this is protein")
    lengths, first, sources = collection.lengths, earlier.record_count if earlier else 0, collection.sources
    names, descriptions = collection.names, collection.descriptions
    plans, threads = plan_build(lengths[first:], first, options, names.utf8.size + descriptions.utf8.size)
    check_disk(plans, options.compact, stage.folder, stage.shelved_bytes())
    for title, texts in (("names", names), ("descriptions", descriptions)):
        writer.write(title, texts.utf8)
        writer.write(f"{title}.offsets", texts.offsets)
    writer.write("names.order", order)
    writer.write("lengths", lengths)
    writer.write("circular", np.array(sorted(set(collection.circular)), np.int64))
    totals = {"records": lengths.size, "letters": int(lengths.sum()), "longest_record": int(lengths.max())}
    totals["longest_name"] = _most_characters(names)
    del collection, names, descriptions, texts, order
    code = options.genetic_code if options.translated else 0
    tasks = [ShardTask(plan, stage.spool, stage.shelf, alphabet.name, code, options.compact) for plan in plans]
    with _executor(options.cluster, threads) as executor:
        folders = _build_shards(tasks, executor, progress)
    shards = _gather(earlier, tasks, folders, writer)
    writer.finish({"type": alphabet.name, "genetic_code": code, "shards": shards, "sources": sources, **totals})
    index = Index(stage.folder, stage.target.name.removesuffix(".trawl"))
    stage.publish()
    return index


def _most_characters(texts: Texts) -> int:
    return int(np.add.reduceat(texts.utf8 & _UTF8_TAG != _UTF8_CONTINUATION, texts.offsets[:-1], dtype=np.int32).max())


def _earlier(target: Path) -> Index:
    if not is_index(target):
        raise InputError(f"{target}: there is no index to append to; leave out --append")
    earlier = Index(target)
    earlier.verify(shards=False)  # these arrays are written anew, and damage would get a good checksum
    return earlier


def _as_in(earlier: Index, options: IndexOptions) -> IndexOptions:
    settled: dict[str, Any] = {"type": earlier.alphabet.name, "translated": bool(earlier.genetic_code)}
    settled |= {"genetic_code": earlier.genetic_code or 1, "compact": earlier.compact}
    for name, value in settled.items():
        if getattr(options, name) not in (value, getattr(IndexOptions(), name)):
            raise InputError(f"--append keeps the index's own {flag(name)}; to change that, build it anew")
    return dataclasses.replace(options, **settled)


def _collect(
    files: Sequence[str], spool: IO[bytes], earlier: Index | None, report: Report, progress: BuildProgress
) -> Collection:
    total, done = sum(os.path.getsize(file) for file in files if os.path.isfile(file)), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress("reading", done, total)

    if not files:
        raise InputError("no sequence file was given")
    collection = Collection(spool, report, earlier)
    for file in files:
        collection.read(file, advance)
    return collection


@contextlib.contextmanager
def _executor(cluster: str | None, threads: int) -> Iterator[Executor]:
    if cluster:
        with cluster_client(cluster) as client:
            try:
                yield client.get_executor(pure=False)
            except (SeqtrawlError, KeyboardInterrupt):
                raise
            except Exception as error:
                cause = (
                    f"a shard failed on the cluster at {cluster} ({error!r}); its workers must see the index's folder"
                )
                raise InterruptedBuildError(f"{cause}, and have the memory. The same command resumes") from None
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # sorting cannot be interrupted, and may take minutes


def _build_shards(tasks: list[ShardTask], executor: Executor, progress: BuildProgress) -> list[Path]:
    total, done = sum(task.plan.letters for task in tasks), 0
    progress("sorting", done, total)
    futures = {executor.submit(build_shard, task): task for task in tasks}
    for future in as_completed(futures):
        future.result()
        done += futures[future].plan.letters
        progress("sorting", done, total)
    return [future.result() for future in futures]


def _gather(
    earlier: Index | None, tasks: list[ShardTask], folders: list[Path], writer: ArrayWriter
) -> list[dict[str, Any]]:
    """Link the old and the new shards into the index. Returns their entries in its manifest."""
    shards: list[dict[str, Any]] = list(earlier.files.parameters["shards"]) if earlier else []
    for part in (earlier.parts + earlier.translated_parts) if earlier else ():
        assert earlier
        for name in earlier.files.arrays_of(part.name):
            writer.link(name, earlier.files, name)
    counts = [sum(entry["translated"] == translated for entry in shards) for translated in (False, True)]
    for (plan, *_), folder in zip(tasks, folders, strict=True):
        name, files = f"{'frames' if plan.translated else 'shard'}{counts[plan.translated]}", ArrayReader(folder)
        counts[plan.translated] += 1
        for array in files.arrays:
            writer.link(f"{name}.{array}", files, array)
        place = {"name": name, "translated": plan.translated, "first_record": plan.first_record}
        shards.append(place | {"records": plan.lengths.size} | files.parameters)
    return sorted(shards, key=lambda entry: entry["translated"])

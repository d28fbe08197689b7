"""The jobs that need no index: `align`, `overlap` and `msa`."""

import json
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, pairwise

import numpy as np

from seqtrawl_common.alignments import MultipleAlignment
from seqtrawl_common.alphabets import DNA, Census
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import AlignOptions, MsaOptions, OverlapOptions
from seqtrawl_common.formats import DOT_PLOT, FORMATS
from seqtrawl_common.jobs import Job, Queries, Reply, gathered
from seqtrawl_common.limits import MAX_OVERLAP_READ_LETTERS
from seqtrawl_indexer.memory import MemoryIndex
from seqtrawl_server.engines.align.engine import LONGEST, AlignEngine
from seqtrawl_server.engines.shared.queries import accept, accept_all, part_of, well_formed
from seqtrawl_server.output.cells import row
from seqtrawl_server.output.dotplot import dot_plot
from seqtrawl_server.output.hit_batch import Setup
from seqtrawl_server.output.writer import writer_for
from seqtrawl_server.scoring.exact import detected_alphabet
from seqtrawl_server.service.database import new_cancel_flag, start
from seqtrawl_server.service.scheduler import Scheduler, Unit, Units
from seqtrawl_server.service.session import Session

_OVERLAP_UNIT_LETTERS = 1 << 17


class Toolbox:
    """Runs `align` against `targets`, or `overlap`."""

    def __init__(self, scheduler: Scheduler, targets: Queries | None = None) -> None:
        self.scheduler, self.targets = scheduler, targets

    def run(
        self, job: Job, batches: Iterable[Queries], cancel: Array | None = None, here: bool = False
    ) -> Generator[Reply, None, None]:
        filled = (one for one in map(well_formed, batches) if one.names)
        if isinstance(job.options, OverlapOptions):
            units = partial(_overlap_units, job, job.options, filled)
        else:
            assert isinstance(job.options, AlignOptions)
            units = partial(_align_units, job, job.options, well_formed(self.targets or Queries([], [])), filled)
        return start(self.scheduler, job, units, cancel, here)


def _align_units(job: Job, options: AlignOptions, targets: Queries, batches: Iterator[Queries], cancel: Array) -> Units:
    if not targets.names:
        raise InputError("align has no second sequence")
    if (job.count or options.score_only) and not (job.format and FORMATS[job.format].counts):
        raise InputError(
            "--count and --score-only write a table, tsv, csv or jsonl; in Python, `Aligner` gives these as numbers"
        )
    if (first := next(batches, None)) is None:
        return
    alphabet = detected_alphabet(options, b"".join([*first.sequences, *targets.sequences]))
    accept_all(targets, alphabet, LONGEST)
    engine = AlignEngine(MemoryIndex(targets.source, targets.names, targets.sequences, alphabet), options)
    if job.format == DOT_PLOT:
        if len(first.names) > 1 or len(targets.names) > 1 or next(batches, None):
            raise InputError("a dot plot shows one pair, so give one sequence on each side")
        yield _plot(engine, first, cancel)
    elif job.count or options.score_only:
        titles = ["query", "target", "score"] + ["alignments"] * job.count
        yield iter([Reply(row(titles, job.format).encode())] * (job.format != "jsonl"))
        yield from (_numbers(engine, job, queries, cancel) for queries in chain([first], batches))
    else:
        setup = Setup(options, engine.index, alphabet, False, matrix=engine.aligner.scores.matrix)
        session = Session(engine, setup, job, first, cancel)
        yield session.heading()
        for queries in chain([first], batches):
            yield from session.units(queries)


def _plot(engine: AlignEngine, queries: Queries, cancel: Array) -> Unit:
    query, target, strand = engine.oriented(accept_all(queries, engine.index.alphabet, LONGEST).codes, 0, cancel)
    names = queries.names[0] + " (minus strand)" * (strand < 0), engine.index.names.get(0)
    paths = engine.aligner.best(query, target, engine.options.best, cancel)
    yield Reply(dot_plot(names, query, target, engine.index.alphabet, paths).encode())


def _numbers(engine: AlignEngine, job: Job, queries: Queries, cancel: Array) -> Unit:
    (batch, refusals), aligner = engine.accept(queries), engine.aligner
    yield Reply(notices=refusals)
    for number, record in engine.pairs(batch):
        fields: dict[str, object] = {"query": batch.names[number], "target": engine.index.names.get(record)}
        try:
            query, target, _ = engine.oriented(batch.query(number), record, cancel)
            count = {"alignments": aligner.count(query, target, cancel)} if job.count else {}
            fields |= {"score": aligner.real(aligner.score(query, target, cancel)), **count}
        except InputError as error:
            yield Reply(notices=engine.refusal(batch, number, record, error).notices)
            continue
        line = (
            json.dumps(fields, ensure_ascii=False) + "\n" if job.format == "jsonl" else row(fields.values(), job.format)
        )
        yield Reply(line.encode())


def _overlap_units(job: Job, options: OverlapOptions, batches: Iterator[Queries], cancel: Array) -> Units:
    from seqtrawl_server.engines.align.overlap import Overlapper

    if not (queries := gathered(batches)).names:
        return
    if job.count:
        raise InputError("overlaps are listed, not counted")
    if options.type == "protein" or not (options.type or Census().including(b"".join(queries.sequences)).possibly_dna):
        raise InputError(f"{queries.source}: overlap is for DNA; for proteins use `align --mode overlap`")
    reads, refusals = accept(queries, DNA, 1, MAX_OVERLAP_READ_LETTERS)
    yield iter([Reply(notices=refusals)])
    if not reads.names:
        return
    overlapper, bounds = Overlapper(reads, options), reads.offsets.tolist()
    sequences = [reads.letters[start:end] for start, end in pairwise(bounds)]
    setup = Setup(options, MemoryIndex(queries.source, reads.names, sequences, DNA), DNA, False)
    writer, first = writer_for(setup, job, reads.names), 0
    del sequences, queries
    yield writer.heading()
    while first < len(reads.names):
        last = min(int(np.searchsorted(reads.offsets, bounds[first] + _OVERLAP_UNIT_LETTERS)), len(reads.names))
        yield writer.replies(part_of(reads, first, last), overlapper.run(first, last, cancel))
        first = last


def multiple_alignment(queries: Queries, options: MsaOptions) -> MultipleAlignment:
    """On another thread, so that this one can be interrupted."""
    from seqtrawl_server.engines.msa.engine import align_many

    cancel = new_cancel_flag()
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(align_many, well_formed(queries), options, cancel).result()
        finally:
            cancel.fill(1)

"""One job: choose its engine, and cut its queries into units of work."""

import time
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from seqtrawl_common.alphabets import DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.jobs import Job, Queries, Reply
from seqtrawl_common.options import MatchOptions, MotifOptions, PcrOptions, QueryOptions, SearchOptions, SpliceOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.shared.complete import CompleteEngine
from seqtrawl_server.engines.shared.oligos import OligoNormalizer
from seqtrawl_server.engines.shared.queries import query_alphabet, sliced
from seqtrawl_server.engines.shared.results import Engine
from seqtrawl_server.engines.shared.shard_map import least_useful_seconds
from seqtrawl_server.output.counts import count, counts_heading
from seqtrawl_server.output.hit_batch import Setup
from seqtrawl_server.output.writer import writer_for
from seqtrawl_server.service.scheduler import Heavy, Unit, Units

# Long enough to make Python's share small, and short enough to share the threads fairly.
_UNIT_SECONDS = 0.05
_FIRST_UNIT_LETTERS = 400
_MAX_UNIT_LETTERS = 1 << 20
_MAX_UNIT_QUERIES = 4096
_HEAVY_LETTERS = 50_000

# Gives the same database with its six frames indexed in a genetic code, where that can be done on demand.
Translator = Callable[[int], Index] | None


class Session:
    def __init__(self, engine: Engine, setup: Setup, job: Job, first: Queries, cancel: Array) -> None:
        self.engine, self.job, self.cancel, self.unit_letters = engine, job, cancel, _FIRST_UNIT_LETTERS
        self.unit_seconds = max(_UNIT_SECONDS, least_useful_seconds(setup.index))
        self.writer = writer_for(setup, job, first.names)
        self.normalizer = OligoNormalizer(job.options, getattr(engine, "alphabet", setup.aligned))

    def heading(self) -> Unit:
        yield from counts_heading(self.job.format) if self.job.count else self.writer.heading()

    def units(self, queries: Queries) -> Units:
        queries, notices = self.normalizer.normalized(queries)
        if notices:
            yield iter([Reply(notices=notices)])
        letters, first = list(accumulate(map(len, queries.sequences), initial=0)), 0
        while first < len(queries.names):
            fitting = bisect_right(letters, letters[first] + self.unit_letters) - 1
            last = min(max(fitting, first + 1), first + _MAX_UNIT_QUERIES)
            unit = self._answer(sliced(queries, first, last), size := letters[last] - letters[first])
            yield Heavy(unit) if size > _HEAVY_LETTERS else unit
            first = last

    def _answer(self, queries: Queries, letters: int) -> Unit:
        started = time.perf_counter()
        batch, refusals = self.engine.accept(queries)
        yield Reply(notices=refusals)
        if not batch.names:
            return
        parts = self.engine.run(batch, self.cancel)
        if self.job.count:
            yield from count(batch, self.engine.most_edits(batch), parts, self.job.format)
        else:
            yield from self.writer.replies(batch, parts)
        fitting = letters * self.unit_seconds / (time.perf_counter() - started)
        self.unit_letters = int(min((self.unit_letters + fitting) / 2, 4 * self.unit_letters, _MAX_UNIT_LETTERS)) + 1


def choose_engine(index: Index, translator: Translator, job: Job, first: Queries) -> tuple[Engine, Setup]:
    """Engines are imported on demand, so that a run loads only the kernels it needs."""
    options = job.options
    if isinstance(options, PcrOptions):
        from seqtrawl_server.engines.pcr.engine import PcrEngine

        return PcrEngine(index, options, job.held_hits), Setup(options, index, DNA, False)
    if isinstance(options, MotifOptions):
        from seqtrawl_server.engines.motif.engine import MotifEngine, pattern_alphabet

        alphabet = pattern_alphabet(first, options, index.alphabet)
        index = _with_frames(index, translator, alphabet, options, first)
        setup = Setup(options, index, alphabet, alphabet is not index.alphabet)
        return _holding(MotifEngine(index, options, alphabet), job), setup
    alphabet = query_alphabet(first, options.type, index.alphabet, translates_dna=isinstance(options, SearchOptions))
    if isinstance(options, SearchOptions | SpliceOptions):
        aligned = DNA if alphabet is index.alphabet is DNA and not options.translate else PROTEIN
        index = _with_frames(index, translator, aligned, options, first)
        translated = aligned is PROTEIN and DNA in (alphabet, index.alphabet)
        setup = Setup(options, index, aligned, translated, options.genetic_code or index.genetic_code or 1)
        if isinstance(options, SpliceOptions):
            from seqtrawl_server.engines.splice.engine import SpliceEngine

            return SpliceEngine(index, options, alphabet, aligned), setup
        from seqtrawl_server.engines.search.engine import SearchEngine

        return SearchEngine(index, options, alphabet, aligned, job.held_hits), setup
    assert isinstance(options, MatchOptions)
    from seqtrawl_server.engines.match.engine import MatchEngine

    index = _with_frames(index, translator, alphabet, options, first)
    setup = Setup(options, index, alphabet, alphabet is not index.alphabet)
    return _holding(MatchEngine(index, options, alphabet), job), setup


def _holding(engine: CompleteEngine, job: Job) -> Any:
    engine.held_hits = job.held_hits
    return engine


def _with_frames(
    index: Index, translator: Translator, aligned: Alphabet, options: QueryOptions, first: Queries
) -> Index:
    wanted = options.genetic_code or (1 if translator else index.genetic_code or 1)
    if aligned is DNA or index.alphabet is PROTEIN or index.genetic_code == wanted:
        return index
    if translator:
        return translator(wanted)
    if index.genetic_code:
        raise InputError(
            f"--genetic-code {wanted}: the six frames of {index.name} are in code {index.genetic_code}; "
            f"index it with --translated --genetic-code {wanted}"
        )
    start = quoted(first.sequences[0][:24].decode(errors="replace"))
    raise InputError(
        f"{first.source or 'the queries'}: this search ({quoted(first.names[0])}, {start}) compares proteins, and "
        f"{index.name} is DNA without its six frames; index it with --translated, or give --type dna"
    )

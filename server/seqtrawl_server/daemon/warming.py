"""Load every kernel before the first client waits for one."""

import functools
import random
import tempfile
from collections import deque
from pathlib import Path

from seqtrawl_common.alphabets import DNA, reverse_complement
from seqtrawl_common.exact_options import AlignOptions
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.options import IndexOptions, MatchOptions, MotifOptions, PcrOptions, SearchOptions, SpliceOptions
from seqtrawl_indexer.build import build
from seqtrawl_server.scoring.matrices import background
from seqtrawl_server.scoring.schemes import scheme_for
from seqtrawl_server.scoring.simulation import best_alignments
from seqtrawl_server.service.database import IndexBackend
from seqtrawl_server.service.scheduler import Scheduler
from seqtrawl_server.service.toolbox import Toolbox


@functools.cache
def warm_kernels(compact: bool) -> None:
    """Run each kind of search on a tiny index. Kernels are compiled for types, which all of a kind share."""
    scheduler = Scheduler(1)
    bases = bytes(random.Random(0).choices(b"ACGT", k=300))
    stretch = Queries(["warm"], [bases[100:200]])
    pattern = Queries(["warm"], [bases[100:103] + b".*?" + bases[110:112]])
    jobs = [
        (Job(MatchOptions(k=1), "blast6"), stretch),
        (Job(MatchOptions(k=1), "sam"), stretch),
        (Job(MotifOptions(), "paf"), pattern),
        (Job(PcrOptions(), "paf"), Queries(["warm"], [bases[:20]], reverse_primers=[reverse_complement(bases[-20:])])),
        (Job(SearchOptions(max_word_count=1, translate=True), "pairwise"), stretch),
        (Job(SearchOptions(seeding="diagonals"), "paf"), stretch),
        (Job(SearchOptions(max_word_count=1)), stretch),
        (Job(SearchOptions(sensitivity="exhaustive")), stretch),
        (Job(SpliceOptions(), "psl"), stretch),
    ]
    with tempfile.TemporaryDirectory(prefix="seqtrawl-") as folder:
        source, target = Path(folder, "warm.fa"), Path(folder, "warm.trawl")
        source.write_bytes(b">warm\n" + bases)
        shape = IndexOptions(translated=True, compact=compact)
        database = IndexBackend(
            build([str(source)], target, shape, (), lambda notice: None, lambda *progress: None), scheduler
        )
        for job, queries in jobs:
            deque(database.run(job, [queries], here=True), maxlen=0)
    for options in (
        AlignOptions(mode="local"),
        AlignOptions(match=10**5),
        AlignOptions(gap_log=1),
        *(AlignOptions(metric=metric) for metric in ("edit", "hamming")),
    ):
        deque(Toolbox(scheduler, stretch).run(Job(options), [stretch], here=True), maxlen=0)
    scheme = scheme_for(DNA, SearchOptions())
    best_alignments(scheme.matrix, background(DNA), scheme.costs, pairs=1)
    scheduler.drop_idle_memory()

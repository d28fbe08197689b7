"""Load every kernel, and map every page, before the first client waits for them."""

from collections import deque

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.options import MatchOptions, MotifOptions, PcrOptions, SearchOptions
from seqtrawl_server.service.database import IndexBackend


def warm(database: IndexBackend) -> None:
    """Run each kind of search, on a stretch of the database itself so that it has a hit to write."""
    index = database.index
    index.load_pages()
    record = int(index.lengths[:1000].argmax())
    middle = int(index.lengths[record]) // 2
    stretch = index.sequence(record, max(middle - 40, 0), min(middle + 40, int(index.lengths[record])))
    sample, kind = Queries(["warm"], [stretch]), index.alphabet.name
    jobs = [
        (Job(MatchOptions(k=0, max_hits=1, type=kind), "blast6"), sample),
        (Job(SearchOptions(max_targets=1, type=kind), "paf"), sample),
        (Job(MotifOptions(type=kind), "paf"), Queries(["warm"], [b"^ACGTGCATTGCAGTCAGTCA"])),
    ]
    if index.alphabet is DNA:
        primer = [b"ACGTGCATTGCAGTCAGTCA"]
        jobs.append((Job(PcrOptions(), "paf"), Queries(["warm"], primer, reverse_primers=primer)))
    for job, queries in jobs:
        deque(database.run(job, iter([queries])), maxlen=0)

"""The cost model on hard ground: a skewed genome, and queries that match nearly everywhere."""

import random

from benchmarks.data import DNA, mutate
from benchmarks.engine import time_a_query
from benchmarks.report import Report
from benchmarks.running import Bench, run
from seqtrawl_indexer.index import Index
from seqtrawl_server.kernels.match.ends import BY_COST, BY_SCAN

_LENGTHS, _PERCENTS = (12, 20, 50, 100, 300, 1000, 10_000), (0, 10, 20, 25, 30, 40)
_ALPHA_SATELLITE = "GTGGATATTTGGAGCGCTTTGAGGCCTATGGTGGAAAAGGAAATATCTTCACATAAAAACTAGACAGAAGCATTCTCAGAAACT"
_FLOODS = [
    ("pfal", "A x 30", "A" * 30, 6),
    ("pfal", "A x 100", "A" * 100, 25),
    ("pfal", "AT x 50", "AT" * 50, 20),
    ("pfal", "A x 12", "A" * 12, 5),
    ("chrX", "A x 30", "A" * 30, 6),
    ("chrX", "GGAAT x 20", "GGAAT" * 20, 20),
    ("chrX", "84 bases of alpha satellite", _ALPHA_SATELLITE, 20),
]


def _against_scan(report: Report, index: Index, queries: list[str], k: int) -> float:
    """The chosen route's time over the scan's, on the same queries."""
    scan, expected = time_a_query(index, queries, k, BY_SCAN)
    chosen, found = time_a_query(index, queries[: len(expected)], k, BY_COST)
    report.must_be_zero("queries with other hits than the scan's", sum(map(int.__ne__, expected, found)))
    return chosen / scan


def routes(bench: Bench, report: Report) -> None:
    index, rng, rows = Index(bench.index(bench.data.path("pfal"))), random.Random(bench.data.seed), []
    index.verify()
    text = max((sequence for _, sequence in bench.data.records("pfal")), key=len).upper()
    for length in _LENGTHS:
        rows.append([length])
        for k in (length * percent // 100 for percent in _PERCENTS):
            starts = rng.sample(range(len(text) - length), 32)
            queries = [mutate(text[start : start + length], k // 2, DNA, rng) for start in starts]
            rows[-1].append(f"{_against_scan(report, index, queries, k):.2f}")
    report.table(["Length", *(f"{percent}% errors" for percent in _PERCENTS)], rows)


def floods(bench: Bench, report: Report) -> None:
    rows = []
    for database, title, query, k in _FLOODS:
        folder, output = bench.index(bench.data.path(database)), bench.work / "flood.paf"
        usage, index = run("seqtrawl", "match", folder, query, "-k", k, "-o", output), Index(folder)
        with output.open() as lines:
            hits = sum(1 for _ in lines)
        output.unlink()
        rows.append([database, title, k, hits, *usage, f"{_against_scan(report, index, [query], k):.2f}"])
    report.table(["Database", "Query", "k", "Hits", "Seconds", "Peak memory, MB", "Time over the scan's"], rows)

"""Hits held against the sequences, and against other tools' hits."""

import bisect
import collections
import itertools
import random
import re
import statistics
import time

from benchmarks.data import reverse_complement
from benchmarks.running import Table

_REPLAYED = 20_000


def tag(row: list[str], name: str) -> str:
    return next(field[5:] for field in row[12:] if field.startswith(name))


def operations(row: list[str]) -> list[tuple[int, str]]:
    return [(int(length), kind) for length, kind in re.findall(r"(\d+)(\D)", tag(row, "cg"))]


def unsound(hits: Table, queries: dict[str, str], targets: dict[str, str], k: int) -> int:
    """Of PAF rows: those repeated, and those of a sample whose CIGAR does not replay to NM <= k edits."""
    wrong = len(hits) - len({(hit[0], hit[4], hit[5], hit[7]) for hit in hits})
    for hit in random.Random(0).sample(hits, min(len(hits), _REPLAYED)):
        query = queries[hit[0]] if hit[4] == "+" else reverse_complement(queries[hit[0]])
        window, i, j, edits = targets[hit[5]][int(hit[7]) : int(hit[8])], 0, 0, 0
        for length, kind in operations(hit):
            edits += sum(map(str.__ne__, query[i : i + length], window[j : j + length])) if kind == "M" else length
            i, j = i + length * (kind != "D"), j + length * (kind != "I")
        wrong += (i, j, edits) != (len(query), len(window), int(tag(hit, "NM"))) or edits > k
    return wrong


def missed(hits: Table, queries: dict[str, str], targets: dict[str, str], k: int, strands: str) -> tuple[int, float]:
    """Scan a sample of the queries with Sassy. Gives its ends that no hit accounts for, and its seconds a query."""
    import sassy

    names = list(targets)
    starts = list(itertools.accumulate((len(target) + k + 1 for target in targets.values()), initial=0))
    text, found = ("#" * (k + 1)).join(targets.values()).encode(), collections.defaultdict(list)
    for hit in hits:
        found[hit[0], hit[4], hit[5]].append((int(hit[8]), int(tag(hit, "NM"))))
    sample = random.Random(0).sample(sorted(queries), 20 if k < 50 else 5)
    searcher, lost, seconds = sassy.Searcher("ascii", rc=False), 0, 0.0
    for name, strand in itertools.product(sample, strands):
        query = (queries[name] if strand == "+" else reverse_complement(queries[name])).encode()
        started = time.perf_counter()
        searcher.search(query, text, k)
        seconds += time.perf_counter() - started
        for match in searcher.search_all(query, text, k):
            record = bisect.bisect_right(starts, match.text_end - 1) - 1
            end, slack = match.text_end - starts[record], 2 * k if match.cost else 0
            near = found[name, strand, names[record]]
            if end <= len(targets[names[record]]):
                lost += not any(abs(at - end) <= slack and edits <= match.cost for at, edits in near)
    return lost, seconds / len(sample)


def recall(expected: Table, found: Table, evalue: float, by_locus: bool) -> float:
    """Of BLAST's rows: the share of those expected at or under `evalue` that are found, by overlap or by target."""
    spans = collections.defaultdict(list)
    for row in found:
        spans[row[0], row[1]].append(sorted(map(int, row[8:10])))
    wanted = [(row[0], row[1], *sorted(map(int, row[8:10]))) for row in expected if float(row[10]) <= evalue]
    if not by_locus:
        return statistics.fmean(pair in spans for pair in {row[:2] for row in wanted})
    return statistics.fmean(
        any(low <= end and start <= high for low, high in spans.get((query, target), ()))
        for query, target, start, end in wanted
    )


def uncapped(tables: list[Table], cap: int) -> list[Table]:
    """Without the queries that reach the cap on targets in any table: there, each tool keeps different ones."""
    full = set()
    for rows in tables:
        counts = collections.Counter(query for query, _ in {(row[0], row[1]) for row in rows})
        full |= {query for query, count in counts.items() if count >= cap}
    return [[row for row in rows if row[0] not in full] for rows in tables]

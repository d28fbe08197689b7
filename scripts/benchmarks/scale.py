"""A database of a human genome's size, one of a million records, and compact indexes."""

import functools
import itertools
import random
import shutil
import timeit

import seqtrawl
from benchmarks.data import DNA, planted_genes, windows, write_fasta
from benchmarks.report import Report
from benchmarks.running import Bench, run

# What is planted in each of two records: how many, how long, with how many edits. Then the command.
_WORK = {
    "200 guides, 3 mismatches": (100, 20, 0, "match", "-k", 3, "--hamming"),
    "10,000 reads, 4 edits": (5000, 100, 4, "match", "-k", 4),
    "100 reads, 12 edits": (50, 100, 12, "match", "-k", 12),
    "20 of 1 kb, `search`": (10, 1000, 100, "search", "--evalue", 1e-10),
    "200 genes, `splice`": (100, 0, 0, "splice"),
}


def _build(bench: Bench, report: Report, names: tuple[str, ...], *flags: str) -> None:
    rows = []
    for name in names:
        source, target = bench.data.path(name), bench.work / f"{name}{''.join(flags)}.trawl"
        shutil.rmtree(target, ignore_errors=True)
        usage = run("seqtrawl", "index", source, "-o", target, *flags, pinned=False)
        facts = seqtrawl.open(target).info()
        opening = min(timeit.repeat(functools.partial(seqtrawl.open, target), number=1, repeat=20))
        sizes = facts.letters, facts.records, facts.shards
        rows.append([" ".join([name, *flags]), *sizes, *usage, facts.size_bytes / facts.letters, 1000 * opening])
    report.table(["Index", "Bases", "Records", "Shards", "Seconds", "Peak MB", "Bytes a base", "Opening, ms"], rows)


def builds(bench: Bench, report: Report) -> None:
    _build(bench, report, ("klebsiella", "chrX", "markers", "genome3g"))


def compact_builds(bench: Bench, report: Report) -> None:
    _build(bench, report, ("chrX", "genome3g"), "--compact")


def _planted(
    database: seqtrawl.Database, count: int, length: int, edits: int, rng: random.Random
) -> list[tuple[str, str]]:
    """Each is named after its record and a position that its hit must come near."""
    names, planted = [record.name for record in database.records()], []
    for name in (names[0], names[-1]):
        record = [(name, database.get(name))]
        made = windows(record, count, length, edits, DNA, rng) if length else planted_genes(record, 2000, rng)
        for header, sequence in itertools.islice(made, count):
            position = header.split(":")[1] if length else header.split("=")[1].split("-")[0]
            planted.append((f"{len(planted)}@{name}@{position}", sequence))
    return planted


def queries(bench: Bench, report: Report) -> None:
    seconds, titles = {work: [] for work in _WORK}, ["Work"]
    for name in ("chrX", "genome3g"):
        source, rng, answers = bench.data.path(name), random.Random(bench.data.seed), {}
        database = seqtrawl.open(bench.index(source))
        planted = {work: _planted(database, *shape[:3], rng) for work, shape in _WORK.items()}
        del database
        for flags in ((), ("--compact",)):
            titles.append(" ".join([name, *flags]))
            with bench.served(bench.index(source, *flags)) as served:
                for work, (_, _, _, verb, *options) in _WORK.items():
                    timed = served(
                        verb, write_fasta(bench.work / "planted.fa", planted[work]), "--format", "paf", *options
                    )
                    found = {
                        row[0]
                        for row in timed.rows
                        if row[0].split("@")[1] == row[5]
                        and int(row[7]) - 50 <= int(row[0].split("@")[2]) <= int(row[8])
                    }
                    missed = len(planted[work]) - len(found)
                    # `splice` is a heuristic, and a gene's first exon may lie in a repeat.
                    report.must_be_zero(f"of {work} missed in {titles[-1]}", missed * (verb != "splice"))
                    report.must_be_zero(
                        f"answers differ in {titles[-1]}", answers.setdefault(work, timed.rows) != timed.rows
                    )
                    seconds[work].append(f"{timed.seconds:.3g}" + f" ({missed} missed)" * (missed > 0))
    report.table(titles, [[work, *row] for work, row in seconds.items()])

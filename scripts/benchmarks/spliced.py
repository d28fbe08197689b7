"""`splice` beside minimap2 and BLAT."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.checking import operations
from benchmarks.report import Report
from benchmarks.running import ONE_CORE, Bench, Table, Timed, installed, read_table

_WORK = [
    ("586 fly coding sequences", "chr2R", "transcripts"),
    ("8,458 fly ESTs", "chr2R", "ests"),
    ("300 genes planted on chrX", "chrX", "chrXgenes"),
    ("300 genes planted on pfal", "pfal", "pfalgenes"),
]
_SHORTEST_INTRON = 20


class _Placed(NamedTuple):
    matches: int
    aligned: int
    introns: list[str]


def _from_paf(rows: Table) -> dict[str, _Placed]:
    def introns(row: list[str]) -> Iterator[str]:
        at = int(row[7])
        for length, kind in operations(row):
            yield from [f"{at}-{at + length}"] * (kind == "N")
            at += length * (kind != "I")

    return {row[0]: _Placed(int(row[9]), int(row[3]) - int(row[2]), list(introns(row))) for row in reversed(rows)}


def _from_psl(rows: Table) -> dict[str, _Placed]:
    placed = {}
    for row in sorted(rows, key=lambda row: int(row[0]) - int(row[1]) - int(row[4]) - int(row[6])):
        sizes, starts = ([*map(int, filter(None, row[column].split(",")))] for column in (18, 20))
        gaps = [(start + size, following) for start, size, following in zip(starts, sizes, starts[1:], strict=False)]
        introns = [f"{start}-{end}" for start, end in gaps if end - start >= _SHORTEST_INTRON]
        placed[row[9]] = _Placed(int(row[0]), int(row[12]) - int(row[11]), introns)
    return placed


def _blat(bench: Bench, genome: Path, queries: Path, kind: str) -> Timed | None:
    output, peer = bench.work / "blat.psl", Path(__file__).with_name("blat_peer.py")
    python = os.environ.get("SEQTRAWL_BLAT_PYTHON", sys.executable)
    command = ["unshare", "-rn", *ONE_CORE, python, "-P", peer, genome, queries, output, kind]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(f"BLAT failed, so it is left out: {done.stderr[-300:]}", file=sys.stderr)
    return None if done.returncode else Timed(float(done.stdout.split()[-1]), read_table(output))


def _minimap(bench: Bench, genome: Path, queries: Path) -> Timed:
    index = bench.peer_index(f"minimap2-{genome.stem}", lambda out: ["minimap2", "-x", "splice", "-d", out, genome])
    return bench.timed(queries, lambda q, out: ["minimap2", "-t1", "-cx", "splice", "-o", out, index, q])


def transcripts(bench: Bench, report: Report) -> None:
    rows = []
    for title, database, name in _WORK:
        genome, queries = bench.data.path(database), bench.data.path(name)
        with bench.served(bench.index(genome)) as ours:
            runs = {"seqtrawl": ours("splice", queries, "--format", "paf")}
        runs |= {"minimap2": _minimap(bench, genome, queries)} if installed("minimap2") else {}
        runs |= {"BLAT": timed} if (timed := _blat(bench, genome, queries, "dna")) else {}
        headers = [header for header, _ in bench.data.records(name)]
        truth = {(h.split()[0], intron) for h in headers for intron in h.partition("introns=")[2].split(",") if intron}
        for tool, (seconds, hits) in runs.items():
            best = (_from_psl if tool == "BLAT" else _from_paf)(hits)
            called = {(query, intron) for query, placed in best.items() for intron in placed.introns}
            shares = [f"{len(called & truth) / max(len(whole), 1):.3f}" if truth else "" for whole in (truth, called)]
            matches = sum(placed.matches for placed in best.values())
            rows.append([title * (tool == "seqtrawl"), tool, seconds, len(best), matches, *shares])
    report.table(["Work", "Tool", "Seconds", "Placed", "Matches", "Intron recall", "Intron precision"], rows)


def proteins(bench: Bench, report: Report) -> None:
    genome, queries, rows = bench.data.path("chr2R"), bench.data.path("flyproteins"), []
    with bench.served(bench.index(genome, "--translated")) as ours:
        runs = {"seqtrawl": ours("splice", queries, "--format", "paf")}
    runs |= {"BLAT": timed} if (timed := _blat(bench, genome, queries, "prot")) else {}
    for tool, (seconds, hits) in runs.items():
        best = (_from_psl if tool == "BLAT" else _from_paf)(hits).values()
        rows.append([tool, seconds, len(best), sum(one.aligned for one in best), sum(one.matches for one in best)])
    report.table(["Tool", "Seconds", "Placed", "Residues covered", "Identical"], rows)

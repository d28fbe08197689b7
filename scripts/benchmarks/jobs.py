"""Whole jobs from plain files, as users run them: the database's indexing and the start-up count on both sides."""

import bisect
import collections
import itertools
import shlex
import statistics
from pathlib import Path

from benchmarks.checking import recall
from benchmarks.report import Report
from benchmarks.running import Bench, Table, Timed, installed

_EVALUE = 1e-5


def _whole(bench: Bench, queries: Path, *lines: str) -> Timed:
    """Shell lines, in which $0 is the queries' file, $1 the output's, and $2 an empty folder."""
    script = " && ".join(['rm -rf "$2"', 'mkdir "$2"', *lines])
    return bench.timed(queries, lambda q, out: ["sh", "-c", script, q, out, bench.work / "job"], less_start_up=False)


def _ours(bench: Bench, database: Path, queries: Path, flags: str) -> Timed:
    search = f'seqtrawl search {shlex.quote(str(database))} "$0" -o "$1" --format blast6 --evalue {_EVALUE} {flags}'
    return _whole(bench, queries, f'SEQTRAWL_CACHE="$2" {search}')


def _diamond(bench: Bench, database: Path, queries: Path, words: str) -> Timed:
    build = f'diamond makedb --in {shlex.quote(str(database))} -d "$2/db" -p 1'
    return _whole(bench, queries, build, f'diamond {words} -d "$2/db" -q "$0" -o "$1" -e {_EVALUE} -p 1')


def _megablast(bench: Bench, database: Path, queries: Path, flags: str) -> Timed:
    build = f'makeblastdb -in {shlex.quote(str(database))} -dbtype nucl -out "$2/db"'
    return _whole(
        bench, queries, build, f'blastn -db "$2/db" -query "$0" -out "$1" -outfmt 6 -evalue {_EVALUE} {flags}'
    )


def _overlapped(expected: Table, found: Table) -> float:
    """The share of the expected rows that a found one overlaps in the target. Sorted, for rows by the 100,000."""
    spans = collections.defaultdict(list)
    for row in found:
        spans[row[0], row[1]].append(sorted(map(int, row[8:10])))
    starts = {pair: sorted(low for low, _ in some) for pair, some in spans.items()}
    reach = {pair: [0, *itertools.accumulate((high for _, high in sorted(some)), max)] for pair, some in spans.items()}
    places = (((row[0], row[1]), *sorted(map(int, row[8:10]))) for row in expected)
    return statistics.fmean(
        pair in spans and reach[pair][bisect.bisect_right(starts[pair], high)] >= low for pair, low, high in places
    )


def whole_jobs(bench: Bench, report: Report) -> None:
    path, rows, fast, best = bench.data.path, [], "--sensitivity fast", "-max_target_seqs 1 -max_hsps 1"
    proteomes = ("ecoli-proteome", "klebsiella-proteome")
    jobs = [
        ("A proteome against a proteome", *proteomes, "", "DIAMOND --very-sensitive", "blastp -k 500 --very-sensitive"),
        ("The same, `fast`", *proteomes, fast, "DIAMOND", "blastp -k 500"),
        (
            "20,000 reads against a proteome, `fast`",
            proteomes[0],
            "klebsiella-reads",
            f"{fast} --max-targets 25",
            "DIAMOND",
            "blastx",
        ),
    ] * (installed("diamond") and installed("prodigal"))
    jobs += [
        ("A genome against a genome, `fast`", "ecoli", "klebsiella", fast, "megablast", ""),
        ("40 kb of human DNA against chrX, `fast`", "chrX", "chrX-windows", fast, "megablast", ""),
        (
            "The same, the best hit alone",
            "chrX",
            "chrX-windows",
            f"{fast} --max-targets 1 --max-per-target 1",
            "megablast",
            best,
        ),
    ] * installed("blastn")
    for what, database, queries, flags, peer, words in jobs:
        ours, dna = _ours(bench, path(database), path(queries), flags), peer == "megablast"
        theirs = (_megablast if dna else _diamond)(bench, path(database), path(queries), words)
        shares = (
            _overlapped(one.rows, other.rows) if dna else recall(one.rows, other.rows, _EVALUE, by_locus=False)
            for one, other in ((theirs, ours), (ours, theirs))
        )
        speed = f"{theirs.seconds:.3g} ({theirs.seconds / ours.seconds:.1f}x)"
        rows.append([what, ours.seconds, peer, speed, *(f"{share:.3f}" for share in shares)])
    report.table(["Job", "Seconds", "Peer", "Its seconds", "Of its hits, we find", "Of ours, it finds"], rows)

"""The indexer and `match`, beside the lossless tools."""

from pathlib import Path

from benchmarks.checking import missed, unsound
from benchmarks.data import by_name
from benchmarks.report import Report
from benchmarks.running import Bench, Table, installed, run

_WORK = {
    "chrX": [
        ("1,000 20-mers, 3 mismatches", "guides", 3, "--hamming"),
        ("1,000 20-mers, 3 edits", "guides", 3),
        ("20,000 100-mers, 4 edits", "reads4", 4),
        ("2,000 100-mers, 12 edits", "reads12", 12),
        ("200 1,000-mers, 100 edits", "long10", 100),
    ],
    "sprot": [("1,000 peptides of 30, 6 edits", "peptides", 6)],
}


def indexing(bench: Bench, report: Report) -> None:
    source, folder = bench.data.path("chrX"), bench.work / "timed"
    letters, rows = sum(len(sequence) for _, sequence in bench.data.records("chrX")), []
    bench.index(source)  # so that the kernels are compiled
    for tool, command in {
        "seqtrawl": ["seqtrawl", "index", source, "-o", folder / "seqtrawl"],
        "mkvtree": ["mkvtree", "-db", source, "-dna", "-pl", "-allout", "-indexname", folder / "mkvtree" / "chrX"],
    }.items():
        if installed(tool):
            (folder / tool).mkdir(parents=True, exist_ok=True)
            usage = run(*command)
            rows.append([tool, *usage, sum(file.stat().st_size for file in (folder / tool).iterdir()) / letters])
    report.table(["Tool", "Seconds", "Peak memory, MB", "Bytes a base"], rows)


def matching(bench: Bench, report: Report) -> None:
    rows = []
    for database, work in _WORK.items():
        path = bench.data.path(database)
        with bench.served(bench.index(path)) as ours:
            runs = [ours("match", bench.data.path(name), "--format", "paf", "-k", *flags) for _, name, *flags in work]
        targets = by_name(path)
        for (title, name, k, *hamming), (seconds, hits) in zip(work, runs, strict=True):
            queries, peers, lost = by_name(bench.data.path(name)), {}, "not checked"
            if not hamming:
                lost, scan = missed(hits, queries, targets, k, "+" if database == "sprot" else "+-")
                peers["Sassy"] = scan * len(queries)
            elif installed("bowtie"):
                lost, peers["Bowtie"] = _bowtie(bench, path, bench.data.path(name), hits)
            if name == "reads4" and installed("yara_mapper"):
                peers["Yara"] = _yara(bench, path, bench.data.path(name))
            report.must_be_zero(f"hits missed for {title}", lost if peers else 0)
            wrong = report.must_be_zero(f"hits unsound for {title}", unsound(hits, queries, targets, k))
            others = "; ".join(f"{peer} {time:.1f} ({time / seconds:.1f}x)" for peer, time in peers.items())
            rows.append([title, database, len(hits), lost, wrong, seconds, others])
    report.table(["Work", "Database", "Hits", "Missed", "Unsound", "Seconds", "Peers' seconds"], rows)


def _bowtie(bench: Bench, database: Path, queries: Path, hits: Table) -> tuple[int, float]:
    index = bench.peer_index(f"bowtie-{database.stem}", lambda out: ["bowtie-build", "--threads", 2, database, out])
    seconds, rows = bench.timed(queries, lambda q, out: ["bowtie", "-f", "-v", 3, "-a", "-x", index, q, out])
    expected = {(row[0].split()[0], row[1], row[3]) for row in rows}
    return len(expected - {(hit[0], hit[4], hit[7]) for hit in hits}), seconds


def _yara(bench: Bench, database: Path, queries: Path) -> float:
    index = bench.peer_index(f"yara-{database.stem}", lambda out: ["yara_indexer", database, "-o", out])
    flags = ["-e", 4, "-s", 4, "-y", "full", "-sa", "record", "-t", 1]
    return bench.timed(queries, lambda q, out: ["yara_mapper", index, q, *flags, "-o", out], "sam").seconds

"""`search` beside BLAST+, DIAMOND, MMseqs2 and FASTA: recall against time."""

import random
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.checking import recall, uncapped
from benchmarks.data import DNA, PROTEIN, mutate, write_fasta
from benchmarks.report import Report
from benchmarks.running import Bench, Timed, installed, read_table, run

_EVALUE, _TARGETS = "1e-3", 500
_FLAGS = ("--evalue", _EVALUE, "--format", "blast6")
_EXHAUSTIVE = "seqtrawl exhaustive"
_LEVELS = ("fast", "default", "sensitive")


def _ours(bench: Bench, index: Path, queries: Path) -> dict[str, Timed]:
    with bench.served(index) as ours:
        return {
            f"seqtrawl {level}": ours("search", queries, *_FLAGS, "--sensitivity", level)
            for level in (*_LEVELS, "exhaustive")
        }


def _blast(bench: Bench, program: str, database: Path, queries: Path, *flags: object) -> Timed:
    kind = "prot" if program in ("blastp", "psiblast") else "nucl"
    volume = bench.peer_index(
        f"blast-{database.stem}", lambda out: ["makeblastdb", "-in", database, "-dbtype", kind, "-out", out]
    )
    common = ["-db", volume, "-evalue", _EVALUE, "-outfmt", 6, *flags]
    return bench.timed(queries, lambda q, out: [program, "-query", q, "-out", out, *common])


def _diamond(bench: Bench, database: Path, queries: Path, *flags: str) -> Timed:
    """It indexes the database anew in every run, so that is no start-up to take off."""
    volume = bench.peer_index(
        f"diamond-{database.stem}", lambda out: ["diamond", "makedb", "--in", database, "-d", out]
    )
    common = ["-d", volume, "-e", _EVALUE, "-k", _TARGETS, "-p", 1, *flags]
    return bench.timed(queries, lambda q, out: ["diamond", "blastp", "-q", q, "-o", out, *common], less_start_up=False)


def _mmseqs(bench: Bench, database: Path, queries: Path, sensitivity: float) -> Timed:
    scratch = bench.work / "mmseqs-scratch"
    volume = bench.peer_index(
        f"mmseqs-{database.stem}",
        lambda out: ["mmseqs", "createdb", database, out],
        lambda out: ["mmseqs", "createindex", out, scratch],
    )
    common = ["-s", sensitivity, "-e", _EVALUE, "--max-seqs", 2 * _TARGETS, "--threads", 1, "--db-load-mode", 2]
    return bench.timed(queries, lambda q, out: ["mmseqs", "easy-search", q, volume, out, scratch, *common])


def _compare(report: Report, runs: dict[str, Timed], peer: str, evalue: float, by_locus: bool) -> None:
    tables = dict(zip(runs, uncapped([timed.rows for timed in runs.values()], _TARGETS), strict=True))
    truths = [name for name in (_EXHAUSTIVE, peer) if name in runs]
    recalls = {name: [recall(tables[truth], tables[name], evalue, by_locus) for truth in truths] for name in runs}
    figure = Figure((7, 4.5))
    axes = figure.subplots()
    for tool in dict.fromkeys(name.split()[0] for name in runs):
        names = [name for name in runs if name.split()[0] == tool]
        points = [(runs[name].seconds, recalls[name][0]) for name in names]
        axes.semilogx(*zip(*points, strict=True), "-o", label=tool)
        for name, point in zip(names, points, strict=True):
            axes.annotate(name.partition(" ")[2], point, (4, -10), textcoords="offset points", fontsize="small")
    axes.set(xlabel="seconds on one core", ylabel=f"recall of exhaustive search at E <= {evalue:g}")
    axes.legend(loc="lower right")
    report.plot(figure, "Recall against time")
    report.table(
        ["Tool", "Seconds", *(f"Recall of {truth.split()[-1]}" for truth in truths)],
        [[name, timed.seconds, *(f"{share:.3f}" for share in recalls[name])] for name, timed in runs.items()],
    )


def _some(bench: Bench, name: str, count: int) -> Path:
    return write_fasta(bench.work / f"{name}.first{count}.fa", bench.data.records(name)[:count])


def dna(bench: Bench, report: Report) -> None:
    database, queries = bench.data.path("bacteria"), bench.data.path("fragments")
    few = _some(bench, "fragments", 50)
    with bench.served(bench.index(database)) as ours:
        runs = {f"seqtrawl {level}": ours("search", queries, *_FLAGS, "--sensitivity", level) for level in _LEVELS}
        runs[_EXHAUSTIVE] = ours("search", few, *_FLAGS, "--sensitivity", "exhaustive")
    for task in ("megablast", "dc-megablast", "blastn") if installed("blastn") else ():
        runs[f"BLAST+ {task}"] = _blast(bench, "blastn", database, queries, "-task", task)
    _compare(report, _sampled(runs, bench, "fragments", 50), "BLAST+ blastn", 1e-10, by_locus=True)


def _sampled(runs: dict[str, Timed], bench: Bench, name: str, count: int) -> dict[str, Timed]:
    """Where the exhaustive search took the first queries only: its time scaled up, and all rows cut to those."""
    records = bench.data.records(name)
    names = {header.split()[0] for header, _ in records[:count]}
    scale = sum(len(sequence) for _, sequence in records) / sum(len(sequence) for _, sequence in records[:count])
    return {
        tool: Timed(seconds * (scale if tool == _EXHAUSTIVE else 1), [row for row in rows if row[0] in names])
        for tool, (seconds, rows) in runs.items()
    }


def protein(bench: Bench, report: Report) -> None:
    database, queries = bench.data.path("sprot"), bench.data.path("proteins")
    runs = _ours(bench, bench.index(database), queries)
    if installed("blastp"):
        runs["BLAST+ blastp"] = _blast(bench, "blastp", database, queries)
    for mode in ("default", "very-sensitive") if installed("diamond") else ():
        runs[f"DIAMOND {mode}"] = _diamond(bench, database, queries, *[f"--{mode}"] * (mode != "default"))
    for sensitivity in (4, 5.7, 7.5) if installed("mmseqs") else ():
        timed = _mmseqs(bench, database, queries, sensitivity)
        # It names a UniProt record by its accession alone.
        names = {header.split("|")[1]: header.split()[0] for header, _ in bench.data.records("proteins")}
        runs[f"MMseqs2 -s {sensitivity}"] = timed._replace(rows=[[names[row[0]], *row[1:]] for row in timed.rows])
    _compare(report, runs, "BLAST+ blastp", 1e-5, by_locus=False)
    queried, searched = (sum(len(record[1]) for record in bench.data.records(name)) for name in ("proteins", "sprot"))
    rate = queried * searched / runs[_EXHAUSTIVE].seconds / 1e9
    report.blocks.append(f"The exhaustive search makes {rate:.0f} billion cell updates a second, tracebacks included.")


def translated(bench: Bench, report: Report) -> None:
    database, queries = bench.data.path("chr2R"), bench.data.path("flyproteins")
    runs = _ours(bench, bench.index(database, "--translated"), queries)
    if installed("tblastn"):
        runs["BLAST+ tblastn"] = _blast(bench, "tblastn", database, queries)
    _compare(report, runs, "BLAST+ tblastn", 1e-10, by_locus=True)


def _against_one(report: Report, ours: dict[str, Timed], peer: str, theirs: Timed, cap: int) -> None:
    runs = ours | {peer: theirs}
    tables = uncapped([timed.rows for timed in runs.values()], cap)
    rows = [
        [name, timed.seconds, len({tuple(row[:2]) for row in rows}), f"{recall(tables[-1], rows, 1e-3, False):.3f}"]
        for (name, timed), rows in zip(runs.items(), tables, strict=True)
    ]
    report.table(["Tool", "Seconds", "Targets found", f"Recall of {peer}"], rows)


def profiles(bench: Bench, report: Report) -> None:
    database, queries, cap = bench.data.path("sprot"), _some(bench, "proteins", 20), 20_000
    if installed("psiblast"):
        with bench.served(bench.index(database)) as ours:
            flags = (*_FLAGS, "--max-targets", cap, "--iterations")
            runs = {f"seqtrawl --iterations {rounds}": ours("search", queries, *flags, rounds) for rounds in (1, 3)}
        theirs = _blast(bench, "psiblast", database, queries, "-num_iterations", 3, "-max_target_seqs", cap)
        _against_one(report, runs, "psiblast", theirs, cap)


def diagonals(bench: Bench, report: Report) -> None:
    database, queries = bench.data.path("uniprot20k"), bench.data.path("proteins")
    if installed("fasta36"):
        with bench.served(bench.index(database)) as ours:
            runs = {"seqtrawl --seeding diagonals": ours("search", queries, *_FLAGS, "--seeding", "diagonals")}
        # With -O it would still write every alignment to standard output.
        script = f'fasta36 -q -T 1 -m 8 -E {_EVALUE} "$0" "$1" > "$2"'
        theirs = bench.timed(queries, lambda q, out: ["sh", "-c", script, q, database, out])
        _against_one(report, runs, "fasta36", theirs, _TARGETS)


def calibration(bench: Bench, report: Report) -> None:
    rng, proteins, rows = random.Random(bench.data.seed), bench.data.records("flyproteins"), []
    decoys = [(header, "".join(rng.sample(sequence, len(sequence)))) for header, sequence in proteins]
    queries, output = write_fasta(bench.work / "decoys.fa", decoys), bench.work / "decoys.m8"
    index, limits = bench.index(bench.data.path("uniprot20k")), (10, 1, 0.1, 0.01, 1e-4)
    for title, flags in (("corrected", []), ("--no-composition", ["--no-composition"])):
        run("seqtrawl", "search", index, queries, "--sensitivity", "exhaustive", "-o", output, *flags)
        hits = read_table(output)
        counts = [len({tuple(hit[:2]) for hit in hits if float(hit[10]) <= limit}) for limit in limits]
        rows.append([title, *(count / len(decoys) for count in counts)])
    report.table(["Chance hits a query", *(f"E <= {limit:g}" for limit in limits)], rows)


def long_queries(bench: Bench, report: Report) -> None:
    rng, rows, output = random.Random(bench.data.seed), [], bench.work / "long.m8"
    bases = "".join(sequence for _, sequence in bench.data.records("bacteria"))[:10_000_000]
    residues = "".join(sequence for _, sequence in bench.data.records("uniprot20k"))[:100_000]
    for database, letters, source in (("bacteria", DNA, bases), ("sprot", PROTEIN, residues)):
        source = "".join(letter for letter in source.upper() if letter in letters)
        pieces = (mutate(source[at : at + 1000], 20, letters, rng) for at in range(0, len(source), 1000))
        query = "".join(pieces)[: len(source)]
        queries, index = write_fasta(bench.work / "long.fa", [("long", query)]), bench.index(bench.data.path(database))
        usage = run("seqtrawl", "search", index, queries, "--evalue", "1e-10", "-o", output)
        hits, size = read_table(output), sum(file.stat().st_size for file in index.iterdir()) >> 20
        rows.append([database, len(query), len(hits), max(int(hit[3]) for hit in hits), *usage, size])
    titles = [
        "Database",
        "Query's letters",
        "Hits",
        "Longest",
        "Seconds",
        "Peak memory, MB",
        "The index's share at most",
    ]
    report.table(titles, rows)

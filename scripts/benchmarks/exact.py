"""The exact toolbox, in this process, beside parasail, edlib and Biopython."""

import functools
import random
import sys
import time
from collections.abc import Callable

import edlib
import parasail
from Bio.Align import PairwiseAligner, substitution_matrices

import seqtrawl
from benchmarks.data import DNA, PROTEIN, mutate, read_fasta, reverse_complement, write_fasta
from benchmarks.report import Report
from benchmarks.running import Bench, read_table, run

_LENGTHS = (300, 10_000, 100_000)
_ENOUGH_SECONDS, _TURNS = 0.2, 3
_RHODOPSIN = "P08100"
# Biopython holds two bytes a cell, which at the greatest length is more than the machine has.
_BIOPYTHON_LONGEST = 10_000


def _timed(call: Callable[[], object]) -> tuple[float, object]:
    """The shortest of as many runs as fit in a moment, in milliseconds."""
    times = []
    while sum(times) < _ENOUGH_SECONDS:
        started, answer = time.perf_counter(), call()
        times.append(time.perf_counter() - started)
    return 1000 * min(times), answer


def _by_turns(*calls: Callable[[], object]) -> list[float]:
    """The machine's speed drifts, so close rivals take turns."""
    turns = [[_timed(call)[0] for call in calls] for _ in range(_TURNS)]
    return [min(times) for times in zip(*turns, strict=True)]


def _pair(length: int, letters: str, apart: float | None, rng: random.Random) -> tuple[str, str]:
    first, other = ("".join(rng.choices(letters, k=length)) for _ in range(2))
    return first, other if apart is None else mutate(first, int(length * apart), letters, rng)


def _parasail(mode: str, pair: tuple[str, str], letters: str, score: int) -> functools.partial:
    """The fastest routine that gives this score. At the greatest length each method is tried in one width only."""
    scoring = (7, 2, parasail.matrix_create(DNA, 2, -3)) if letters == DNA else (12, 1, parasail.blosum62)
    times, long = {}, len(pair[0]) == _LENGTHS[-1]
    for method in ("striped", "scan") if long else ("striped", "scan", "diag"):
        for width in (8, 16, 32):
            if width < 32 and (abs(score) >= 2 ** (width - 1) or (long and mode == "global")):
                continue
            name = f"{'nw' if mode == 'global' else 'sw'}_{method}_{width}"
            routine = functools.partial(getattr(parasail, name), *pair, *scoring)
            taken, result = _timed(routine)
            if not result.saturated and result.score == score:
                times[routine] = taken
                break
    if not times:
        raise SystemExit(f"WRONG: no routine of parasail gives the {mode} score {score}")
    return min(times, key=times.__getitem__)


def _biopython(mode: str, pair: tuple[str, str], letters: str) -> tuple[float, object]:
    peer = PairwiseAligner(mode=mode, match_score=2, mismatch_score=-3, open_gap_score=-7, extend_gap_score=-2)
    if letters == PROTEIN:
        peer.substitution_matrix = substitution_matrices.load("BLOSUM62")
        peer.open_gap_score, peer.extend_gap_score = -12, -1
    return _timed(lambda: peer.align(*pair)[0].score)


def pairwise(bench: Bench, report: Report) -> None:
    rng, scored, distances = random.Random(bench.data.seed), [], []
    for length in _LENGTHS:
        for letters, mode, apart in [
            (DNA, "global", 0.1),
            (DNA, "global", None),
            (DNA, "local", None),
            (PROTEIN, "local", 0.3),
        ]:
            pair, aligner = _pair(length, letters, apart, rng), seqtrawl.Aligner(mode=mode)
            aligner.align(pair[0][:200], pair[1][:200])
            score = aligner.score(*pair)
            peer = _parasail(mode, pair, letters, score)
            (ours, theirs), routine = _by_turns(functools.partial(aligner.score, *pair), peer), peer.func.__name__
            traced, alignment = _timed(functools.partial(aligner.align, *pair))
            slow, expected = _biopython(mode, pair, letters) if length <= _BIOPYTHON_LONGEST else (0, score)
            report.must_be_zero("scores differ from a peer's", not score == alignment.score == expected)
            work = f"{'DNA' if letters == DNA else 'protein'}, {mode}, {f'{apart:.0%} apart' if apart else 'unrelated'}"
            scored.append([length, work, ours, theirs, routine, theirs / ours, traced, slow or "", slow / traced or ""])
        for apart in (0.01, 0.1, None):
            pair, aligner = _pair(length, DNA, apart, rng), seqtrawl.Aligner(metric="edit")
            differ = aligner.score(*pair) != edlib.align(*pair)["editDistance"]
            report.must_be_zero("distances differ from edlib's", differ)
            ours, theirs = _by_turns(*(functools.partial(f, *pair) for f in (aligner.score, edlib.align)))
            distances.append([length, f"{apart:.0%} apart" if apart else "unrelated", ours, theirs, theirs / ours])
    titles = [
        "Letters",
        "Pair",
        "Score, ms",
        "parasail",
        "Its routine",
        "Speed-up",
        "Path, ms",
        "Biopython",
        "Speed-up",
    ]
    report.table(titles, scored)
    report.table(["Letters", "DNA", "Edit distance, ms", "edlib", "Speed-up"], distances)


def toolbox(bench: Bench, report: Report) -> None:
    """Whole commands, on one core."""
    rng, out, rows = random.Random(bench.data.seed), bench.work / "output.paf", []

    def measure(what: str, verb: str, *inputs: list[str], flags: tuple[object, ...] = ()) -> None:
        def files(cut: slice) -> list[object]:
            named = ([(f"s{n}", text[cut]) for n, text in enumerate(some[cut])] for some in inputs)
            return [write_fasta(bench.work / f"input{side}.fa", records) for side, records in enumerate(named)]

        for _ in range(2):
            idle = run("seqtrawl", verb, *files(slice(50)), "-o", out, *flags)
        usage = run("seqtrawl", verb, *files(slice(sys.maxsize)), "-o", out, *flags)
        outcome = (
            out.read_text().split("\n")[0].split(" ", 1)[1]
            if verb == "msa"
            else f"{len(read_table(out)):,} hit{'s' * (verb == 'overlap')}"
        )
        rows.append([what, usage.seconds, usage.peak_megabytes, idle.peak_megabytes, outcome])

    for what, length, apart in (("unrelated 100 kb", 100_000, None), ("1 Mb, 1% apart", 1_000_000, 0.01)):
        for mode in ("global", "local"):
            measure(
                f"align, {mode}: {what}",
                "align",
                *([one] for one in _pair(length, DNA, apart, rng)),
                flags=("--mode", mode),
            )
    genome = bench.data.records("klebsiella")[0][1][:1_000_000]
    for count, length, edits, least, rate in ((100_000, 150, 1, 50, 0.02), (1000, 10_000, 100, 1000, 0.03)):
        cuts = (genome[at : at + length] for at in rng.choices(range(len(genome) - length), k=count))
        reads = [rng.choice([str, reverse_complement])(mutate(cut, edits, DNA, rng)) for cut in cuts]
        what = f"overlap: {count:,} reads of {length:,} bases from 1 Mb, at least {least:,} at {rate:.0%}"
        measure(what, "overlap", reads, flags=("--min-length", least, "--error-rate", rate))
    hits = bench.work / "family.fa"
    query = next(text for name, text in bench.data.records("sprot") if name == _RHODOPSIN)
    run(
        "seqtrawl",
        "search",
        bench.index(bench.data.path("sprot")),
        query,
        "--max-targets",
        1000,
        "--max-per-target",
        1,
        "-o",
        hits,
    )
    family = [text for _, text in read_fasta(hits)]
    for some in (family[:250:50], family):
        measure(f"msa: {len(some):,} of the best hits of human rhodopsin in sprot", "msa", some)
    report.table(["Work", "Seconds", "Peak MB", "The same on tiny input", "Result"], rows)

"""The daemon as one client meets it: latency, start-up, threads and cancelling. And the reader on extreme files."""

import contextlib
import functools
import logging
import os
import random
import shutil
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest import mock

import grpc
import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc

import seqtrawl
from benchmarks.data import DNA
from benchmarks.report import Report
from benchmarks.running import Bench, daemon, run
from seqtrawl_common.native.loading import Kernel
from seqtrawl_proto.v1 import seqtrawl_pb2 as pb
from seqtrawl_proto.v1.seqtrawl_pb2_grpc import SeqtrawlStub

_CALLS, _RUNS = 1000, 11
_READ_COPIES = 15
_WORKERS = ("seqtrawl-worker", "seqtrawl-first")


def _medians(*calls: Callable[[int], object]) -> list[float]:
    """In milliseconds. The calls take turns, so that all meet the same machine."""
    times: list[list[float]] = [[] for _ in calls]
    for first in range(0, _CALLS, 20):
        for call, own in zip(calls, times, strict=True):
            for number in range(first, first + 20):
                started = time.perf_counter()
                call(number)
                own.append(1000 * (time.perf_counter() - started))
    return list(map(statistics.median, times))


def _latency(bench: Bench, address: str, name: str, queries: str, verb: str, options: dict[str, object]) -> list[float]:
    some = [sequence for _, sequence in bench.data.records(queries)]
    with (
        seqtrawl.connect(address) as connection,
        grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel,
    ):
        search, health = getattr(connection.database(name), verb), health_pb2_grpc.HealthStub(channel)
        empty = pb.MatchRequest(job={"database": name}, options={"k": 0})
        stream = SeqtrawlStub(channel).Match
        ours, streamed, least = _medians(
            lambda number: list(search(some[number], **options)),
            lambda _: list(stream(iter([empty]))),
            lambda _: health.Check(health_pb2.HealthCheckRequest()),
        )
    return [ours, streamed, ours / streamed, least, ours / least]


def _whole(*commands: Sequence[object]) -> list[float]:
    times = [[run(*command, pinned=False).seconds for command in commands] for _ in range(_RUNS)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def latency(bench: Bench, report: Report) -> None:
    logging.getLogger("seqtrawl").setLevel(logging.ERROR)
    indexes, rows = [bench.index(bench.data.path(name)) for name in ("chrX", "chr2R")], []
    with daemon(*indexes, threads=2) as address:
        for what, *search in (
            ("A read, 4 edits", "chrX", "reads4", "match", {"k": 4}),
            ("A guide, 3 mismatches", "chrX", "guides", "match", {"k": 3, "hamming": True}),
            ("An EST", "chr2R", "ests", "splice", {}),
        ):
            rows.append([what, *_latency(bench, address, *search)])
        report.table(["One query", "Median, ms", "An empty search", "Ratio", "A health check", "Ratio"], rows)
        read, rows = bench.data.records("reads4")[0][1], []
        for what, words, module in (
            ("--server", ["chrX", "--server", address], "grpc"),
            ("in process", indexes[:1], "numpy"),
        ):
            ours, bare = _whole(
                ["seqtrawl", "match", words[0], read, *words[1:], "-k", 4], [sys.executable, "-c", f"import {module}"]
            )
            rows.append([f"`match`, {what}", ours, f"`import {module}`", bare, ours / bare])
        report.table(["Whole process, one query", "Seconds", "Beside", "Seconds", "Ratio"], rows)


def _seconds(results: seqtrawl.Results) -> float:
    started, results.on_notice = time.perf_counter(), lambda notice: None
    results.write(os.devnull, "paf")
    return time.perf_counter() - started


def threads(bench: Bench, report: Report) -> None:
    names, rows = ("chrX", "chr2R", "sprot"), []
    with (
        daemon(*(bench.index(bench.data.path(name)) for name in names), threads=2) as address,
        seqtrawl.connect(address) as connection,
    ):
        for name, queries, copies, verb, options in (
            ("chrX", "reads4", 4, "match", {"k": 4}),
            ("chrX", "reads12", 2, "match", {"k": 12}),
            ("chr2R", "ests", 1, "splice", {}),
            ("sprot", "proteins", 1, "search", {}),
        ):
            search = functools.partial(
                getattr(connection.database(name), verb), [bench.data.path(queries)] * copies, **options
            )
            one, two = map(
                min, zip(*((_seconds(search(threads=1)), _seconds(search(threads=2))) for _ in range(2)), strict=True)
            )
            rows.append([f"{queries}, `{verb}`", one, two, one / two])
        report.table(["Work", "One thread, s", "Two", "Speed-up"], rows)
    reads, rows = bench.data.records("reads4"), []
    with tempfile.TemporaryDirectory() as folder:
        database, path = seqtrawl.open(bench.index(bench.data.path("chrX"))), Path(folder, "reads")
        for form, entry in (("FASTA", ">{0}\n{1}\n"), ("FASTQ", "@{0}\n{1}\n+\n{2}\n")):
            path.write_text("".join(entry.format(name, read, "I" * len(read)) for name, read in reads) * _READ_COPIES)
            shares = min(serial_shares(lambda: _seconds(database.match(path, k=4, threads=1))) for _ in range(2))
            rows.append([f"{len(reads) * _READ_COPIES:,} of reads4, {form}", *(100 * share for share in shares)])
    report.table(["Serial share of `match`, in process", "Feeder and writer, % of CPU", "All but kernels, %"], rows)


def _worker_seconds() -> float:
    workers = {one.native_id for one in threading.enumerate() if one.name.startswith(_WORKERS)}
    return sum(one.user_time + one.system_time for one in psutil.Process().threads() if one.id in workers)


def serial_shares(work: Callable[[], object]) -> tuple[float, float]:
    """Bounds on the share of CPU time that more cores cannot shorten.

    The least is that of the threads that read and write. The most adds all that workers do outside kernels, though
    numpy does much of that without the GIL.
    """
    call, in_kernels = Kernel.__call__, list[float]()

    def timed(kernel: Kernel, *arguments: object) -> object:
        started = time.thread_time()
        result = call(kernel, *arguments)
        in_kernels.append(time.thread_time() - started)
        return result

    started, earlier = time.process_time(), _worker_seconds()
    with mock.patch.object(Kernel, "__call__", timed):
        work()
    total = time.process_time() - started
    return 1 - (_worker_seconds() - earlier) / total, 1 - sum(in_kernels) / total


def busy(bench: Bench, report: Report) -> None:
    logging.getLogger("seqtrawl").setLevel(logging.ERROR)
    genome, rng = bench.data.records("chrX")[0][1].upper(), random.Random(bench.data.seed)
    long, unrelated = genome[30_000_000:], "".join(rng.choices(DNA, k=100_000))
    with daemon(bench.index(bench.data.path("chrX")), threads=2) as address:
        rows = [
            [what, *_while_busy(address, genome[20_000_000:][:100], search)]
            for what, search in {
                "`match`, 100 kb at 30%": lambda db: db.match([unrelated] * 99, error_rate=0.3),
                "`match`, a flood": lambda db: db.match(["ACGTACGT"] * 99, k=4),
                "`search`, 10 Mb": lambda db: db.search([long[:10_000_000]] * 4),
                "`search`, exhaustive": lambda db: db.search([unrelated] * 9, sensitivity="exhaustive"),
                "`splice`, 200 kb": lambda db: db.splice([long[:200_000]] * 9999),
                "`motif`, a scan": lambda db: db.motif(["A.{1,200}C.{1,200}GGATTCCA"] * 99, k=3),
            }.items()
        ]
    titles = ["A batch that runs for 8 s and is given up", "A read meanwhile, median ms", "Reads refused"]
    report.table([*titles, "Stopped within, s", "Own memory, peak MB"], rows)


def _while_busy(address: str, read: str, search: Callable[[seqtrawl.Database], seqtrawl.Results]) -> list[float]:
    """The work has stopped when the daemon uses next to no processor time."""

    def given_up() -> None:
        with seqtrawl.connect(address, timeout=8) as hurried, contextlib.suppress(seqtrawl.DeadlineError):
            search(hurried.database("chrX")).write(os.devnull, "paf")

    (batch := threading.Thread(target=given_up)).start()
    times, refused, peak, process = [], 0, 0, psutil.Process().children()[-1]
    with seqtrawl.connect(address) as connection:
        while batch.is_alive():
            started = time.perf_counter()
            try:
                list(connection.database("chrX").match(read, k=4))
                times.append(1000 * (time.perf_counter() - started))
            except seqtrawl.LimitError:
                refused += 1
            peak = max(peak, (memory := process.memory_info()).rss - memory.shared)
            batch.join(0.05)
    ended = time.perf_counter()
    while process.cpu_percent(0.05) > 30:
        pass
    return [statistics.median(times), refused, time.perf_counter() - ended, peak // 10**6]


def reading(bench: Bench, report: Report) -> None:
    rng, file, rows = random.Random(bench.data.seed), bench.work / "extreme.fa", []
    bases = rng.randbytes(250_000_000).translate(DNA.encode() * 64)
    program = "import sys, seqtrawl_common.reading.files as i; sum(1 for _ in i.read_file(sys.argv[1], print))"
    for records, length in ((1, 25_000_000), (1, 250_000_000), (1_000_000, 25), (10_000_000, 25)):
        with file.open("wb") as out:
            out.writelines(b">r%d\n%s\n" % (n, bases[n * length : (n + 1) * length]) for n in range(records))
        index = run("seqtrawl", "index", file, "-o", file.with_suffix(".trawl"))
        rows.append([records, length, *run(sys.executable, "-c", program, file), *index])
    shutil.rmtree(file.with_suffix(".trawl"))
    file.unlink()
    report.table(["Records", "Letters each, on one line", "Reading, s", "Peak MB", "Indexing, s", "Peak MB"], rows)

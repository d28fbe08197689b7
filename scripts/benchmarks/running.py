"""Run commands on one core and time them."""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.data import Data, read_fasta, write_fasta

Table = list[list[str]]
# From the queries' file and the output's file to a command line.
Command = Callable[[Path, Path], list[object]]
ONE_CORE = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
_REPEATED_UNDER_SECONDS = 5


class Usage(NamedTuple):
    seconds: float
    peak_megabytes: int


class Timed(NamedTuple):
    seconds: float
    rows: Table


def run(*command: object, pinned: bool = True) -> Usage:
    # A child's peak counts the memory of the process it was forked from, so a small one does the forking.
    waiter = (
        "import os, sys, time; start = time.perf_counter();"
        "_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0);"
        "open(sys.argv[1], 'w').write(f'{time.perf_counter() - start} {usage.ru_maxrss}'); sys.exit(status > 0)"
    )
    with tempfile.NamedTemporaryFile("r") as usage:
        words = [sys.executable, "-Sc", waiter, usage.name, *(ONE_CORE if pinned else []), *map(str, command)]
        done = subprocess.run(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        if done.returncode:
            raise SystemExit(f"{' '.join(map(str, command))} failed: {done.stderr[-500:]}")
        seconds, kilobytes = usage.read().split()
    return Usage(float(seconds), int(kilobytes) // 1024)


def installed(program: str) -> bool:
    if not shutil.which(program):
        print(f"{program} is not installed, so it is left out", file=sys.stderr)
    return bool(shutil.which(program))


def read_table(path: Path) -> Table:
    rows = [line.split("\t") for line in path.read_text().splitlines() if not line.startswith(("#", "@"))]
    return [row for row in rows if len(row) > 1]


@contextlib.contextmanager
def daemon(*indexes: Path, threads: int = 1) -> Iterator[str]:
    pinning = ONE_CORE if threads == 1 else []
    command = [*pinning, "seqtrawl", "serve", *indexes, "--listen", "127.0.0.1:0", f"--threads={threads}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().split()[2]
        finally:
            process.terminate()


class Bench:
    def __init__(self, data: Data) -> None:
        self.data, self.work = data, data.folder / "work"
        self.work.mkdir(exist_ok=True)

    def index(self, database: Path, *flags: str) -> Path:
        target = self.work / f"{database.stem}{''.join(flags)}.trawl"
        if not target.exists():
            run("seqtrawl", "index", database, "-o", target, *flags, pinned=False)
        return target

    def peer_index(self, name: str, *commands: Callable[[Path], list[object]]) -> Path:
        prefix, done = self.work / name, self.work / f"{name}.done"
        for command in () if done.exists() else commands:
            run(*command(prefix), pinned=False)
        done.touch()
        return prefix

    def timed(self, queries: Path, command: Command, suffix: str = "tsv", less_start_up: bool = True) -> Timed:
        """The time of the same command on the shortest query is taken off, so that nobody pays for starting."""
        output, idle = self.work / f"output.{suffix}", 0.0
        if less_start_up:
            tiny = write_fasta(self.work / "tiny.fa", [min(read_fasta(queries), key=lambda record: len(record[1]))])
            idle = min(run(*command(tiny, output)).seconds for _ in range(2))
        full = run(*command(queries, output)).seconds
        if full < _REPEATED_UNDER_SECONDS:
            full = statistics.median([full, *(run(*command(queries, output)).seconds for _ in range(2))])
        return Timed(max(full - idle, full / 10), read_table(output))

    @contextlib.contextmanager
    def served(self, index: Path) -> Iterator[Callable[..., Timed]]:
        """Gives a function of a verb, the queries' file and flags."""
        with daemon(index) as address:
            yield lambda verb, queries, *flags: self.timed(
                queries, lambda q, out: ["seqtrawl", verb, index.stem, q, "--server", address, "-o", out, *flags]
            )

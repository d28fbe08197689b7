"""Mixed requests, cancellations, bad requests and reloads must give a quiet run's answers, with flat memory."""

import argparse
import contextlib
import io
import itertools
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

import seqtrawl
from benchmarks.data import DNA, PROTEIN, mutate, read_fasta, reverse_complement

_EXAMPLES = Path(__file__).parent.parent / "examples"
_DISTINCT, _RELOAD_SECONDS = 600, 15
_MOST_MEGABYTES, _MOST_GROWTH, _MOST_MORE_DESCRIPTORS = 1000, 1.1, 2
Ask = Callable[[seqtrawl.Connection], object]


def _text(results: seqtrawl.Results, format: str) -> bytes:
    results.on_notice = lambda notice: None
    results.write(out := io.BytesIO(), format)
    return out.getvalue()


def _abandoned(results: seqtrawl.Results) -> object:
    with results:
        return next(results)


def _request(rng: random.Random, genome: str, proteins: list[str]) -> tuple[str, Ask]:
    start, protein = rng.randrange(len(genome) - 2000), mutate(rng.choice(proteins)[:150], 10, PROTEIN, rng)
    bases, format = genome[start : start + 2000], rng.choice(["paf", "pairwise", "blast6", "jsonl", "gff3"])
    reads = [mutate(bases[at : at + 100], 3, DNA, rng) for at in range(0, 2000, 100)]
    kinds: dict[str, tuple[int, Ask]] = {
        "read": (40, lambda c: list(c.database("genome").match(reads[0], k=4))),
        "guide": (10, lambda c: _text(c.database("genome").match(bases[:20], k=3), format)),
        "batch": (8, lambda c: _text(c.database("genome").match(reads, k=4), format)),
        "blastn": (6, lambda c: _text(c.database("genome").search(reads[1]), format)),
        "blastp": (4, lambda c: _text(c.database("proteins").search(protein), format)),
        "splice": (6, lambda c: _text(c.database("genome").splice(bases[:200] + bases[900:1100]), format)),
        "pcr": (3, lambda c: list(c.database("genome").pcr((bases[:20], reverse_complement(bases[500:520])), k=1))),
        "motif": (2, lambda c: list(c.database("genome").motif(f"{bases[:14]}.{{2,6}}{bases[18:24]}"))),
        "align": (4, lambda c: _text(c.align(reads[0], bases[:300], mode="local"), format)),
        "get": (5, lambda c: c.database("proteins").info()[:4]),
        "cancelled": (2, lambda c: _abandoned(c.database("genome").match(itertools.cycle(reads), k=4))),
        "bad letter": (3, lambda c: _text(c.database("genome").match(reads[0] + "E", k=1), format)),
        "bad name": (3, lambda c: list(c.database("nowhere").search(protein))),
        "bad option": (3, lambda c: list(c.database("proteins").search(protein, matrix="none"))),
        "past a limit": (1, lambda c: list(c.database("genome").match(("n" * 5000, reads[0]), k=1))),
    }
    kind = rng.choices(list(kinds), [weight for weight, _ in kinds.values()])[0]
    return kind, kinds[kind][1]


def _answer(ask: Ask, connection: seqtrawl.Connection) -> object:
    try:
        return ask(connection)
    except seqtrawl.SeqtrawlError as error:
        return type(error), str(error)


def _soak(folder: Path, daemon: subprocess.Popen[str], address: str, limits: argparse.Namespace) -> list[str]:
    genome, rng = next(read_fasta(_EXAMPLES / "ecoli.fa.xz"))[1].upper(), random.Random(limits.seed)
    proteins = [sequence for _, sequence in read_fasta(_EXAMPLES / "proteins.fa.gz")]
    requests = [_request(rng, genome, proteins) for _ in range(_DISTINCT)]
    with seqtrawl.connect(address) as connection:
        quiet = [_answer(ask, connection) for _, ask in requests]
    process = psutil.Process(daemon.pid)
    started = time.monotonic()
    numbers = itertools.count()
    finished = threading.Event()
    samples, deadline = list[tuple[float, int]](), started + 60 * limits.minutes

    def client(seed: int) -> Counter[str]:
        own, tally = random.Random(seed), Counter[str]()
        with seqtrawl.connect(address) as connection:
            while next(numbers) < limits.requests and time.monotonic() < deadline:
                kind, ask = requests[number := own.randrange(_DISTINCT)]
                tally[kind if _answer(ask, connection) == quiet[number] else f"WRONG {kind}"] += 1
        return tally

    def watch() -> None:
        for second in itertools.takewhile(lambda _: not finished.wait(1), itertools.count(1)):
            memory = process.memory_info()
            samples.append(((memory.rss - memory.shared) / 1e6, process.num_fds()))
            if second % _RELOAD_SECONDS == 0:  # the same records in other shards, which changes no answer
                shards = {"shard_size": 100_000 + second} if second // _RELOAD_SECONDS % 2 else {}
                seqtrawl.build_index(_EXAMPLES / "proteins.fa.gz", folder / "proteins.trawl", **shards)
                daemon.send_signal(signal.SIGHUP)

    with ThreadPoolExecutor(limits.clients + 1) as pool:
        watching = pool.submit(watch)
        try:
            tally = sum(pool.map(client, range(limits.clients)), Counter[str]())
        finally:
            finished.set()
        watching.result()
    quarters = [samples[len(samples) * at // 4 : len(samples) * (at + 1) // 4] or samples for at in range(4)]
    memory = [statistics.median(megabytes for megabytes, _ in some) for some in quarters]
    # Each shard holds descriptors and reloads change their number, so a leak shows in the fewest.
    descriptors = [min(count for _, count in some) for some in quarters]
    reloads, peak = (folder / "log").read_text().count("reloaded"), max(samples)[0]
    seconds = time.monotonic() - started
    print(f"{tally.total():,} requests from {limits.clients} clients in {seconds:.0f} s, {reloads} reloads")
    print(", ".join(f"{count:,} {kind}" for kind, count in tally.most_common()))
    print(f"by quarter: own memory {list(map(round, memory))} MB (peak {peak:.0f}); fewest descriptors {descriptors}")
    faults = {
        "answers differ": any(kind.startswith("WRONG") for kind in tally),
        "time ran out": tally.total() < limits.requests,
        "memory grows, or is too much": memory[3] > _MOST_GROWTH * memory[1] or peak > _MOST_MEGABYTES,
        "descriptors grow": descriptors[3] > descriptors[1] + _MOST_MORE_DESCRIPTORS,
        "the daemon failed": "Traceback" in (folder / "log").read_text() or daemon.poll() is not None,
    }
    return [fault for fault, found in faults.items() if found]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    for name, default in (("requests", 100_000), ("clients", 32), ("minutes", 30), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default, help="default: %(default)s")
    limits = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name, file in (("genome", "ecoli.fa.xz"), ("proteins", "proteins.fa.gz")):
            seqtrawl.build_index(_EXAMPLES / file, folder / f"{name}.trawl")
        command = ["seqtrawl", "serve", folder / "genome.trawl", folder / "proteins.trawl", "--listen", "127.0.0.1:0"]
        log = stack.enter_context((folder / "log").open("w"))
        daemon = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True))
        stack.callback(daemon.terminate)
        faults = _soak(folder, daemon, daemon.stdout.readline().split()[-1], limits)
    print("; ".join(faults) or "ok")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())

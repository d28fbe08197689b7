"""The compiler's process. It reads a request a line, shares the routines among its workers, and stores the code."""

import contextlib
import fcntl
import gc
import json
import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

gc.disable()  # numba makes many objects and frees few, and this process is short-lived

from seqtrawl_common.machine import available_cores  # noqa: E402
from seqtrawl_common.native import compiler, linking, store  # noqa: E402

_MOST_WORKERS = 12  # each takes a few hundred MB
_RETRY_SECONDS = 0.1


class Target(NamedTuple):
    module: str
    function: str
    signature: int
    path: str


class Builder:
    def __init__(self, pool: ProcessPoolExecutor, workers: int) -> None:
        self.pool, self.idle = pool, workers
        self.finished = queue.SimpleQueue[tuple[Callable[[Any], None], Future[Any]]]()
        self.units: dict[str, compiler.Unit | None] = {}  # by symbol; None while it is being compiled
        self.begun: dict[Target, tuple[compiler.Call, int | None]] = {}  # with its root, and its lock
        self.linking, self.done = set[Target](), set[Target]()

    def make(self, wanted: list[Target], spare: list[Target]) -> None:
        while not self.done.issuperset(wanted):
            for target in [*wanted, *spare]:
                self._advance(target)
            _tell("progress", len(self.done.intersection(wanted)), sum(map(bool, self.units.values())))
            with contextlib.suppress(queue.Empty):
                then, future = self.finished.get(timeout=_RETRY_SECONDS)
                self.idle += 1
                then(future.result())
        # Other processes may be waiting for what is left unfinished.
        for target in [one for one in self.begun if one not in self.linking]:
            self._unlock(target)

    def _advance(self, target: Target) -> None:
        if not self.idle or target in self.done or target in self.linking:
            return
        if target not in self.begun and not self._begin(target):
            return
        root = self.begun[target][0]
        waiting, reached = deque([root]), {root.symbol: self.units.get(root.symbol)}
        while waiting:
            call = waiting.popleft()
            if call.symbol not in self.units and self.idle:
                self.units[call.symbol] = None
                self._submit(lambda unit: self.units.update({unit.symbol: unit}), compiler.compile_unit, call)
            for callee in unit.calls if (unit := self.units.get(call.symbol)) else ():
                if callee.symbol not in reached:
                    reached[callee.symbol] = self.units.get(callee.symbol)
                    waiting.append(callee)
        if all(reached.values()):
            self.linking.add(target)
            parts = [unit.bitcode for unit in reached.values() if unit]
            self._submit(lambda _: self._finish(target), _link, target, root.symbol, parts)

    def _begin(self, target: Target) -> bool:
        """Not while another process is at it. Where files cannot be locked, both do the work."""
        (path := Path(target.path)).parent.mkdir(parents=True, exist_ok=True)
        lock = None
        with contextlib.suppress(OSError):
            lock = os.open(path.with_suffix(".lock"), os.O_CREAT | os.O_RDWR, 0o666)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(lock)
                return False
        self.begun[target] = compiler.call_of_kernel(*target[:3]), lock
        if store.read(path):
            self._finish(target)
        return target in self.begun

    def _finish(self, target: Target) -> None:
        self.done.add(target)
        self._unlock(target)

    def _unlock(self, target: Target) -> None:
        if (lock := self.begun.pop(target)[1]) is not None:
            os.close(lock)

    def _submit(self, then: Callable[[Any], None], task: Callable[..., Any], *arguments: Any) -> None:
        self.idle -= 1
        self.pool.submit(task, *arguments).add_done_callback(lambda future: self.finished.put((then, future)))


def _link(target: Target, root: str, parts: list[bytes]) -> None:
    kernel = compiler.function_named(target.module, target.function)
    store.write(path := Path(target.path), linking.object_code(kernel, target.signature, root, parts))
    with contextlib.suppress(OSError):
        path.with_suffix(".lock").unlink()


def _tell(*message: object) -> None:
    with contextlib.suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def serve() -> None:
    requests, workers = queue.SimpleQueue[str](), min(available_cores(), _MOST_WORKERS)

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os.killpg(0, signal.SIGKILL)  # this process and its workers, who have a session of their own

    try:
        compiler.prepare()
        wanted, spare = ([Target(*one) for one in some] for some in json.loads(sys.stdin.readline()))
        for target in wanted:  # once, and not in each worker
            compiler.function_named(target.module, target.function)
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
        pool.submit(int).result()  # forks them, before there are threads or locks to inherit
        threading.Thread(target=listen, daemon=True).start()
        builder = Builder(pool, workers)
        while True:
            builder.make(wanted, spare)
            _tell("done")
            wanted, spare = ([Target(*one) for one in some] for some in json.loads(requests.get()))
    except Exception as error:
        _tell("failed", f"{type(error).__name__}: {error}")
    os.killpg(0, signal.SIGKILL)

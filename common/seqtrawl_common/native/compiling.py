"""Ask the compiler's process for code that is missing."""

import contextlib
import importlib.util
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.native import store
from seqtrawl_common.native.levels import Level, current_level

if TYPE_CHECKING:
    from seqtrawl_common.native.loading import Kernel

Wanted = tuple["Kernel", int]  # with the number of its signature
# A first run needs several kernels in turn, and the compiler takes a second to start.
_IDLE_SECONDS = 5
_START = (
    "import sys, json; sys.path[:] = json.loads(sys.argv[1]); import seqtrawl_common.native.builder as b; b.serve()"
)
_log, _progress = logging.getLogger("seqtrawl"), logging.getLogger("seqtrawl.compiling")


class Compiler:
    """A process that compiles for one level, on all cores. It ends when this is closed, or with its parent."""

    def __init__(self, level: Level, folder: Path) -> None:
        if not importlib.util.find_spec("numba"):
            raise SeqtrawlError(f"no kernels are installed for {level.name}, and compiling them needs numba")
        self.level, self.folder = level, folder
        settings = {"SEQTRAWL_LEVEL": level.name, "SEQTRAWL_VECTOR_BYTES": str(level.vector_bytes)}
        settings |= {"NUMBA_DISABLE_JIT": "0", "OPENBLAS_NUM_THREADS": "1"}
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            start_new_session=True,  # it has workers of its own, and no use for a terminal's signals
        )

    def make(self, wanted: Sequence[Wanted], spare: Sequence[Wanted] = ()) -> None:
        """Cores that would be idle meanwhile work on `spare`."""
        self._process.stdin.write(json.dumps([self._targets(wanted), self._targets(spare)]).encode() + b"\n")
        self._process.stdin.flush()
        try:
            for line in self._process.stdout:
                match json.loads(line):
                    case ["progress", kernels, parts]:
                        _progress.debug(f"compiling for {self.level.name}: {kernels} of {len(wanted)}, {parts} parts")
                    case ["done"]:
                        return
                    case ["failed", why]:
                        raise SeqtrawlError(f"a kernel could not be compiled: {why}")
            raise SeqtrawlError("the compiler's process ended early; is memory short?")
        finally:
            _progress.debug("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)  # a forked child may hold its input open
        self._process.communicate()

    def _targets(self, some: Iterable[Wanted]) -> list[Any]:
        return [
            (kernel.__module__, kernel.__name__, number, str(self.folder / kernel.entry_name(number, self.level)))
            for kernel, number in some
        ]


def missing(kernels: Iterable["Kernel"], level: Level, folder: Path | None = None) -> list[Wanted]:
    """From `folder`, or from everywhere. The usual signatures come first, and then the smaller kernels."""
    absent = [
        (kernel, number)
        for kernel in list(kernels)
        for number in range(len(kernel.signatures))
        if not (
            store.read(folder / name) if (name := kernel.entry_name(number, level)) and folder else store.find(name)
        )
    ]
    return sorted(absent, key=lambda one: (one[1], len(store.sources_of(one[0].__module__))))


class _OnDemand:
    def __init__(self) -> None:
        self.lock, self.announced = threading.Lock(), False
        self.compiler: Compiler | None = None
        self.timer: threading.Timer | None = None

    def compile(self, kernel: "Kernel", signature: int, others: Iterable["Kernel"]) -> bytes:
        folder = store.writable_folder((level := current_level()).name)
        path = folder / kernel.entry_name(signature, level)
        with self.lock:
            if not store.read(path):
                self.compiler = self.compiler or Compiler(level, folder)
                if not self.announced:
                    self.announced = True
                    _log.info("compiling kernels for %s; they are kept for later runs", level.name)
                try:
                    self.compiler.make([(kernel, signature)], [one for one in missing(others, level) if not one[1]])
                except BaseException:
                    self._close()
                    raise
                self._close_when_idle()
        if not (code := store.read(path)):
            raise SeqtrawlError(f"{path} was removed as soon as it was compiled")
        return code

    def _close_when_idle(self) -> None:
        def close() -> None:
            with self.lock:
                if self.timer is timer:
                    self._close()

        self.timer = timer = threading.Timer(_IDLE_SECONDS, close)
        timer.daemon = True
        timer.start()

    def _close(self) -> None:
        if self.compiler:
            self.compiler.close()
        self.compiler = None

    def after_fork(self) -> None:
        self.lock, self.compiler = threading.Lock(), None


_on_demand = _OnDemand()
os.register_at_fork(after_in_child=_on_demand.after_fork)
compile_now = _on_demand.compile

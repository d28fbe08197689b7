"""Standard error: messages, notices and progress."""

import contextlib
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from seqtrawl.local import Progress
from seqtrawl.notices import SHOWN_CUTS, Tally
from seqtrawl_common.errors import Notice

_COLOURS, _CLEAR_LINE = {"error": "1;31", "warning": "1;33", "note": "36"}, "\r\x1b[K"
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def say(message: str) -> None:
    """One line, whatever a path or a name in it holds."""
    line = "seqtrawl: " + _CONTROL.sub(lambda found: repr(found[0])[1:-1], message)
    if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        kind = message.partition(":")[0]
        if kind in _COLOURS and not os.environ.get("NO_COLOR"):
            line = line.replace(kind, f"\x1b[{_COLOURS[kind]}m{kind}\x1b[0m", 1)
        line = _CLEAR_LINE + line
    sys.stderr.write(line + "\n")
    sys.stderr.flush()


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno == logging.WARNING else "") + record.getMessage())
        if record.exc_info:
            print(logging.Formatter().formatException(record.exc_info), file=sys.stderr, flush=True)


class _Compiling(logging.Handler):
    """Keeps the compiler's progress, which `ticking` shows in place of its own text."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        _Compiling.text = record.getMessage()
        if not self.text and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)  # hits may follow on the same terminal


def show_log() -> None:
    progress = logging.getLogger("seqtrawl.compiling")
    progress.handlers, progress.propagate = [_Compiling()], False
    progress.setLevel(logging.DEBUG)
    log = logging.getLogger("seqtrawl")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)


class NoticePrinter:
    def __init__(self, verbose: bool) -> None:
        self.verbose, self.tally = verbose, Tally()

    def __call__(self, notice: Notice) -> None:
        if self.verbose or self.tally.shows(notice):
            say({"refused": "error: ", "cut": "note: "}.get(notice.kind, "warning: ") + notice.message)

    def finish(self) -> None:
        if unseeded := self.tally.unseeded("--verbose lists them"):
            say(f"note: {unseeded}")
        if self.tally.cuts > SHOWN_CUTS:
            say(f"note: {self.tally.cuts - SHOWN_CUTS:,} more notes of hits that may be cut; --verbose shows them")


@contextlib.contextmanager
def ticking(describe: Callable[[], str], shown: bool = True) -> Iterator[None]:
    """On a terminal, a line that says each second how long work has gone on. Compiling is always shown."""
    if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield
        return
    started, done = time.monotonic(), threading.Event()

    def tick() -> None:
        while not done.wait(1):
            if text := _Compiling.text or (shown and describe()):
                line = f"seqtrawl: {text}, {time.monotonic() - started:.0f} s"
                print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
        print(_CLEAR_LINE * shown, end="", file=sys.stderr, flush=True)

    (ticker := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        ticker.join()


@contextlib.contextmanager
def indexing_progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line for each stage that starts after a while."""
    bars: Any = None
    tasks: dict[str, Any] = {}
    started = time.monotonic()

    def show(stage: str, done: int, total: int) -> None:
        nonlocal bars
        if not sys.stderr.isatty():
            if stage not in tasks and time.monotonic() - started > 2:
                tasks[stage] = None
                say(f"indexing: {stage}")
            return
        if bars is None:
            from rich import progress
            from rich.console import Console

            columns = (
                progress.SpinnerColumn(),
                "{task.description}",
                progress.BarColumn(),
                progress.TaskProgressColumn(),
            )
            bars = progress.Progress(
                *columns,
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            bars.start()
        if stage not in tasks:
            tasks[stage] = bars.add_task(stage, total=None)
        bars.update(tasks[stage], completed=done, total=total if done and total else None)
        if stage == "sorting" and done == total:
            bars.stop()
            bars = None
            tasks.clear()

    try:
        yield show
    finally:
        if bars is not None:
            bars.stop()

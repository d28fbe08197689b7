"""Standard error: messages, notices and progress."""

import contextlib
import logging
import re
import sys
import time
from collections.abc import Iterator
from typing import Any

from seqtrawl.local import Progress
from seqtrawl_common.errors import Notice

_SHOWN_CUTS = 10
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def say(message: str) -> None:
    """One line, whatever a path or a name in it holds."""
    print("seqtrawl: " + _CONTROL.sub(lambda found: repr(found[0])[1:-1], message), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno == logging.WARNING else "") + record.getMessage())
        if record.exc_info:
            print(logging.Formatter().formatException(record.exc_info), file=sys.stderr, flush=True)


def show_log() -> None:
    log = logging.getLogger("seqtrawl")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)


class NoticePrinter:
    def __init__(self, verbose: bool) -> None:
        self.verbose, self.cuts = verbose, 0

    def __call__(self, notice: Notice) -> None:
        self.cuts += notice.kind == "cut"
        if notice.kind != "cut" or self.verbose or self.cuts <= _SHOWN_CUTS:
            say({"refused": "error: ", "cut": "note: "}.get(notice.kind, "warning: ") + notice.message)

    def finish(self) -> None:
        if self.cuts > _SHOWN_CUTS and not self.verbose:
            say(f"note: {self.cuts - _SHOWN_CUTS:,} more notes of hits that may be cut; --verbose shows them")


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

"""The entry point: parse, run, and turn the outcome into an exit status."""

import contextlib
import gc
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from seqtrawl.cli.commands import COMMANDS
from seqtrawl.cli.console import say, show_log
from seqtrawl.cli.parser import FOREIGN_COMMANDS, parse
from seqtrawl.results import RefusedQueriesError
from seqtrawl_common.errors import InputError, SeqtrawlError

# Imports and batches of reads make many objects and next to no cycles, so looking for those often is time lost.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _dispatch(argv: Sequence[str]) -> None:
    if argv[0] in FOREIGN_COMMANDS:
        from seqtrawl.cli import blast, blat

        return blat.run(argv[1:]) if argv[0] == "blat" else blast.run(argv[0], argv[1:])
    arguments = parse(argv)
    return COMMANDS[arguments.command](arguments)


def run(argv: Sequence[str]) -> int:
    """0: done, with or without hits. 2: the input is at fault. 1: anything else."""
    show_log()
    try:
        _dispatch(argv or ["--help"])
        sys.stdout.flush()
    except RefusedQueriesError:  # each has had its message
        return 2
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (SeqtrawlError, OSError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}")
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:
        if error.name not in ("numpy", "msgpack", "llvmlite", "PySAIS", "pydustmasker"):
            raise
        say(f"error: this needs {error.name}; with the client alone installed, search a daemon with --server")
        return 1
    return 0


def _terminate(number: int, frame: object) -> NoReturn:
    """Unwind, so that a partial index or output file is removed."""
    raise SystemExit(128 + number)


def _spare_pytables() -> None:
    """pysais imports PyTables only to recognise its arrays, which takes longer than sorting a small database.

    The command has none, so here, and never in a user's program, empty classes stand in for them.
    """
    for name in ("tables", "tables.array", "tables.earray"):
        vars(sys.modules.setdefault(name, ModuleType(name))).update(
            Array=type("Array", (), {}), EArray=type("EArray", (), {})
        )


def main() -> NoReturn:
    # Nothing here multiplies large matrices, and starting BLAS's threads takes longer than a small search.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _spare_pytables()
    if sys.argv[1:2] != ["serve"]:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signal.signal(signal.SIGTERM, _terminate)
    try:
        status = run(sys.argv[1:])
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else 0
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    # A thread may still be waiting on standard input, and would hold up an orderly exit.
    os._exit(status)

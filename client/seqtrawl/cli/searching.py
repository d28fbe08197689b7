"""What every command that searches does: open its database, and write its hits."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import IO

from seqtrawl import local
from seqtrawl.cli.console import NoticePrinter, indexing_progress, ticking
from seqtrawl.database import Database
from seqtrawl.remote import Connection
from seqtrawl.results import RefusedQueriesError, Results
from seqtrawl.saving import whole_file
from seqtrawl_common.errors import InputError
from seqtrawl_common.formats import DEFAULT_FORMAT, format_of
from seqtrawl_common.reading.twobit import selection
from seqtrawl_common.serve_options import read_token


def connection(arguments: Namespace) -> Connection:
    waiting = {} if arguments.wait is None else {"wait": arguments.wait}
    token, tls = read_token(arguments.token_file), arguments.tls_ca or arguments.tls
    return Connection(arguments.server, token=token, tls=tls, timeout=arguments.timeout, **waiting)


def protect_inputs(inputs: Sequence[str], outputs: Sequence[str | None]) -> None:
    files = [file for file in (selection(path).file for path in inputs) if os.path.isfile(file)]
    for output in filter(os.path.isfile, filter(None, outputs)):
        if any(os.path.samefile(file, output) for file in files):
            raise InputError(f"{output} is one of the inputs, and would be overwritten; choose another name")


def output_file(output: str | None) -> contextlib.AbstractContextManager[IO[bytes]]:
    return contextlib.nullcontext(sys.stdout.buffer) if output is None or output == "-" else whole_file(output)


@contextlib.contextmanager
def open_database(
    names: Sequence[str],
    server: Connection | None,
    inputs: Sequence[str] = (),
    outputs: Sequence[str | None] = (),
    type: str | None = None,
) -> Iterator[Database]:
    """Several names are files that make one database. It must be of `type`, if that is given."""
    protect_inputs([*names, *inputs], outputs)
    with indexing_progress() as progress:
        database = server.database(names[0]) if server else local.open(names, progress=progress)
        if type and database.info().type != type:
            raise InputError(f"this search needs a database of {type}, and {names[0]} holds {database.info().type}")
        yield database


def write_hits(
    results: Results,
    output: str | None,
    format: str | None,
    columns: Sequence[str] = (),
    *,
    count: bool = False,
    heading: str = "",
    verbose: bool = False,
    profiles: str | None = None,
    read_group: str = "",
    usual: str = DEFAULT_FORMAT,
) -> None:
    results.on_notice = printer = NoticePrinter(verbose)
    format, refusal = format or format_of(output or "", printer, usual), None
    with output_file(output) as file, whole_file(profiles or os.devnull) as profile_file:
        file.write(heading.encode())
        try:
            with ticking(lambda: f"searching; {results._written / 1e6:,.1f} MB of hits", not file.isatty()):
                results.write(file, format, columns=columns, count=count, read_group=read_group)
        except RefusedQueriesError as error:
            refusal = error
        profile_file.write(results.profiles.encode())
    printer.finish()
    if refusal:
        raise refusal

"""What each command does."""

import dataclasses
import os
import re
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from seqtrawl import exact, local
from seqtrawl.cli.console import indexing_progress, say
from seqtrawl.cli.searching import open_database, output_file, protect_inputs, write_hits
from seqtrawl.database import Database
from seqtrawl.remote import connect
from seqtrawl_common.alignments import msa_format_of
from seqtrawl_common.errors import InputError, NotFoundError, quoted
from seqtrawl_common.formats import format_of
from seqtrawl_common.jobs import RecordInfo

_FASTA_LINE = 60
_GRACE_SECONDS = 30


def _options(arguments: Namespace) -> dict[str, Any]:
    given = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(arguments.options_class)}
    return {name: value for name, value in given.items() if value is not None}


def index(arguments: Namespace) -> None:
    with indexing_progress() as progress:
        database = local.build_index(
            arguments.files, arguments.output, circular=arguments.circular, progress=progress, **_options(arguments)
        )
    facts = database.info()
    records = f"{facts.records:,} record{'s' * (facts.records > 1)}"
    say(f"indexed {records}, {facts.letters:,} letters of {facts.type.replace('dna', 'DNA')}, into {arguments.output}")


def serve(arguments: Namespace) -> None:
    if arguments.threads is not None and not 1 <= arguments.threads <= 1024:
        raise InputError(f"--threads is from 1 to 1024, not {arguments.threads}")
    daemon, stopping = (
        local.start_daemon(arguments.indexes, arguments.listen, arguments.threads, arguments.gfserver),
        threading.Event(),
    )
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    others = (f"gfServer for {server.database.index.name} on {server.address}" for server in daemon.gfservers)
    print("\n".join([f"listening on {daemon.address}", *others]), flush=True)
    # A signal may land on any thread, and its handler runs only once this one wakes.
    while not stopping.wait(0.2):
        pass
    daemon.stop(_GRACE_SECONDS)


def _queries(arguments: Namespace) -> Any:
    given = arguments.queries
    if arguments.command != "pcr":
        return given
    if len(given) > 2 or (len(given) == 1 and given[0].isalpha() and not os.path.exists(given[0])):
        raise InputError("pcr takes two primers, forward and reverse, or one file of pairs")
    return tuple(given) if len(given) == 2 else given[0]


def search(arguments: Namespace) -> None:
    options, queries, profiles = _options(arguments), _queries(arguments), arguments.save_profile
    if profiles:
        options["keep_profiles"] = True
    arguments.options_class(**options)  # before a file is indexed for nothing
    inputs = [arguments.queries] if isinstance(arguments.queries, str) else arguments.queries
    with open_database([arguments.database], arguments.server, inputs, [arguments.output, profiles]) as database:
        write_hits(
            getattr(database, arguments.command)(queries, **options),
            arguments.output,
            arguments.format,
            arguments.columns,
            count=arguments.count,
            verbose=arguments.verbose,
            profiles=profiles,
        )


def align(arguments: Namespace) -> None:
    """`overlap` too."""
    options, usual = _options(arguments), arguments.usual_format
    inputs = [arguments.queries, arguments.targets] if arguments.command == "align" else [arguments.queries]
    protect_inputs(inputs, [arguments.output])
    if inputs == ["-", "-"]:
        raise InputError("only one of A and B can come from standard input")
    if arguments.command == "overlap":
        results = exact.overlap(*inputs, **options)
    else:
        results = (connect(arguments.server).align if arguments.server else exact.align)(*inputs, **options)
        usual = "table" if arguments.count or arguments.score_only else usual
    format = arguments.format or format_of(arguments.output or "", usual)
    write_hits(results, arguments.output, format, arguments.columns, count=arguments.count, verbose=arguments.verbose)


def msa(arguments: Namespace) -> None:
    protect_inputs([arguments.queries], [arguments.output])
    with output_file(arguments.output) as file:
        alignment = exact.msa(arguments.queries, **_options(arguments))
        file.write(alignment.format(arguments.format or msa_format_of(arguments.output or "")).encode())
    say(f"aligned {len(alignment.rows):,} sequences in {len(alignment.rows[0]):,} columns: {alignment.summary}")


def _fetch(database: Database, region: str) -> tuple[RecordInfo, Iterator[bytes]]:
    """A name may itself hold a colon, so the whole is tried first."""
    try:
        return database._backend.fetch(region, 0, None)
    except NotFoundError:
        found = re.fullmatch(r"(.+):([0-9][0-9,]{0,15})-([0-9][0-9,]{0,15})?", region)
        if not found:
            raise
    start, end = int(found[2].replace(",", "")), int(found[3].replace(",", "")) if found[3] else None
    if start < 1 or (end is not None and end < start):
        raise InputError(f"{quoted(region)}: positions count from 1, and the end cannot lie before the start")
    record, chunks = database._backend.fetch(found[1], start - 1, end)
    return record._replace(name=f"{found[1]}:{start}-{end or record.length}", description=""), chunks


def get(arguments: Namespace) -> None:
    out = sys.stdout.buffer
    with open_database([arguments.database], arguments.server) as database:
        for region in arguments.regions:
            (record, chunks), rest = _fetch(database, region), b""
            out.write(f">{record.name} {record.description}".rstrip().encode() + b"\n")
            for chunk in chunks:
                letters = rest + chunk
                whole = len(letters) // _FASTA_LINE * _FASTA_LINE
                out.writelines(letters[at : at + _FASTA_LINE] + b"\n" for at in range(0, whole, _FASTA_LINE))
                rest = letters[whole:]
            out.write(rest + b"\n" if rest else b"")


def info(arguments: Namespace) -> None:
    with open_database([arguments.database], arguments.server) as database:
        if arguments.records:
            lines: Any = (f"{record.name}\t{record.length}\t{record.description}\n" for record in database.records())
        else:
            facts = database.info()._asdict() | {"name": quoted(database.info().name, 255)[1:-1]}
            facts["genetic_code"] = facts["genetic_code"] or "none (not translated)"
            lines = (f"{title.replace('_', ' '):<18}{value}\n" for title, value in facts.items())
        sys.stdout.buffer.writelines(line.encode() for line in lines)


COMMANDS = {
    "index": index,
    "serve": serve,
    "get": get,
    "info": info,
    "align": align,
    "overlap": align,
    "msa": msa,
} | dict.fromkeys(("match", "search", "splice", "motif", "pcr"), search)

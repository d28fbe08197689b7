"""What each command does."""

import os
import re
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from seqtrawl import exact, local
from seqtrawl.cli.completion import completion
from seqtrawl.cli.console import NoticePrinter, indexing_progress, say, ticking
from seqtrawl.cli.daemon import serve, status
from seqtrawl.cli.parser import given_options
from seqtrawl.cli.searching import connection, open_database, output_file, protect_inputs, write_hits
from seqtrawl.database import Database
from seqtrawl.results import Results
from seqtrawl_common.alignments import MSA_SUFFIXES
from seqtrawl_common.errors import InputError, NotFoundError, quoted
from seqtrawl_common.formats import format_of
from seqtrawl_common.jobs import RecordInfo
from seqtrawl_common.options import IndexOptions

_FASTA_LINE = 60


def index(arguments: Namespace) -> None:
    options = IndexOptions(**given_options(arguments))
    with indexing_progress() as progress:
        facts = local.write_index(arguments.files, Path(arguments.output), options, arguments.circular, progress)
    records = f"{facts.records:,} record{'s' * (facts.records > 1)}"
    say(f"indexed {records}, {facts.letters:,} letters of {facts.type.replace('dna', 'DNA')}, into {arguments.output}")


def _queries(arguments: Namespace) -> Any:
    given = arguments.queries
    if arguments.command != "pcr":
        return given
    if len(given) > 3 or (len(given) == 1 and given[0].isalpha() and not os.path.exists(given[0])):
        raise InputError("pcr takes two primers, forward and reverse, and a probe if wanted; or one file of pairs")
    return tuple(given) if len(given) > 1 else given[0]


def search(arguments: Namespace) -> None:
    options, queries, profiles = given_options(arguments), _queries(arguments), arguments.save_profile
    if profiles:
        options["keep_profiles"] = True
    arguments.options_class(**options)  # before a file is indexed for nothing
    inputs = [arguments.queries] if isinstance(arguments.queries, str) else arguments.queries
    with open_database(
        [arguments.database], connection(arguments) if arguments.server else None, inputs, [arguments.output, profiles]
    ) as database:
        _write(getattr(database, arguments.command)(queries, **options), arguments, arguments.usual_format)


def _write(results: Results, arguments: Namespace, usual: str) -> None:
    write_hits(
        results,
        arguments.output,
        arguments.format,
        arguments.columns,
        count=arguments.count,
        verbose=arguments.verbose,
        profiles=arguments.save_profile,
        read_group=arguments.read_group,
        usual=usual,
    )


def align(arguments: Namespace) -> None:
    """`overlap` too."""
    options, usual = given_options(arguments), arguments.usual_format
    inputs = [arguments.queries, arguments.targets] if arguments.command == "align" else [arguments.queries]
    protect_inputs(inputs, [arguments.output])
    if inputs == ["-", "-"]:
        raise InputError("only one of A and B can come from standard input")
    if arguments.command == "overlap":
        results = exact.overlap(*inputs, **options)
    else:
        results = (connection(arguments).align if arguments.server else exact.align)(*inputs, **options)
        usual = "table" if arguments.count or arguments.score_only else usual
    _write(results, arguments, usual)


def msa(arguments: Namespace) -> None:
    protect_inputs([arguments.queries], [arguments.output])
    format = arguments.format or format_of(arguments.output or "", NoticePrinter(False), "fasta", MSA_SUFFIXES)
    with output_file(arguments.output) as file:
        with ticking(lambda: "aligning"):
            alignment = exact.msa(arguments.queries, **given_options(arguments))
        file.write(alignment.format(format).encode())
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
    with open_database([arguments.database], connection(arguments) if arguments.server else None) as database:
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
    with open_database([arguments.database], connection(arguments) if arguments.server else None) as database:
        if arguments.records:
            lines: Any = (f"{record.name}\t{record.length}\t{record.description}\n" for record in database.records())
        else:
            facts = database.info()._asdict() | {"name": quoted(database.info().name, 255)[1:-1]}
            facts["genetic_code"] = facts["genetic_code"] or "none (not translated)"
            lines = (f"{title.replace('_', ' '):<18}{value}\n" for title, value in facts.items())
        sys.stdout.buffer.writelines(line.encode() for line in lines)


def verify(arguments: Namespace) -> None:
    for folder in arguments.indexes:
        with ticking(lambda: "verifying"):
            facts = local.verify_index(folder)
        say(f"{folder}: all {facts.size_bytes:,} bytes match their checksums")


def cache(arguments: Namespace) -> None:
    if arguments.clear:
        local.index_cache().clear()
    for entry in local.index_cache().entries():
        used = time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.last_used))
        files = quoted(" ".join(entry.files), 200)
        print(f"{used}\t{entry.size_bytes}\t{files[1:-1]}\t{entry.folder}")


def compile(arguments: Namespace) -> None:
    with ticking(lambda: "compiling"):
        for level, made in local.compile_kernels(arguments.levels, arguments.shared):
            say(f"{level}: compiled {made} kernels" if made else f"{level}: all kernels are there")


COMMANDS = {
    **dict.fromkeys(("match", "search", "splice", "motif", "pcr"), search),
    **{"index": index, "get": get, "info": info, "verify": verify, "cache": cache, "compile": compile},
    **{"align": align, "overlap": align, "msa": msa, "serve": serve, "status": status, "completion": completion},
}

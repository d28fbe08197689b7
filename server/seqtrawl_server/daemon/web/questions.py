"""From the body of an HTTP request to a job and its queries."""

import base64
import io
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from seqtrawl_common.errors import InputError, LimitError, NotFoundError, Report, quoted
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.options import JobOptions, reading_of
from seqtrawl_common.reading.files import read_chunks
from seqtrawl_common.reading.patterns import read_patterns
from seqtrawl_common.reading.primers import batched_primers, read_primers
from seqtrawl_common.reading.streams import CHUNK_BYTES, decompressed
from seqtrawl_common.verbs import VERBS

_FIELDS = {"database": str, "queries": str, "file": str, "targets": str, "options": dict, "format": str, "drawn": bool}
_FIELDS |= {"columns": list, "count": bool, "read_group": str}
_MOST_INFLATION = 20  # sequence files pack to about a quarter


class Question(NamedTuple):
    database: str
    job: Job
    queries: bytes
    targets: bytes = b""


def parse_question(verb: str, body: bytes) -> Question:
    if verb not in VERBS:
        raise NotFoundError(f"there is no search {quoted(verb)}; there are {', '.join(VERBS)}")
    try:
        given: dict[str, Any] = json.loads(body)
        json.dumps(given, ensure_ascii=False).encode()  # half a surrogate pair is no text
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {str(error)[:200]}") from None
    if not isinstance(given, dict):
        raise InputError("the body is a JSON object, with database, queries and options")
    for name, value in given.items():
        items = value if type(value) is list else []
        if type(value) is not _FIELDS.get(name) or not all(isinstance(one, str) for one in items):
            raise InputError(f"{quoted(name)} is of the wrong type, or none of {', '.join(_FIELDS)}")
    options, known = given.get("options", {}), VERBS[verb].__dataclass_fields__.keys() - {"verb"}
    if unknown := options.keys() - known:
        raise InputError(f"{verb} has no option {quoted(min(unknown))}; it has {', '.join(sorted(known))}")
    try:
        queries = (
            base64.b64decode(given["file"], validate=True) if "file" in given else given.get("queries", "").encode()
        )
    except ValueError:
        raise InputError("`file` is a file's bytes in base64") from None
    output = given.get("format", "jsonl"), given.get("count", False), tuple(given.get("columns", ()))
    job = Job(VERBS[verb](**options), *output, drawn=given.get("drawn", False), read_group=given.get("read_group", ""))
    return Question(given.get("database", ""), job, queries, given.get("targets", "").encode())


def _inflated(content: bytes, source: str) -> Iterator[bytes]:
    size = 0
    for chunk in decompressed(io.BytesIO(content), source):
        if (size := size + len(chunk)) > max(_MOST_INFLATION * len(content), CHUNK_BYTES):
            raise LimitError(f"{source} unpack to over {_MOST_INFLATION} times their size; send them unpacked")
        yield chunk


def batches(options: JobOptions, text: bytes, report: Report, source: str = "the queries") -> Iterator[Queries]:
    """Queries are read as their files are."""
    if not text.strip():
        raise InputError(f"{source} are empty")
    chunks, reading = _inflated(text, source), reading_of(options)
    if options.verb == "pcr":
        yield from batched_primers(read_primers(chunks, source, report, reading), source)
    elif options.verb == "motif":
        yield from read_patterns(chunks, source)
    else:
        for records in read_chunks(chunks, source, report, reading):
            yield Queries(records.names, records.sequences, source, records.lines, qualities=records.qualities)

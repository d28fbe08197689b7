"""From the body of an HTTP request to a job and its queries."""

import base64
import io
import json
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from seqtrawl_common.errors import InputError, NotFoundError, Report, quoted
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.reading.files import read_text
from seqtrawl_common.reading.primers import batched_primers, primer_rows
from seqtrawl_common.reading.records import plain_names
from seqtrawl_common.reading.streams import text_chunks
from seqtrawl_common.verbs import VERBS

_FIELDS = {"database": str, "queries": str, "file": str, "targets": str, "options": dict, "format": str, "drawn": bool}
_FIELDS |= {"columns": list, "count": bool}
_LINES_A_BATCH = 1000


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
    job = Job(VERBS[verb](**options), *output, drawn=given.get("drawn", False))
    return Question(given.get("database", ""), job, queries, given.get("targets", "").encode())


def batches(verb: str, text: bytes, report: Report, source: str = "the queries") -> Iterator[Queries]:
    """Sequences and primers are read as their files are. Patterns stand one to a line."""
    if not text.strip():
        raise InputError(f"{source} are empty")
    if verb == "pcr":
        yield from batched_primers(primer_rows(iter([text]), source, report), source)
    elif verb == "motif":
        lines = enumerate(io.BytesIO(b"".join(text_chunks(text, iter(()), source))), 1)
        filled = ((number, line.strip()) for number, line in lines if line.strip())
        while some := list(islice(filled, _LINES_A_BATCH)):
            numbers, patterns = zip(*some, strict=True)
            names = plain_names([b"".join(pattern.split())[:200] for pattern in patterns])
            yield Queries(names, patterns, source, numbers)
    else:
        for records in read_text(text, source, report):
            yield Queries(records.names, records.sequences, source, records.lines)

"""From the body of an HTTP request to a job and its queries."""

import base64
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from seqtrawl_common.errors import InputError, NotFoundError, Notice, Report, quoted
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.reading.files import read_text
from seqtrawl_common.reading.records import decoded, place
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
        if type(value) is not _FIELDS.get(name) or (
            name == "columns" and not all(isinstance(one, str) for one in given[name])
        ):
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
    """Sequences are read as a file is. Patterns and pairs of primers stand one to a line."""
    if not text.strip():
        raise InputError(f"{source} are empty")
    if verb not in ("motif", "pcr"):
        for records in read_text(text, source, report):
            yield Queries(records.names, records.sequences, source, records.lines)
        return
    rows = []
    for line, found in enumerate(re.finditer(rb"(.*)\n", b"".join(text_chunks(text, iter(()), source))), 1):
        if not (content := decoded(found[1]).strip()):
            continue
        cells = re.split(r"[\s,;]+", content) if verb == "pcr" else ["".join(content.split())[:200], content, ""]
        if len(cells) in (2, 3):
            rows.append((cells[0] if len(cells) == 3 else f"pair{line}", cells[-2].encode(), line, cells[-1].encode()))
        else:
            report(
                Notice("refused", f"{place(source, line)}: expected a name (optional), a forward and a reverse primer")
            )
        if len(rows) == _LINES_A_BATCH:
            yield _gathered(rows, source)
            rows = []
    if rows:
        yield _gathered(rows, source)


def _gathered(rows: list[tuple[str, bytes, int, bytes]], source: str) -> Queries:
    names, sequences, lines, reverse_primers = zip(*rows, strict=True)
    return Queries(names, sequences, source, lines, reverse_primers)

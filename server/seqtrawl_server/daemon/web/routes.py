"""What each URL answers."""

import codecs
import contextlib
import json
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from starlette.applications import Starlette
from starlette.requests import Request as HttpRequest
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from seqtrawl_common.errors import InputError, Notice
from seqtrawl_common.formats import FORMATS
from seqtrawl_common.jobs import DaemonStatus, Job, gathered
from seqtrawl_common.options import SpliceOptions
from seqtrawl_common.verbs import VERBS
from seqtrawl_indexer.index import Index
from seqtrawl_server.daemon.gate import SERVING, Gate, Request
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.daemon.reporting import Reporter
from seqtrawl_server.daemon.web.questions import batches, parse_question
from seqtrawl_server.daemon.web.streaming import Answer, Streamed
from seqtrawl_server.output.fields import FIELDS
from seqtrawl_server.service.toolbox import Toolbox

_PSL_FIELDS = (
    "matches misMatches repMatches nCount qNumInsert qBaseInsert tNumInsert tBaseInsert strand qName qSize qStart qEnd "
    "tName tSize tStart tEnd blockCount blockSizes qStarts tStarts"
)
_PSL_TEXTS, _PSL_FIRST_LIST = (8, 9, 13), 18
_BLAT_TYPES = {"dna": "dna", "protein": "protein"}
_BLAT_LEAST_SCORE = 20  # as on UCSC's page
_BLAT_MOST_ROWS = 10_000
_EXAMPLE_LETTERS = 1200
Body = Callable[[], bytes]


def _line(**fields: Any) -> bytes:
    return json.dumps(fields).encode() + b"\n"


def _refuse(notice: Notice) -> None:
    if notice.kind == "refused":
        raise InputError(notice.message)


def _psl_cells(row: str) -> list[str | int]:
    """As UCSC's JSON has them: the lists lose their last comma."""
    cells = row.split("\t")
    scalars = (cell if at in _PSL_TEXTS else int(cell) for at, cell in enumerate(cells[:_PSL_FIRST_LIST]))
    return [*scalars, *(cell.removesuffix(",") for cell in cells[_PSL_FIRST_LIST:])]


def _example(index: Index) -> str:
    """A stretch for the page's example: of the first long record, and without unknown letters if that can be."""
    record = int(index.lengths[:100].argmax())
    length = int(index.lengths[record])
    starts = (max(length - _EXAMPLE_LETTERS, 0) * tenth // 10 for tenth in (5, 3, 7, 4, 6))
    stretches = [index.sequence(record, start, min(start + _EXAMPLE_LETTERS, length)) for start in starts]
    known = index.alphabet.core.encode()
    return min(stretches, key=lambda letters: len(letters.translate(None, known))).decode().upper()


def _output() -> dict[str, Any]:
    """What an answer can be written as, and can hold."""
    formats = [{"name": one.name, "suffixes": one.suffixes, "verbs": one.verbs} for one in FORMATS.values()]
    fields = [{key: getattr(one, key) for key in ("name", "type", "help", "verbs")} for one in FIELDS.values()]
    return {"formats": formats, "fields": fields}


class Routes:
    def __init__(self, library: Library, gate: Gate, reporter: Reporter, status: Callable[[], DaemonStatus]) -> None:
        self._library, self._gate, self._reporter, self._status = library, gate, reporter, status
        self._pool = ThreadPoolExecutor(gate.options.max_requests + gate.options.max_queued + 8, "seqtrawl-http")

    def application(self) -> Starlette:
        return Starlette(
            routes=[
                Route("/health", lambda _: Response(self._gate.state, 200 if self._gate.state == SERVING else 503)),
                Route("/metrics", lambda _: Response(self._reporter.metrics(), media_type="text/plain; version=0.0.4")),
                Route("/api/status", lambda _: JSONResponse(self._finite_status())),
                Route("/api/databases", self._on_databases),
                Route("/api/output", lambda _: JSONResponse(_output())),
                Route("/api/{verb}", self._on_search, methods=["POST"]),
                Route("/blat", self._on_blat, methods=["GET", "POST"]),
                Mount("/", StaticFiles(packages=[("seqtrawl_server.daemon.web", "static")], html=True)),
            ]
        )

    def _finite_status(self) -> dict[str, Any]:
        status = self._status()
        return status._asdict() | {"limits": {name: min(value, 1e308) for name, value in status.limits.items()}}

    def _streamed(self, verb: str, answer: Answer, media_type: str = "application/json") -> Response:
        return Streamed(verb, answer, self._pool, self._gate.options.max_message_mb << 20, media_type)

    async def _on_databases(self, request: HttpRequest) -> Response:
        return self._streamed("databases", self._databases)

    async def _on_search(self, request: HttpRequest) -> Response:
        verb = request.path_params["verb"]
        return self._streamed(verb if verb in VERBS else "unknown", partial(self._search, verb), "application/x-ndjson")

    async def _on_blat(self, request: HttpRequest) -> Response:
        return self._streamed("blat", partial(self._blat, dict(request.query_params)))

    def _databases(self, ticket: Request, body: Body) -> Generator[bytes, None, None]:
        with self._gate.admitted(ticket):
            served = [
                one.info()._asdict() | {"example": _example(one.index)} for one in self._library.databases.values()
            ]
        yield _line(databases=served)

    def _search(self, verb: str, ticket: Request, body: Body) -> Generator[bytes, None, None]:
        with self._gate.admitted(ticket):
            question, notices = parse_question(verb, body()), deque[Notice]()
            runner: Any
            if verb == "align":
                targets = gathered(batches(type(question.job.options)(), question.targets, _refuse, "the targets"))
                runner = Toolbox(self._gate.scheduler, self._gate.checked(ticket, targets))
            else:
                runner, ticket.database = self._library[question.database], question.database
            replies = self._gate.run(
                ticket, runner, question.job, batches(question.job.options, question.queries, notices.append)
            )
            decoder = codecs.getincrementaldecoder("utf-8")()
            with contextlib.closing(replies):
                for reply in replies:
                    notices.extend(reply.notices)
                    while notices:
                        yield _line(notice=notices.popleft()._asdict())
                    if reply.text and question.job.format == "jsonl":
                        yield b'{"hits":[%s]}\n' % reply.text[:-1].replace(b"\n", b",")
                    elif reply.text:
                        yield _line(text=decoder.decode(reply.text))
                    if reply.profiles:
                        yield _line(profiles=reply.profiles)
        yield b"".join([*(_line(notice=notice._asdict()) for notice in notices), _line(done=True)])

    def _blat(self, fields: dict[str, str], ticket: Request, body: Body) -> Generator[bytes, None, None]:
        with self._gate.admitted(ticket):
            fields |= parse_qsl(body().decode(errors="replace"))
            database, ticket.database = self._library[fields.get("db", "")], fields["db"]
            rows: list[list[str | int]] = []
            kind = fields.get("type", "").lower()
            options = SpliceOptions(
                type=_BLAT_TYPES.get(kind), translate=kind.startswith("translated"), min_score=_BLAT_LEAST_SCORE
            )
            letters = fields.get("userSeq", "").strip().encode()
            named = letters if letters[:1] in (b"", b">") else b">YourSeq\n" + letters
            queries = batches(SpliceOptions(), named, _refuse, "the letters of userSeq")
            with contextlib.closing(self._gate.run(ticket, database, Job(options, "psl"), queries)) as replies:
                for reply in replies:
                    for notice in reply.notices:
                        _refuse(notice)
                    rows += map(_psl_cells, reply.text.decode().split("\n")[:-1])
                    if len(rows) > _BLAT_MOST_ROWS:
                        raise InputError(
                            f"there are over {_BLAT_MOST_ROWS:,} hits; use /api/splice, which streams them"
                        )
        yield _line(track="blat", genome=ticket.database, fields=_PSL_FIELDS.split(), blat=rows)

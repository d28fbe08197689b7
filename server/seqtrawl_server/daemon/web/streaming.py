"""An HTTP response whose work runs on threads, and stops when its client goes."""

import asyncio
import gzip
import io
import json
import logging
import zlib
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Executor

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from seqtrawl_common import errors
from seqtrawl_server.daemon.gate import Request
from seqtrawl_server.daemon.web.guard import error_response
from seqtrawl_server.engines.shared.results import Cancelled


class _EncodingError(errors.InputError):
    """The body is compressed in a way that the daemon does not undo."""


_STATUSES = {
    _EncodingError: 415,
    errors.NotFoundError: 404,
    errors.InputError: 400,
    errors.LimitError: 429,
    errors.UnavailableError: 503,
    errors.DeadlineError: 504,
}
# From the request's ticket, and a way to read its body once it is admitted, to the parts of the answer.
Answer = Callable[[Request, Callable[[], bytes]], Generator[bytes, None, None]]


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, Cancelled):
        return 503, "the daemon stopped before the request was done"
    if isinstance(error, errors.SeqtrawlError):
        return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 500), str(error)[:1000]
    logging.getLogger("seqtrawl").error("a request failed", exc_info=error)
    return 500, "the daemon failed; its log says why"


class Streamed(Response):
    """An error before the first part sets the status. A later one is the last line."""

    def __init__(self, verb: str, answer: Answer, pool: Executor, most_bytes: int, media_type: str) -> None:
        super().__init__()
        self._verb = verb
        self._answer = answer
        self._pool = pool
        self._most_bytes = most_bytes
        self._media_type = media_type

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop, task, watchers = asyncio.get_running_loop(), asyncio.current_task(), []
        assert task

        def hang_up() -> None:
            loop.call_soon_threadsafe(task.cancel)

        async def watch() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            ticket.cancel.fill(1)

        async def body() -> bytes:
            watchers.append(asyncio.current_task())
            content = await self._body(receive)
            watchers.append(asyncio.ensure_future(watch()))
            return content

        def read_body() -> bytes:
            try:
                content = asyncio.run_coroutine_threadsafe(body(), loop).result()
            except CancelledError:
                raise Cancelled from None
            return self._inflated(content, Headers(scope=scope).get("content-encoding", "").strip().lower())

        ticket = Request(self._verb, "http:{}:{}".format(*scope.get("client") or ("", "")), hang_up)
        parts, started = self._answer(ticket, read_body), False
        step = self._pool.submit(next, parts, None)
        try:
            while (part := await asyncio.wrap_future(step)) is not None:
                if not started:
                    headers = [(b"content-type", self._media_type.encode())]
                    await send({"type": "http.response.start", "status": 200, "headers": headers})
                started = True
                await send({"type": "http.response.body", "body": part, "more_body": True})
                step = self._pool.submit(next, parts, None)
            await send({"type": "http.response.body"})
        except asyncio.CancelledError:
            pass
        except Exception as error:
            status, message = _explained(error)
            if started:
                await send({"type": "http.response.body", "body": json.dumps({"error": message}).encode() + b"\n"})
            else:
                await error_response(status, message)(scope, receive, send)
        finally:
            ticket.cancel.fill(1)
            for watcher in filter(None, watchers):
                watcher.cancel()
            step.add_done_callback(lambda _: parts.close())

    async def _body(self, receive: Receive) -> bytes:
        content, more = bytearray(), True
        while more:
            if (message := await receive())["type"] == "http.disconnect":
                raise Cancelled
            content += message.get("body", b"")
            self._check_size(len(content))
            more = message.get("more_body", False)
        return bytes(content)

    def _inflated(self, content: bytes, encoding: str) -> bytes:
        if encoding in ("", "identity"):
            return content
        if encoding not in ("gzip", "x-gzip"):
            raise _EncodingError(f"Content-Encoding is gzip or absent, not {errors.quoted(encoding)}")
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(self._most_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise errors.InputError(f"Content-Encoding says gzip, but the body is not whole gzip: {error}") from None
        self._check_size(len(content))
        return content

    def _check_size(self, size: int) -> None:
        if size > self._most_bytes:
            raise errors.LimitError(f"the request passes the daemon's --max-message-mb {self._most_bytes >> 20}")

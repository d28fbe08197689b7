"""Keep other sites from using the daemon through a visitor's browser, and ask for the token."""

from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from seqtrawl_common.errors import AuthenticationError
from seqtrawl_common.serve_options import ServeOptions, is_loopback
from seqtrawl_server.daemon.access import Access

_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
}
_GUARDED = ("/api/", "/blat", "/metrics")


def error_response(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status, {"www-authenticate": "Bearer"} if status == 401 else None)


def _host_name(host: str) -> str:
    return host if host.endswith("]") else host.rpartition(":")[0] or host


class Guard:
    def __init__(self, application: ASGIApp, host: str, access: Access, options: ServeOptions) -> None:
        self._application, self._access, self._local = application, access, is_loopback(host)
        self._origins = {origin.strip().rstrip("/") for origin in (options.allow_origin or "").split(",")} - {""}
        self._hosts = {urlsplit(origin).netloc for origin in self._origins}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, headers = Request(scope), dict(_HEADERS)
        if (origin := request.headers.get("origin")) in self._origins:
            headers |= {
                "access-control-allow-origin": origin,
                "access-control-allow-headers": "authorization, content-type, content-encoding",
            }

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    *message["headers"],
                    *((name.encode(), text.encode()) for name, text in headers.items()),
                ]
            await send(message)

        await (self._refusal(request) or self._application)(scope, receive, with_headers)

    def _refusal(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        # A site can point its own name at this machine, and then counts as the same origin.
        if self._local and not is_loopback(_host_name(host)) and host not in self._hosts:
            return error_response(403, "this daemon answers to localhost alone; behind a proxy, give --allow-origin")
        if not request.scope["path"].startswith(_GUARDED):
            return None
        foreign = (
            origin.partition("://")[2] != host
            if origin
            else request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        )
        if foreign and origin not in self._origins:
            return error_response(403, "other sites may not use this daemon, unless --allow-origin names them")
        if request.method == "OPTIONS":
            return Response(status_code=204)
        key = request.query_params.get("apiKey") if request.scope["path"] == "/blat" else None
        try:
            self._access.check(f"Bearer {key}" if key else request.headers.get("authorization", ""))
        except AuthenticationError as error:
            return error_response(401, str(error))
        return None

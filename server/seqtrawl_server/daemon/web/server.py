"""Run the HTTP side on a thread of its own."""

import socket
import threading
from collections.abc import Callable

import uvicorn

from seqtrawl_common.jobs import DaemonStatus
from seqtrawl_common.serve_options import host_and_port
from seqtrawl_server.daemon.access import Access
from seqtrawl_server.daemon.gate import Gate
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.daemon.reporting import Reporter
from seqtrawl_server.daemon.web.guard import Guard
from seqtrawl_server.daemon.web.routes import Routes


class WebServer:
    """Once made, it is listening on `url`."""

    def __init__(
        self,
        address: str,
        library: Library,
        gate: Gate,
        access: Access,
        reporter: Reporter,
        status: Callable[[], DaemonStatus],
    ) -> None:
        (host, port), options = host_and_port("--http", address), gate.options
        listener = socket.create_server(
            (host.strip("[]"), port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
        self.url = f"http{'s' * bool(options.tls_cert)}://{host}:{listener.getsockname()[1]}/"
        settings = uvicorn.Config(
            Guard(Routes(library, gate, reporter, status).application(), host, access, options),
            ssl_certfile=options.tls_cert,
            ssl_keyfile=options.tls_key,
            log_config=None,
            log_level="error",
            access_log=False,  # a URL may hold a sequence
            lifespan="off",
            ws="none",
            proxy_headers=False,
            limit_concurrency=4 * (options.max_requests + options.max_queued) + 64,
            h11_max_incomplete_event_size=1 << 18,  # IGV puts its sequence in the URL
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(settings)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="seqtrawl-http", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(3)

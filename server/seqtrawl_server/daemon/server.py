"""Start, reload and stop the daemon."""

import gc
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from seqtrawl_common.errors import InputError, SeqtrawlError
from seqtrawl_common.jobs import DaemonStatus
from seqtrawl_common.machine import available_cores
from seqtrawl_common.serve_options import Configuration, host_and_port, read_secret
from seqtrawl_indexer.index import Index
from seqtrawl_proto.messages import SERVICE_NAME
from seqtrawl_proto.v1 import seqtrawl_pb2_grpc
from seqtrawl_server.daemon.access import Access, OpenHealth, TokenInterceptor
from seqtrawl_server.daemon.gate import SERVING, Gate
from seqtrawl_server.daemon.gfserver import GfServer
from seqtrawl_server.daemon.library import Library
from seqtrawl_server.daemon.reporting import Reporter
from seqtrawl_server.daemon.servicer import Servicer
from seqtrawl_server.service.database import new_cancel_flag
from seqtrawl_server.service.scheduler import Scheduler

if TYPE_CHECKING:
    from seqtrawl_server.daemon.cluster import Cluster

# A writer waits for the first of these. A copy counts as done once nothing has changed for the second.
_WATCH_SECONDS, _SETTLE_SECONDS = 0.2, 1.0
# Beyond the requests that run or wait: for health, status and refusals.
_SPARE_CALLS = 32
_CHANNEL_OPTIONS = [
    ("grpc.so_reuseport", 0),  # else a second daemon would quietly take half of the first one's calls
    ("grpc.keepalive_time_ms", 60_000),  # finds clients that vanished without closing
    ("grpc.keepalive_timeout_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
]
_log = logging.getLogger("seqtrawl")


class Daemon:
    """Once made, it listens and says that it is starting. After `prepare` it answers."""

    def __init__(self, configuration: Configuration) -> None:
        self.options = options = configuration.options
        if len(configuration.gfserver) > len(configuration.indexes):
            raise InputError("--gfserver is given once for each index that it is to serve, in their order")
        self.access, self._started = Access(options, configuration.gfserver), time.monotonic()
        self.scheduler, self.reporter = Scheduler(options.threads or available_cores()), Reporter(options.quiet)
        self.library = Library(list(map(Path, configuration.indexes)), self.scheduler)
        self.gate = Gate(options, self.scheduler, self.reporter.finished, self.library.check)
        self._version, self._stopping = version("seqtrawl"), threading.Event()
        self.reporter.gauge("running_requests", "Requests that run", lambda: len(self.gate.running))
        self.reporter.gauge("queued_requests", "Requests that wait their turn", lambda: len(self.gate.queued))
        self.reporter.gauge("own_memory_bytes", "Resident memory without the indexes", lambda: self.gate.memory)
        self._cluster: Cluster | None = None
        self._health, self._cluster_fault = OpenHealth(), ""
        self._set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
        self._grpc, self._others = self._grpc_server(), list[Any]()
        self.announcement = self._listen(configuration.gfserver)
        self._grpc.start()
        self._repeat(self.library.withdraw_disturbed, _WATCH_SECONDS)

    def prepare(self) -> None:
        if self.options.cluster:
            from seqtrawl_server.daemon.cluster import Cluster

            self._cluster = Cluster(self.options.cluster, not self.options.no_verify)
        for database in self.library.databases.values():
            self._prepare_index(database.index)
        if self._cluster:
            gc.collect()  # or its garbage would hold the indexes for good
        gc.freeze()  # no collection need look at the modules' objects again
        self.gate.state = SERVING
        self._set_health(health_pb2.HealthCheckResponse.SERVING)
        self._repeat(lambda: self.library.restore(self._prepare_index), _SETTLE_SECONDS)
        self._repeat(self._update_health, _WATCH_SECONDS)

    def warm(self) -> None:
        """In the background. Until it is done, a request loads or compiles what it needs."""

        def load() -> None:
            from seqtrawl_server.service.catalogue import load_all

            try:
                load_all()
            except SeqtrawlError as error:
                _log.warning("%s", error)

        threading.Thread(target=load, name="seqtrawl-warming", daemon=True).start()

    def reload(self) -> None:
        self.library.reload(self._prepare_index)
        try:
            self.access.reload()
        except InputError as error:
            _log.warning("the token stays as it was: %s", error)

    def stop(self, grace_seconds: float) -> None:
        self._health.enter_graceful_shutdown()
        self.gate.drain(grace_seconds)
        self._stopping.set()
        stopped = self._grpc.stop(1)  # for the last replies, which are on their way
        for server in self._others:
            server.stop()
        stopped.wait()
        self.reporter.close()
        if self._cluster:
            self._cluster.close()

    def status(self) -> DaemonStatus:
        gate, options = self.gate, vars(self.options) | {"max_memory_mb": self.gate.memory_limit >> 20}
        return DaemonStatus(
            version=self._version,
            state=gate.state,
            uptime_seconds=time.monotonic() - self._started,
            threads=self.scheduler.threads,
            running=len(gate.running),
            queued=len(gate.queued),
            answered=gate.answered,
            memory_bytes=gate.memory,
            databases=list(self.library.databases),
            limits={name: value for name, value in options.items() if name.startswith("max_")},
            faults=self._faults(),
        )

    def _faults(self) -> dict[str, str]:
        lost = self._cluster_fault
        return (dict.fromkeys(self.library.databases, lost) if lost else {}) | self.library.faults

    def _update_health(self) -> None:
        self._cluster_fault = self._cluster.fault() if self._cluster else ""
        available = not self._cluster_fault and bool(self.library.databases)
        if available != (self.gate.state == SERVING):
            self.gate.set_available(available)
            answers = health_pb2.HealthCheckResponse
            self._set_health(answers.SERVING if available else answers.NOT_SERVING)

    def _repeat(self, task: Callable[[], None], seconds: float) -> None:
        def repeat() -> None:
            while not self._stopping.wait(seconds):
                task()

        threading.Thread(target=repeat, name="seqtrawl-upkeep", daemon=True).start()

    def _prepare_index(self, index: Index) -> None:
        if not self.options.no_verify:
            index.verify(shards=not self._cluster)  # kernels check no bounds
        if self._cluster:
            self._cluster.adopt(index, new_cancel_flag())

    def _set_health(self, status: int) -> None:
        for service in ("", SERVICE_NAME):
            self._health.set(service, status)

    def _grpc_server(self) -> grpc.Server:
        calls = self.options.max_requests + self.options.max_queued + _SPARE_CALLS
        server = grpc.server(
            ThreadPoolExecutor(calls, "seqtrawl-call"),
            interceptors=[TokenInterceptor(self.access)] if self.access.token else [],
            options=[*_CHANNEL_OPTIONS, ("grpc.max_receive_message_length", self.options.max_message_mb << 20)],
            maximum_concurrent_rpcs=calls,
        )
        servicer = Servicer(self.library, self.gate, self.status)
        seqtrawl_pb2_grpc.add_SeqtrawlServicer_to_server(servicer, server)  # type: ignore[no-untyped-call]
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection((SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
        return server

    def _listen(self, gfservers: list[str]) -> list[str]:
        """A line for each address."""
        options, credentials = self.options, self._credentials()
        trying = options.listen
        try:
            port = (
                self._grpc.add_secure_port(trying, credentials) if credentials else self._grpc.add_insecure_port(trying)
            )
            lines = [f"listening on {host_and_port('--listen', trying)[0]}:{port}"]
            for trying, name in zip(gfservers, self.library.databases, strict=False):
                self._others.append(GfServer(self.library, name, self.gate, *host_and_port("--gfserver", trying)))
                lines.append(f"gfServer for {name} on {self._others[-1].address}")
            if options.http:
                from seqtrawl_server.daemon.web.server import WebServer

                trying = options.http
                self._others.append(WebServer(trying, self.library, self.gate, self.access, self.reporter, self.status))
                lines.append(f"web page on {self._others[-1].url}")
        except (RuntimeError, OSError):
            raise SeqtrawlError(
                f"cannot listen on {trying}: the port is taken, or the host is not this machine"
            ) from None
        return lines

    def _credentials(self) -> grpc.ServerCredentials | None:
        import ssl

        if not (self.options.tls_cert and self.options.tls_key):
            return None
        pair = read_secret(self.options.tls_key, "--tls-key"), read_secret(self.options.tls_cert, "--tls-cert")
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.options.tls_cert, self.options.tls_key, "")
        except ssl.SSLError:
            raise InputError(
                "--tls-cert and --tls-key are not a PEM certificate and its key, without a password"
            ) from None
        return grpc.ssl_server_credentials([pair])

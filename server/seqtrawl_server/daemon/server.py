"""Start and stop the gRPC server."""

import gc
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from seqtrawl_common.errors import InputError, SeqtrawlError, quoted
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.storage import is_index
from seqtrawl_proto.messages import CHANNEL_OPTIONS, SERVICE_NAME
from seqtrawl_proto.v1 import seqtrawl_pb2_grpc
from seqtrawl_server.daemon.gfserver import GfServer
from seqtrawl_server.daemon.servicer import Servicer
from seqtrawl_server.daemon.warming import warm_kernels
from seqtrawl_server.service.database import IndexBackend
from seqtrawl_server.service.scheduler import Scheduler

# Each call has a thread that only waits, for its client or for the workers.
_MAX_CALLS = 256


def _host_and_port(flag: str, address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise InputError(f"{flag} takes HOST:PORT, such as 127.0.0.1:7878, not {quoted(address)}")
    return host, int(port)


def _open(folders: Sequence[Path], scheduler: Scheduler) -> dict[str, IndexBackend]:
    databases: dict[str, IndexBackend] = {}
    for folder in folders:
        if not is_index(folder):
            fault = "is not an index" if folder.exists() else "does not exist"
            raise InputError(f"{folder} {fault}; build one with `seqtrawl index FILE -o NAME.trawl`")
        index = Index(folder)
        index.verify()  # kernels check no bounds, so an altered array could bring the daemon down
        if index.name in databases:
            raise InputError(f"{folder}: two indexes would be served as {quoted(index.name)}; rename one folder")
        databases[index.name] = IndexBackend(index, scheduler)
    return databases


class Daemon:
    """Once made, it is listening on `address` with its kernels warm."""

    def __init__(self, folders: Sequence[Path], listen: str, threads: int, gfservers: Sequence[str] = ()) -> None:
        host, places = _host_and_port("--listen", listen)[0], [_host_and_port("--gfserver", one) for one in gfservers]
        if len(places) > len(folders):
            raise InputError("--gfserver is given once for each index that it is to serve, in their order")
        scheduler = Scheduler(threads)
        databases = _open(folders, scheduler)
        warm_kernels(scheduler)
        gc.freeze()  # numba leaves many objects behind, and no collection need look at them again
        # With port reuse, a second daemon would quietly take half of the first one's calls.
        options = [*CHANNEL_OPTIONS, ("grpc.so_reuseport", 0)]
        self._server = grpc.server(ThreadPoolExecutor(_MAX_CALLS), options=options, maximum_concurrent_rpcs=_MAX_CALLS)
        self._health = health.HealthServicer()
        seqtrawl_pb2_grpc.add_SeqtrawlServicer_to_server(Servicer(databases, scheduler), self._server)  # type: ignore[no-untyped-call]
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection((SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), self._server)
        self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        self.gfservers: list[GfServer] = []
        calls, trying = threading.Semaphore(_MAX_CALLS), listen
        try:
            self.address = f"{host}:{self._server.add_insecure_port(listen)}"
            for trying, place, database in zip(gfservers, places, databases.values(), strict=False):  # noqa: B007
                self.gfservers.append(GfServer(database, *place, calls))
        except (RuntimeError, OSError):
            raise SeqtrawlError(
                f"cannot listen on {trying}: the port is taken, or the host is not this machine"
            ) from None
        self._server.start()

    def stop(self, grace_seconds: float) -> None:
        """Refuse new calls, and give running ones this long to finish."""
        self._health.enter_graceful_shutdown()
        stopped = self._server.stop(grace_seconds)
        for server in self.gfservers:
            server.stop()
        stopped.wait()

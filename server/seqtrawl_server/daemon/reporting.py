"""A line in the log for each request, and Prometheus metrics. Neither ever makes a request wait."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from seqtrawl_common.errors import quoted
from seqtrawl_server.daemon.gate import Request

_log = logging.getLogger("seqtrawl")
_FLUSH_SECONDS = 0.2
_BACKLOG = 100_000  # lines, where nobody reads the log; older ones are dropped
_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 1000)


class Reporter:
    def __init__(self, quiet: bool) -> None:
        self._registry, self._quiet = CollectorRegistry(), quiet
        self._finished, self._lines, self._lock = deque[Request](), deque[str](maxlen=_BACKLOG), threading.Lock()
        ProcessCollector(registry=self._registry)
        self._requests = Counter("seqtrawl_requests", "Requests ended", ["verb", "outcome"], registry=self._registry)
        self._seconds = Histogram(
            "seqtrawl_request_seconds", "Their time", ["verb"], registry=self._registry, buckets=_BUCKETS
        )
        self._totals = {
            name: Counter(f"seqtrawl_{name}", f"Their {name.replace('_', ' ')}", registry=self._registry)
            for name in ("queries", "letters", "sent_bytes")
        }
        for task in (self._count, self._flush):
            threading.Thread(target=_repeat, args=(task,), name="seqtrawl-reporter", daemon=True).start()

    def gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(f"seqtrawl_{name}", meaning, registry=self._registry).set_function(read)

    def finished(self, request: Request) -> None:
        self._finished.append(request)

    def metrics(self) -> bytes:
        self._count()
        return generate_latest(self._registry)

    def close(self) -> None:
        (last := threading.Thread(target=self._flush, daemon=True)).start()
        last.join(1)

    def _flush(self) -> None:
        self._count()
        while True:
            try:
                _log.info("%s", self._lines.popleft())
            except IndexError:
                return

    def _count(self) -> None:
        with self._lock:
            while self._finished:
                request = self._finished.popleft()
                self._requests.labels(request.verb, request.outcome).inc()
                self._seconds.labels(request.verb).observe(request.seconds)
                for name, counter in self._totals.items():
                    counter.inc(getattr(request, name))
                if not self._quiet:
                    self._lines.append(_line(request))


def _line(request: Request) -> str:
    """It has no error's message, since that may quote a sequence."""
    started = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - time.monotonic() + request.started))
    return (
        f"{started} {request.verb} peer={request.peer} database={quoted(request.database)} queries={request.queries} "
        f"letters={request.letters} bytes={request.sent_bytes} seconds={request.seconds:.3f} outcome={request.outcome}"
    )


def _repeat(task: Callable[[], None]) -> None:
    while True:
        time.sleep(_FLUSH_SECONDS)
        task()

"""Search each shard on the Dask worker that owns it. The front maps the index too, but only to write hits out."""

import contextlib
import secrets
import threading
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from seqtrawl_common.cluster import cluster_client
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import DamagedIndexError, UnavailableError
from seqtrawl_indexer.index import Index
from seqtrawl_server.daemon import worker
from seqtrawl_server.engines.shared.results import Cancelled, raise_if_cancelled
from seqtrawl_server.engines.shared.shard_map import SHARD_MAPPERS
from seqtrawl_server.engines.shared.views import View

# How long a shard may be without a worker, as while one restarts, before its requests fail.
PATIENCE_SECONDS = 15.0
_ATTEMPTS = 5  # on workers that die, since the shard may be what kills them
_LOOK_SECONDS, _FETCH_SECONDS = 0.2, 20


class Cluster:
    def __init__(self, address: str, verify: bool) -> None:
        self.address, self._verify, self._client = address, verify, cluster_client(address)
        self._owners: dict[tuple[str, str], str] = {}  # by index and shard
        self._workers: set[str] = set()
        self._listed, self._lock = -_LOOK_SECONDS, threading.Lock()

    def adopt(self, index: Index, cancel: Array) -> None:
        """Returns once each shard's owner has opened and verified it, and loaded the kernels."""
        SHARD_MAPPERS[index] = self
        views = [View(part.shard, part.first_record, part.translated) for part in index.parts + index.translated_parts]
        self(index, worker.warm, views, (), cancel)

    def fault(self) -> str:
        """Why nothing can be searched now, if that is so."""
        return "" if self._living() else f"no worker answers on the cluster at {self.address}"

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)

    def __call__(self, index: Index, task: Any, views: Sequence[View], arguments: Any, cancel: Array) -> list[Any]:
        names, call = {id(part.shard): part.name for part in index.parts + index.translated_parts}, secrets.token_hex(8)
        folder, payload = str(index.files.folder.absolute()), worker.packed((task, arguments), index)
        orders = [
            worker.Order(folder, index.files.identity, names[id(view.shard)], self._verify, call, payload)
            for view in views
        ]
        sent = [self._send(order, set()) for order in orders]
        try:
            return [self._outcome(index, order, one, cancel) for order, one in zip(orders, sent, strict=True)]
        except BaseException:
            threading.Thread(target=self._call_off, args=(call,), daemon=True).start()
            raise

    def _call_off(self, call: str) -> None:
        with contextlib.suppress(Exception):
            self._client.run(worker.call_off, call, on_error="ignore")

    def _living(self) -> set[str]:
        with self._lock:
            if time.monotonic() - self._listed > _LOOK_SECONDS:
                try:
                    self._workers = set(self._client.sync(self._client.scheduler.ncores_running, callback_timeout=5))
                except Exception:  # the scheduler is gone, which is to have no workers
                    self._workers = set()
                self._listed = time.monotonic()
            return self._workers

    def _send(self, order: worker.Order, unable: set[str]) -> tuple[str, Any] | None:
        """A shard keeps its owner while that lives. Else it goes to the worker with the fewest."""
        key = order.folder, order.shard
        if not (able := self._living() - unable):
            return None
        with self._lock:
            if self._owners.get(key) not in able:
                self._owners[key] = min(sorted(able), key=Counter(self._owners.values()).__getitem__)
            owner = self._owners[key]
        try:
            return owner, self._client.submit(worker.carry_out, order, workers=[owner], pure=False)
        except Exception:
            return None

    def _outcome(self, index: Index, order: worker.Order, sent: tuple[str, Any] | None, cancel: Array) -> Any:
        unable, cause, since, lost = set[str](), "it has no worker", time.monotonic(), 0
        while lost < _ATTEMPTS and (sent or (not unable and time.monotonic() - since < PATIENCE_SECONDS)):
            if sent is None:
                time.sleep(_LOOK_SECONDS)
            elif (answer := self._awaited(*sent, cancel)) is None:
                cause, since, lost = f"its worker at {sent[0]} was lost", time.monotonic(), lost + 1
            else:
                outcome = worker.unpacked(answer, index)
                if isinstance(outcome, DamagedIndexError):
                    unable, cause = unable | {sent[0]}, f"the worker at {sent[0]} says: {outcome}"
                elif isinstance(outcome, Exception):
                    raise outcome
                else:
                    return outcome
            raise_if_cancelled(cancel)
            sent = self._send(order, unable)
        raise UnavailableError(
            f"{order.shard} of {index.name} cannot be searched on the cluster at {self.address}: {cause}"
        )

    def _awaited(self, owner: str, future: Any, cancel: Array) -> bytes | None:
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        try:
            while not done.wait(_LOOK_SECONDS):
                raise_if_cancelled(cancel)
                if owner not in self._living():
                    return None
            return future.result(_FETCH_SECONDS)
        except Cancelled:
            raise
        except Exception:  # Dask has many ways to say that a worker died
            return None
        finally:
            future.release()

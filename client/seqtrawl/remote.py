"""Databases behind a daemon. gRPC is imported on the first connection."""

import os
from types import TracebackType
from typing import Any, Self

from seqtrawl.database import Database
from seqtrawl.exact import aligning
from seqtrawl.inputs import QuerySource
from seqtrawl.results import Results
from seqtrawl_common.errors import InputError
from seqtrawl_common.jobs import DaemonStatus, DatabaseInfo
from seqtrawl_common.serve_options import DEFAULT_ADDRESS, checked_token, read_token


class Connection:
    """One channel to a daemon at HOST:PORT. Threads may share it, and another process makes its own from it.

    `token` is by default $SEQTRAWL_TOKEN. `tls` is True, or a file of the certificates to trust; by default
    $SEQTRAWL_TLS_CA. `wait` is the seconds to keep trying while nothing answers; a daemon that says it is starting is
    waited for unless that is 0. `timeout` is the seconds that any one call may take.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: bool | str | os.PathLike[str] | None = None,
        wait: float = 3.0,
        timeout: float | None = None,
    ) -> None:
        from seqtrawl.transport import Channel, Reach

        if not (wait >= 0 and (timeout is None or 0 < timeout < 1e9)):
            raise InputError("--wait is from 0 seconds up, and --timeout above 0")
        tls = os.environ.get("SEQTRAWL_TLS_CA", False) if tls is None else tls
        token = read_token(None) if token is None else checked_token(token, "token")
        self._channel = Channel(address, Reach(token, tls if isinstance(tls, bool) else os.fspath(tls), wait, timeout))

    def status(self) -> DaemonStatus:
        return self._channel.status()

    def databases(self) -> list[DatabaseInfo]:
        return self._channel.databases()

    def database(self, name: str) -> Database:
        """A served index, by its folder's name without `.trawl`. An unknown name raises NotFoundError on first use."""
        return Database(self._channel.backend(name))

    def align(self, queries: QuerySource, targets: QuerySource, **options: Any) -> Results:
        """`seqtrawl.align`, run by the daemon."""
        return aligning(lambda sent: self._channel.backend("", sent), queries, targets, options)

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()


def connect(address: str = DEFAULT_ADDRESS, **reach: Any) -> Connection:
    """A connection to `seqtrawl serve` at HOST:PORT. `Connection` explains token, tls, wait and timeout."""
    return Connection(address, **reach)

"""Databases behind a daemon. gRPC is imported on the first connection."""

from types import TracebackType
from typing import Any, Self

from seqtrawl.database import Database
from seqtrawl.exact import aligning
from seqtrawl.inputs import QuerySource
from seqtrawl.results import Results
from seqtrawl_common.jobs import DatabaseInfo

DEFAULT_ADDRESS = "127.0.0.1:7878"


class Connection:
    """One channel to a daemon. Threads may share it."""

    def __init__(self, address: str = DEFAULT_ADDRESS) -> None:
        from seqtrawl.transport import Channel

        self._channel = Channel(address)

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


def connect(address: str = DEFAULT_ADDRESS) -> Connection:
    """A connection to `seqtrawl serve` at HOST:PORT."""
    return Connection(address)

"""The client for asyncio.

>>> async with seqtrawl.aio.connect("host:7878") as connection:
...     async for hit in connection.database("genome").match("ACGTTGCAAGGCTTAGCATC", k=2):
...         print(hit.target, hit.target_start)

Whatever waits, for a file or for the daemon, does so on a thread, so the loop never does. Cancelling a task cancels
its search.
"""

import asyncio
import functools
import os
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import IO, Any, Self, TypeVar

from seqtrawl import database, remote, results
from seqtrawl.inputs import QuerySource
from seqtrawl_common.errors import Notice
from seqtrawl_common.hits import Count, Hit
from seqtrawl_common.jobs import DaemonStatus, DatabaseInfo, RecordInfo, Stopper
from seqtrawl_common.serve_options import DEFAULT_ADDRESS

Value = TypeVar("Value")


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One a process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(256, "seqtrawl-aio")


async def _off_loop(call: Callable[..., Value], *arguments: Any, **keywords: Any) -> Value:
    task = functools.partial(call, *arguments, **keywords)
    return await asyncio.get_running_loop().run_in_executor(_pool(os.getpid()), task)


class Results:
    """A search that runs as it is read, once: by `async for`, or by awaiting one of the methods."""

    def __init__(self, inner: results.Results) -> None:
        self._inner, self._stopper = inner, Stopper()
        inner._stopper = self._stopper

    @property
    def notices(self) -> list[Notice]:
        return self._inner.notices

    @property
    def cut(self) -> bool:
        return self._inner.cut

    async def __aiter__(self) -> AsyncIterator[Hit]:
        batches = self._inner._columns()
        try:
            while batch := await _off_loop(next, batches, None):
                for hit in batch.hits():
                    yield hit
        finally:
            self.close()

    async def counts(self) -> list[Count]:
        return await self._whole(lambda: list(self._inner.counts()))

    async def write(self, to: str | os.PathLike[str] | IO[bytes], format: str | None = None, **more: Any) -> None:
        await self._whole(lambda: self._inner.write(to, format, **more))

    async def to_pandas(self, columns: Sequence[str] = ()) -> Any:
        return await self._whole(lambda: self._inner.to_pandas(columns))

    async def to_arrow(self, columns: Sequence[str] = ()) -> Any:
        return await self._whole(lambda: self._inner.to_arrow(columns))

    def close(self) -> None:
        """Stop the search."""
        self._stopper.stop()

    async def _whole(self, read: Callable[[], Value]) -> Value:
        try:
            return await _off_loop(read)
        finally:
            self.close()


class Database:
    """Wraps a `seqtrawl.Database`, served or opened here. The arguments are the same."""

    def __init__(self, inner: database.Database) -> None:
        self._inner = inner

    def match(self, queries: QuerySource, /, **options: Any) -> Results:
        return Results(self._inner.match(queries, **options))

    def search(self, queries: QuerySource, /, **options: Any) -> Results:
        return Results(self._inner.search(queries, **options))

    def splice(self, queries: QuerySource, /, **options: Any) -> Results:
        return Results(self._inner.splice(queries, **options))

    def motif(self, patterns: QuerySource, /, **options: Any) -> Results:
        return Results(self._inner.motif(patterns, **options))

    def pcr(self, primers: QuerySource, /, **options: Any) -> Results:
        return Results(self._inner.pcr(primers, **options))

    async def info(self) -> DatabaseInfo:
        return await _off_loop(self._inner.info)

    async def get(self, name: str, start: int = 0, end: int | None = None) -> str:
        return await _off_loop(self._inner.get, name, start, end)

    async def records(self) -> AsyncIterator[RecordInfo]:
        records: Iterator[RecordInfo] = self._inner.records()
        while some := await _off_loop(lambda: list(islice(records, 1000))):
            for record in some:
                yield record


class Connection:
    def __init__(self, inner: remote.Connection) -> None:
        self._inner = inner

    def database(self, name: str) -> Database:
        return Database(self._inner.database(name))

    def align(self, queries: QuerySource, targets: QuerySource, **options: Any) -> Results:
        return Results(self._inner.align(queries, targets, **options))

    async def databases(self) -> list[DatabaseInfo]:
        return await _off_loop(self._inner.databases)

    async def status(self) -> DaemonStatus:
        return await _off_loop(self._inner.status)

    async def close(self) -> None:
        await _off_loop(self._inner.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()


def connect(address: str = DEFAULT_ADDRESS, **reach: Any) -> Connection:
    """As `seqtrawl.connect`."""
    return Connection(remote.connect(address, **reach))

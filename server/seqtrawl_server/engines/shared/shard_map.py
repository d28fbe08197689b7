"""Work that is done shard by shard, here or wherever each shard is kept."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar
from weakref import WeakKeyDictionary

from seqtrawl_common.compiled import Array
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.shared.views import View

Outcome = TypeVar("Outcome")


class ShardMapper(Protocol):
    """Runs a task on each view, wherever its shard is kept."""

    def __call__(self, index: Index, task: Any, views: Sequence[View], arguments: Any, cancel: Array) -> list[Any]: ...


# The indexes whose shards are searched elsewhere.
SHARD_MAPPERS: "WeakKeyDictionary[Index, ShardMapper]" = WeakKeyDictionary()


def each_view(
    index: Index, task: Callable[..., Outcome], views: Sequence[View], *arguments: Any, cancel: Array
) -> Iterator[Outcome]:
    """task(view, *arguments, cancel) for each view in turn. All must pickle, and the task may change none of them."""
    if mapper := SHARD_MAPPERS.get(index):
        return iter(mapper(index, task, views, arguments, cancel))
    return (task(view, *arguments, cancel) for view in views)


def least_useful_seconds(index: Index) -> float:
    """Work that is ten times what it costs merely to go through all the shards."""
    shards = max(len(index.parts), len(index.translated_parts))
    return 1 + 0.1 * shards if index in SHARD_MAPPERS else 0.002 * shards

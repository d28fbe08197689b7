"""A Dask worker's side of a search. An index travels as its folder's path, and stays mapped."""

import functools
import io
import pickle
import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

from seqtrawl_common.alphabets import ALPHABETS, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.engines.shared.views import View
from seqtrawl_server.service.catalogue import load_all
from seqtrawl_server.service.database import new_cancel_flag

_FLAGS_KEPT = 10_000
_flags: OrderedDict[str, Array] = OrderedDict()
_lock = threading.Lock()


class Order(NamedTuple):
    folder: str
    identity: str
    shard: str
    verify: bool
    call: str
    payload: bytes


def _by_name(index: Index) -> dict[str, Any]:
    """What stands for itself on both sides."""
    return {"index": index, **ALPHABETS, **{part.name: part.shard for part in index.parts + index.translated_parts}}


def packed(value: Any, index: Index) -> bytes:
    """Protocol 5 keeps an array read-only, which is part of a kernel's signature."""
    names, file = {id(known): name for name, known in _by_name(index).items()}, io.BytesIO()

    class Packer(pickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            if isinstance(item, Alphabet):
                return item.name
            return names[id(item)] if isinstance(item, Index | Shard) else None

    Packer(file, 5).dump(value)
    return file.getvalue()


def unpacked(payload: bytes, index: Index) -> Any:
    known = _by_name(index)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return known[name]

    return Unpacker(io.BytesIO(payload)).load()


@functools.lru_cache(maxsize=32)
def _opened(folder: str, identity: str) -> Index:
    """Requests that began before a reload still find the index that they began on."""
    index = Index(Path(folder))
    if index.files.identity != identity:
        raise index.files.damaged("it has been rebuilt since the daemon opened it, which needs a SIGHUP")
    return index


@functools.lru_cache(maxsize=1 << 16)
def _verified(folder: str, identity: str, shard: str) -> None:
    files = _opened(folder, identity).files
    files.verify(files.arrays_of(shard))


def _flag(call: str) -> Array:
    with _lock:
        if len(_flags) > _FLAGS_KEPT:
            _flags.popitem(last=False)
        return _flags.setdefault(call, new_cancel_flag())


def call_off(call: str) -> None:
    _flag(call).fill(1)


def warm(view: View, cancel: Array) -> None:
    load_all()


def carry_out(order: Order) -> bytes:
    """The task's outcome, or its error, as `packed` bytes."""
    try:
        index = _opened(order.folder, order.identity)
        if order.verify:
            _verified(order.folder, order.identity, order.shard)
        part = next(part for part in index.parts + index.translated_parts if part.name == order.shard)
        task, arguments = unpacked(order.payload, index)
        return packed(task(View(part.shard, part.first_record, part.translated), *arguments, _flag(order.call)), index)
    except Exception as error:
        return pickle.dumps(error)

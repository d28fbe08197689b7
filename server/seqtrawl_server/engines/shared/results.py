"""What engines give: hits in an array, in their final order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.kernels.hits import HIT, HitBuffer

_RAW_HIT = np.dtype(f"V{HIT.itemsize}")


class Cancelled(Exception):
    """The job's cancel flag was set."""


class Results(NamedTuple):
    hits: Array  # of HIT; `query` is a number in the batch, and `target` a record of the index
    operations: Array
    notices: Sequence[Notice] = ()
    profiles: str = ""

    @property
    def edits(self) -> Array:
        return self.hits["mismatches"] + self.hits["gaps"]

    def taking(self, chosen: Array) -> "Results":
        """The hits that a mask or an array of numbers picks."""
        # numpy copies records field by field, and plain bytes many times faster.
        return self._replace(hits=self.hits.view(_RAW_HIT)[chosen].view(HIT))


NO_RESULTS = Results(np.empty(0, HIT), np.empty(0, np.uint32))


class Engine(Protocol):
    """Made once a job. Its methods may run on several threads at once."""

    index: Index

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]: ...

    def most_edits(self, batch: Batch) -> Array:
        """By query, the most edits that a hit can have."""

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        """Hits in bounded parts, by query. No thread's workspace is held across a yield."""


def refused(name: str, cause: str) -> Results:
    return NO_RESULTS._replace(notices=[Notice("refused", f"query {quoted(name)} {cause}", name)])


def copied(buffer: HitBuffer) -> Results:
    """Empty a kernel's buffer."""
    hits, operations = buffer.used
    buffer.used[:] = 0
    return Results(buffer.hits[:hits].view(np.uint8).copy().view(HIT), buffer.operations[:operations].copy())


def concatenated(parts: Sequence[Results]) -> Results:
    if len(parts) == 1:
        return parts[0]
    parts = [NO_RESULTS, *parts]
    hits = np.concatenate([part.hits.view(np.uint8) for part in parts]).view(HIT)
    bases = np.cumsum([0, *(part.operations.size for part in parts[:-1])], dtype=np.int32)
    shifts = np.repeat(bases, [part.hits.size for part in parts])
    hits["cigar_start"] += shifts
    hits["cigar_end"] += shifts
    notices = [notice for part in parts for notice in part.notices]
    return Results(hits, np.concatenate([part.operations for part in parts]), notices)


def ranks_within(groups: Array) -> Array:
    """For an ascending array, each element's rank among its equals."""
    return np.arange(groups.size) - groups.searchsorted(groups)


def raise_if_cancelled(cancel: Array) -> None:
    if cancel[0]:
        raise Cancelled

"""The matching engine, timed in this process so that its route can be forced."""

import time
from collections.abc import Sequence

import numpy as np

from seqtrawl_common.options import MatchOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.match.engine import MatchEngine, Tuning
from seqtrawl_server.engines.shared.queries import pack
from seqtrawl_server.service.database import new_cancel_flag

_ENOUGH_SECONDS = 0.3


def time_a_query(index: Index, queries: Sequence[str], k: int, route: int) -> tuple[float, list[int]]:
    """Seconds a query, and the hits of each one that ran. Batches grow until they take long enough to time."""
    engine, seconds, counts = MatchEngine(index, MatchOptions(k=k), index.alphabet, Tuning(route=route)), 0.0, []

    def run(some: Sequence[str]) -> list[int]:
        batch = pack([""] * len(some), [query.encode() for query in some], index.alphabet)
        parts = engine.run(batch, new_cancel_flag())
        return sum(np.bincount(part.hits["query"], minlength=len(some)) for part in parts).tolist()

    run(queries[-1:])  # makes the workspace
    while seconds < _ENOUGH_SECONDS and len(counts) < len(queries):
        started = time.perf_counter()
        counts += run(queries[len(counts) : 2 * len(counts) + 1])
        seconds += time.perf_counter() - started
    return seconds / len(counts), counts

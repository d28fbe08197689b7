"""Hits counted and not listed."""

import json
from collections.abc import Iterator

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.hits import Count
from seqtrawl_common.jobs import Reply
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.output.cells import row


def counts_heading(format: str | None) -> Iterator[Reply]:
    if format not in (None, "jsonl"):
        yield Reply(row(("query", "hits", "by_edits"), format).encode())


def count(batch: Batch, most_edits: Array, parts: Iterator[Results], format: str | None) -> Iterator[Reply]:
    """One line or Count for each query of the batch that was answered, with or without hits."""
    offsets = np.concatenate([[0], np.cumsum(most_edits + 1)])
    totals, refused = np.zeros(offsets[-1], np.int64), set()
    for results in parts:
        totals += np.bincount(offsets[results.hits["query"]] + results.edits, minlength=totals.size)
        refused |= {notice.query for notice in results.notices if notice.kind == "refused"}
        yield Reply(notices=results.notices)
    values, bounds = totals.tolist(), offsets.tolist()
    counts = [
        Count(name, tuple(values[start:end]))
        for query, (name, start, end) in enumerate(zip(batch.names, bounds, bounds[1:], strict=False))
        if name not in refused and (query not in batch.implied or any(values[start:end]))
    ]
    if format is None:
        yield Reply(counts=counts)
    else:
        yield Reply(
            text="".join(_json_line(one) if format == "jsonl" else _row(one, format) for one in counts).encode()
        )


def _row(count: Count, format: str) -> str:
    return row((count.query, count.total, ",".join(map(str, count.by_edits))), format)


def _json_line(count: Count) -> str:
    fields = {"query": count.query, "hits": count.total, "by_edits": count.by_edits}
    return json.dumps(fields, ensure_ascii=False, separators=(",", ":")) + "\n"

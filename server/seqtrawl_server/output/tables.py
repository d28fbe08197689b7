"""The formats whose columns are fields: the aligned table, tsv, csv, jsonl, and packed columns for programs."""

import json
import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.hits import COLUMNS, FieldColumn, HitColumns
from seqtrawl_common.jobs import Job, Reply
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.output.cells import SEPARATORS, cell, cells, row
from seqtrawl_server.output.columns import Column, Strings, formatted, rewritten
from seqtrawl_server.output.fields import FIELDS, Field, Type, chosen_fields
from seqtrawl_server.output.hit_batch import HitBatch, Setup
from seqtrawl_server.output.templates import Computed, Decimals, fill, shown
from seqtrawl_server.output.writer import Writer

# Scripts count on these, so they never change.
_LAST_IN_TABLES = {
    "match": "edits cigar",
    "overlap": "q_start q_end edits",
    "align": "q_start q_end identity score cigar",
    "motif": "edits sequence",
    "pcr": "size fwd_edits rev_edits sequence",
    "search": "q_start q_end identity bits evalue",
    "splice": "q_start q_end q_length identity exons score quality",
}
_LAST_IN_RECORDS = {
    "search": "score bit_score evalue",
    "splice": "score bit_score evalue mapping_quality gene_strand",
    "align": "score",
    "motif": "sequence",
    "pcr": "sequence primer_edits",
}
_WIDEST_NAME = 48
_ALIGN_SCORE_WIDTH = 8  # with room for a fraction
_NUMBERS = (Type.INTEGER, Type.REAL)


def _table_fields(setup: Setup, job: Job) -> dict[str, Field]:
    strand = "strand" * (setup.index.alphabet is DNA or setup.translated)
    usual = f"query target {strand} start end {_LAST_IN_TABLES[job.options.verb]}"
    return chosen_fields(job.columns, usual.split(), job.options.verb)


def _record_fields(setup: Setup, job: Job) -> dict[str, Field]:
    usual = (
        "query target strand query_start query_end query_length target_start target_end target_length "
        f"edits matches mismatches gaps gap_opens {'query_frame target_frame' * setup.translated} "
        f"cigar {_LAST_IN_RECORDS.get(job.options.verb, '')}"
    )
    return chosen_fields(job.columns, usual.split(), job.options.verb)


def _strings(field: Field, found: HitBatch) -> Strings:
    values = field.compute(found)
    assert isinstance(values, Strings)
    return values


class Table(Writer):
    def __init__(self, setup: Setup, job: Job, first_names: Iterable[str]) -> None:
        super().__init__(setup, job, first_names)
        index, fields = setup.index, _table_fields(setup, job)
        position = f">{max(len('start'), len(str(index.longest_record)))}"
        widths = {
            "query": f"<{min(max(len('query'), *map(len, first_names)), _WIDEST_NAME)}",
            "target": f"<{min(max(len('target'), index.longest_name), _WIDEST_NAME)}",
            **{"start": position, "end": position},
            **({"score": f">{_ALIGN_SCORE_WIDTH}"} if self.verb == "align" else {}),
        }
        for name, field in fields.items():
            side = ">" if field.type in _NUMBERS or name == "strand" else "<"
            widths.setdefault(name, f"{side}{max(field.width, len(name))}")
        if widths[last := list(fields)[-1]].startswith("<"):
            widths[last] = ""
        self.titles = "  ".join(f"{name:{widths[name]}}" for name in fields) + "\n"
        self.template = "  ".join(f"{{{name}:{widths[name]}}}" for name in fields) + "\n"

    def heading(self) -> Iterator[Reply]:
        yield Reply(self.titles.encode())

    def write(self, found: HitBatch) -> Iterator[bytes]:
        return fill(self.template, found)


class Delimited(Writer):
    def __init__(self, setup: Setup, job: Job, first_names: Iterable[str]) -> None:
        super().__init__(setup, job, first_names)
        self.format, self.fields = str(job.format), _table_fields(setup, job)
        self.template = SEPARATORS[self.format].join(f"{{{name}}}" for name in self.fields) + "\n"
        self.escaped: dict[str, Computed] = {
            name: partial(self._cells, field)
            for name, field in self.fields.items()
            if field.type in (Type.TEXT, Type.LIST) and name != "query"
        }

    def heading(self) -> Iterator[Reply]:
        yield Reply(row(self.fields, self.format).encode())

    def replies(self, queries: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
        """Queries are many and their names seldom special, so those are checked all at once."""
        return super().replies(queries._replace(names=cells(queries.names, self.format)), parts)

    def write(self, found: HitBatch) -> Iterator[bytes]:
        return fill(self.template, found, self.escaped)

    def _cells(self, field: Field, found: HitBatch) -> Strings:
        return rewritten(_strings(field, found), partial(cell, format=self.format))


class JsonLines(Writer):
    def __init__(self, setup: Setup, job: Job, first_names: Iterable[str]) -> None:
        super().__init__(setup, job, first_names)
        fields = _record_fields(setup, job)
        fields |= {"exons": FIELDS["exon_spans"], "drawing": FIELDS["drawing"]} if job.drawn else {}
        self.encoded: dict[str, Computed] = {}
        members = []
        for key, field in fields.items():
            value = f"{{{field.name}}}"
            if key in ("query", "target"):
                value = f'"{{json_{key}}}"'
            elif field.type is Type.LETTERS and not field.optional:
                value = f'"{value}"'
            elif field.type not in (Type.INTEGER, Type.LIST):
                self.encoded[field.name] = partial(_as_json, field)
            members.append(f'"{key}":{value}')
        self.template = "{{" + ",".join(members) + "}}\n"

    def write(self, found: HitBatch) -> Iterator[bytes]:
        return fill(self.template, found, self.encoded)


def _as_json(field: Field, found: HitBatch) -> Column | Decimals:
    if field.type is Type.REAL and field.rounding is None:
        return shown(field.name, found)
    values = field.compute(found)
    if isinstance(values, Strings):
        return rewritten(values, lambda text: "null" if field.optional and not text else json.dumps(text))
    return formatted(values, lambda value: repr(value) if math.isfinite(value) else "null")


class Packed(Writer):
    """What a `Hit` is made from, and any fields that were asked for."""

    def __init__(self, setup: Setup, job: Job, first_names: Iterable[str]) -> None:
        super().__init__(setup, job, first_names)
        self.fields = _record_fields(setup, job) if job.columns else {}

    def heading(self) -> Iterator[Reply]:
        """The fields' names and types, which a table needs even if it has no rows."""
        if self.fields:
            empty = [FieldColumn(name, field.type.value, b"", []) for name, field in self.fields.items()]
            yield Reply(hits=HitColumns([], [], dict.fromkeys(COLUMNS, b""), "", "", empty))

    def replies_of(self, found: HitBatch) -> Iterator[Reply]:
        hits, names = found.hits, found.setup.index.names
        targets = np.array(sorted(set(hits["target"].tolist())))  # a batch is small, and np.unique slow to start
        first, last = hits["query"][0], hits["query"][-1]
        columns = {name: hits[name].tobytes() for name in COLUMNS}
        columns["query"] = (hits["query"] - first).tobytes()
        columns["target"] = targets.searchsorted(hits["target"]).astype("<i4").tobytes()
        sequences = b"".join(fill("{sequence}\n", found)).decode() if self.verb in ("motif", "pcr") else ""
        cigars = b"".join(fill("{cigar}\n", found)).decode()
        fields = [_packed(name, field, found) for name, field in self.fields.items()]
        query_names = list(found.queries.names[first : last + 1])
        yield Reply(hits=HitColumns(query_names, list(map(names.get, targets)), columns, cigars, sequences, fields))


def _packed(name: str, field: Field, found: HitBatch) -> FieldColumn:
    values = field.compute(found)
    if isinstance(values, Strings):
        return FieldColumn(name, field.type.value, b"", values.tolist(), field.optional)
    type = Type.REAL if values.dtype.kind == "f" else Type.INTEGER
    return FieldColumn(name, type.value, values.astype("<f8" if type is Type.REAL else "<i8").tobytes(), [])

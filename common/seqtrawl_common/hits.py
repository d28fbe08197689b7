"""Hits one at a time, for people's code, and in packed columns, for everything else."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple


class Hit(NamedTuple):
    """One alignment. Coordinates are 0-based, half-open, on each sequence's forward strand.

    The CIGAR runs along the target's forward strand: on strand `-` it aligns the query's reverse complement.
    In a translated search it runs along the protein, and counts residues; but in `splice` bases, three to a residue.
    """

    query: str
    target: str
    strand: str
    query_start: int
    query_end: int
    query_length: int
    target_start: int
    target_end: int  # past target_length where a hit crosses the origin of a circular record
    target_length: int
    edits: int  # mismatches + gaps
    matches: int
    mismatches: int
    gaps: int  # letters opposite a gap
    gap_opens: int
    cigar: str
    score: int | float | None  # the next three are None in a complete search; `align` has this one alone
    bit_score: float | None
    evalue: float | None
    query_frame: int  # 1 to 3 or -1 to -3 on a translated side, else 0
    target_frame: int
    sequence: str | None  # the target's letters, in the query's direction; for motifs and PCR products
    primer_edits: tuple[int, int] | None  # of the forward and the reverse primer, for PCR products
    mapping_quality: int | None  # from 0 to 60, in a spliced search
    gene_strand: str | None  # likewise: the strand of the target that the introns' sites speak for, if any


class Count(NamedTuple):
    """How many hits a query has: `by_edits[d]` at distance d, for each d up to its k."""

    query: str
    by_edits: tuple[int, ...]

    @property
    def total(self) -> int:
        return sum(self.by_edits)


# Each column's element type, as a `struct` code; little-endian.
COLUMNS = {
    **{"query": "i", "target": "i", "strand": "b", "query_frame": "b", "target_frame": "b"},
    **{"query_start": "i", "query_end": "i", "query_length": "i"},
    **{"target_start": "q", "target_end": "q", "target_length": "q"},
    **{"matches": "i", "mismatches": "i", "gaps": "i", "gap_opens": "i", "forward_edits": "i"},
    **{"score": "i", "bit_score": "d", "evalue": "d", "mapping_quality": "B", "gene_strand": "b"},
}
NO_QUALITY = 255


def plain_number(score: float, decimals: int = 6) -> int | float:
    return int(score) if score == int(score) else round(score, decimals)


class FieldColumn(NamedTuple):
    """The values of a field that was asked for by name."""

    name: str
    type: str  # "integer" and "real" are in `numbers`; "text", "letters" and "list", as JSON, are in `texts`
    numbers: bytes  # int64 or double
    texts: list[str]
    optional: bool = False  # an empty text stands for no value

    @property
    def number_code(self) -> str | None:
        return {"integer": "q", "real": "d"}.get(self.type)

    def values(self) -> list[Any]:
        if self.number_code:
            return memoryview(self.numbers).cast(self.number_code).tolist()  # type: ignore[call-overload]
        if self.type == "list":
            return list(map(json.loads, self.texts))
        return [text or None for text in self.texts] if self.optional else self.texts


class HitColumns(NamedTuple):
    """A batch of hits as they cross the wire. The columns `query` and `target` point into the lists of names."""

    query_names: list[str]
    target_names: list[str]
    columns: dict[str, bytes]
    cigars: str  # each ends in a newline
    sequences: str  # likewise; empty where the search gives none
    fields: Sequence[FieldColumn] = ()

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        asked = sum(len(field.numbers) + sum(map(len, field.texts)) for field in self.fields)
        return asked + sum(map(len, [*self.columns.values(), self.cigars, self.sequences]))

    def records(self) -> Iterator[dict[str, Any]]:
        """For each hit, the fields that were asked for."""
        names = [field.name for field in self.fields]
        rows = zip(*(field.values() for field in self.fields), strict=True)
        return (dict(zip(names, row, strict=True)) for row in rows)

    def column(self, name: str) -> list[Any]:
        return memoryview(self.columns[name]).cast(COLUMNS[name]).tolist()  # type: ignore[call-overload]

    def hits(self) -> Iterator[Hit]:
        values = {name: self.column(name) for name in COLUMNS}
        absent = [None] * len(values["query"])
        values["query"] = [self.query_names[number] for number in values["query"]]
        values["target"] = [self.target_names[number] for number in values["target"]]
        values["strand"] = ["+" if strand > 0 else "-" for strand in values["strand"]]
        values["edits"] = [sum(pair) for pair in zip(values["mismatches"], values["gaps"], strict=True)]
        values["cigar"] = self.cigars.splitlines()
        values["sequence"] = self.sequences.splitlines() or absent
        values["primer_edits"] = [
            (forward, edits - forward) if forward >= 0 else None
            for forward, edits in zip(values["forward_edits"], values["edits"], strict=True)
        ]
        values["mapping_quality"] = [None if value == NO_QUALITY else value for value in values["mapping_quality"]]
        values["gene_strand"] = [(None, "+", "-")[strand] for strand in values["gene_strand"]]
        if absent and math.isnan(values["evalue"][0]):
            exact = [None if math.isnan(score) else plain_number(score) for score in values["bit_score"]]
            values["score"], values["bit_score"], values["evalue"] = exact, absent, absent
        return map(Hit._make, zip(*(values[name] for name in Hit._fields), strict=True))

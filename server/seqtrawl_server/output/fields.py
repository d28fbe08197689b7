"""What can be said of a hit. A new field is one row of FIELDS, and then `scripts/make-docs`.

`--columns`, jsonl, the DataFrame, the web page and the manual's list all read that table.
"""

import json
from collections.abc import Callable, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_server.output.columns import Column, Strings, abutting, blast_bit_score, blast_evalue, formatted, in_turn
from seqtrawl_server.output.exons import exon_batch, exon_spans, joined_exons
from seqtrawl_server.output.hit_batch import HitBatch
from seqtrawl_server.output.pairwise import drawing_of_each


class Type(StrEnum):
    INTEGER = "integer"  # computed as an array
    REAL = "real"  # likewise
    TEXT = "text"  # as Strings, which each format escapes
    LETTERS = "letters"  # as Strings that need no escaping
    LIST = "list"  # as Strings of JSON


class Field(NamedTuple):
    name: str
    type: Type
    help: str
    compute: Callable[[HitBatch], Column]
    verbs: tuple[str, ...] = ()  # the searches that have it; empty for all
    width: int = 0  # in the aligned table
    title: str = ""  # a shorter name, which a table's default columns use
    rounding: int | Callable[[float], str] | None = None  # of a real in tables: its decimals, or how to write it
    optional: bool = False  # an empty text stands for no value


def _stored(name: str, help: str, **more: Any) -> Field:
    """One that the engines give as it is."""
    return Field(name, Type.REAL if "rounding" in more else Type.INTEGER, help, lambda found: found.hits[name], **more)


def _edits(found: HitBatch) -> Array:
    return found.hits["mismatches"] + found.hits["gaps"]


def _length(found: HitBatch) -> Array:
    return found.hits["matches"] + _edits(found)


def _signs(strands: Array) -> Strings:
    return formatted(strands, ("", "+", "-").__getitem__)


def _score(found: HitBatch) -> Array:
    return found.hits["bit_score" if found.setup.options.verb == "align" else "score"]


def _row(found: HitBatch, side: int) -> Strings:
    """A translated `splice` counts bases, so its rows are its exons', in whole residues."""
    if not (found.setup.options.verb == "splice" and found.setup.translated):
        return found.shown_letters(side)
    exons, owners = exon_batch(found)
    bounds = exons.rows[1][owners.searchsorted(np.arange(found.hits.size + 1))]
    return abutting(exons.shown_letters(side).utf8, bounds)


def _lists(rows: Sequence[Any]) -> Strings:
    return in_turn([json.dumps(row, separators=(",", ":")) for row in rows])


def _exon_places(found: HitBatch) -> Strings:
    exons, owners = exon_batch(found)
    spans = exons.hits[["query_start", "query_end", "target_start", "target_end"]].tolist()
    bounds = owners.searchsorted(np.arange(found.hits.size + 1)).tolist()
    return _lists([spans[start:end] for start, end in pairwise(bounds)])


def _reverse_edits(found: HitBatch) -> Array:
    return _edits(found) - found.hits["forward_edits"]


_SCORED, _SPLICE, _PCR = ("search", "splice"), ("splice",), ("pcr",)
# fmt: off
FIELDS = {field.name: field for field in (
    Field("query", Type.TEXT, "The query's name",
          lambda found: formatted(found.hits["query"], found.queries.names.__getitem__)),
    Field("target", Type.TEXT, "The name of the record that was hit",
          lambda found: formatted(found.hits["target"], found.setup.index.names.get)),
    Field("description", Type.TEXT, "The rest of that record's header",
          lambda found: formatted(found.hits["target"], found.setup.index.descriptions.get), width=40),
    Field("strand", Type.LETTERS, "`+` or `-`", lambda found: _signs(found.hits["strand"])),
    Field("start", Type.INTEGER, "The first letter in the target, counted from 1",
          lambda found: found.hits["target_start"] + 1),
    Field("end", Type.INTEGER, "The last, likewise", lambda found: found.hits["target_end"]),
    Field("q_start", Type.INTEGER, "The first letter in the query, counted from 1",
          lambda found: found.hits["query_start"] + 1, width=7),
    Field("q_end", Type.INTEGER, "The last, likewise", lambda found: found.hits["query_end"], width=7),
    _stored("target_start", "The letters of the target before the hit: `start` less 1"),
    _stored("target_end", "The same as `end`"),
    _stored("query_start", "The letters of the query before the hit: `q_start` less 1"),
    _stored("query_end", "The same as `q_end`"),
    _stored("target_length", "The letters of the whole record"),
    _stored("query_length", "The letters of the whole query", title="q_length"),
    _stored("query_frame", "1 to 3 or -1 to -3 where the query is translated, else 0"),
    _stored("target_frame", "The same of the target"),
    Field("size", Type.INTEGER, "The letters of the target that the hit spans",
          lambda found: found.hits["target_end"] - found.hits["target_start"], width=6),
    Field("length", Type.INTEGER, "The alignment's columns", _length),
    _stored("matches", "Pairs of letters that match"),
    _stored("mismatches", "Pairs that do not"),
    _stored("gaps", "Letters opposite a gap"),
    _stored("gap_opens", "Runs of those"),
    Field("edits", Type.INTEGER, "Mismatches and gaps", _edits),
    Field("identity", Type.REAL, "Matches, in percent of the alignment's columns",
          lambda found: 100.0 * found.hits["matches"] / np.maximum(_length(found), 1), rounding=1),
    Field("cigar", Type.LETTERS, "The alignment, along the target's forward strand", lambda found: found.cigars,
          width=16),
    Field("score", Type.REAL, "The raw score, which only in `align` may have a fraction", _score,
          (*_SCORED, "align"), width=6),
    _stored("bit_score", "The score in bits", verbs=_SCORED, width=6, title="bits", rounding=blast_bit_score),
    _stored("evalue", "How many hits as good are expected by chance", verbs=_SCORED, width=9, rounding=blast_evalue),
    _stored("mapping_quality", "From 0 to 60: how much better this place is than the next", verbs=_SPLICE,
            title="quality"),
    Field("gene_strand", Type.LETTERS, "The strand that the introns' sites speak for, if any",
          lambda found: _signs(found.hits["gene_strand"]), _SPLICE, optional=True),
    Field("exons", Type.INTEGER, "The number of exons", lambda found: np.bincount(exon_spans(found)[0]), _SPLICE),
    Field("exon_spans", Type.LIST, "Each exon's or primer's `query_start`, `query_end`, `target_start`, `target_end`",
          _exon_places),
    _stored("forward_edits", "The edits of the forward primer", verbs=_PCR, title="fwd_edits"),
    Field("reverse_edits", Type.INTEGER, "Those of the reverse primer", _reverse_edits, _PCR, title="rev_edits"),
    Field("primer_edits", Type.LIST, "Both",
          lambda found: _lists(np.column_stack([found.hits["forward_edits"], _reverse_edits(found)]).tolist()), _PCR),
    Field("sequence", Type.LETTERS, "The target's letters in the query's direction; from `splice`, the exons' bases",
          lambda found: joined_exons(found) if found.setup.options.verb == "splice" else found.sequences, width=24),
    Field("query_row", Type.TEXT, "The query's row of the alignment, with `-` for a gap", lambda found: _row(found, 0)),
    Field("target_row", Type.TEXT, "The target's row, without introns", lambda found: _row(found, 1)),
    Field("drawing", Type.TEXT, "The hit as `pairwise` draws it", drawing_of_each),
)}
# fmt: on
_BY_TITLE = {field.title: field for field in FIELDS.values() if field.title}


def field_named(name: str) -> Field:
    return FIELDS.get(name) or _BY_TITLE[name]


def split_names(asked: Sequence[str], usual: Sequence[str]) -> list[str]:
    """Names may be parted by commas or spaces, and `std` stands for the usual ones."""
    words = " ".join(asked).replace(",", " ").split() or ["std"]
    return [name for word in words for name in (usual if word == "std" else [word])]


def chosen_fields(asked: Sequence[str], usual: Sequence[str], verb: str) -> dict[str, Field]:
    """By the names that they were asked under."""
    known = [field for field in FIELDS.values() if verb in (field.verbs or [verb])]
    names = split_names(asked, usual)
    for name in names:
        if (FIELDS.get(name) or _BY_TITLE.get(name)) not in known:
            listed = ", ".join(field.name for field in known)
            raise InputError(f"--columns: {verb} has no column {quoted(name)}; it has std, {listed}")
    return {name: field_named(name) for name in names}

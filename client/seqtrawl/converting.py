"""Hits as other libraries hold them. Those libraries are optional, and are imported only here, when called for."""

import importlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

from seqtrawl_common.alphabets import reverse_complement
from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.hits import COLUMNS, FieldColumn, Hit, HitColumns, plain_number

_SHOWN = ("query", "target", "strand", "target_start", "target_end", "edits", "score", "evalue")
_SIDES = ("target", "query")
FOR_BIOPYTHON = ("std", "exon_spans", "query_row", "target_row")


def optional(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SeqtrawlError(f"this needs {package}; install it with `pip install {package}`") from None


def in_columns(batches: Iterable[HitColumns], verb: str, names: Sequence[str]) -> dict[str, Any]:
    """The named fields, each as one numpy array. `std` stands for those of Hit that this kind of search fills."""
    if not names:
        return _usual_columns(batches, verb)
    held, table = list(batches), dict[str, Any]()
    asked = {parts[0].name: _joined(parts) for parts in zip(*(batch.fields for batch in held), strict=True)}
    for name in names:
        table |= _usual_columns(held, verb) if name == "std" else {name: asked[name] if asked else _joined([])}
    return table


def _joined(parts: Sequence[FieldColumn]) -> Any:
    import numpy as np

    if parts and (code := parts[-1].number_code):
        return np.frombuffer(bytearray().join(part.numbers for part in parts), f"<{code}")
    return np.fromiter((value for part in parts for value in part.values()), object)


def _usual_columns(batches: Iterable[HitColumns], verb: str) -> dict[str, Any]:
    import numpy as np

    packed = {name: bytearray() for name in COLUMNS}
    texts: dict[str, list[Any]] = {name: [np.empty(0, object)] for name in ("query", "target", "cigar", "sequence")}
    for batch in batches:
        for name, column in batch.columns.items():
            packed[name] += column
        for side, names in (("query", batch.query_names), ("target", batch.target_names)):
            texts[side].append(np.array(names, object)[np.frombuffer(batch.columns[side], np.int32)])
        texts["cigar"].append(np.array(batch.cigars.splitlines(), object))
        texts["sequence"].append(np.array(batch.sequences.splitlines(), object))
    found: dict[str, Any] = {name: np.frombuffer(packed[name], f"<{code}") for name, code in COLUMNS.items()}
    found |= {name: np.concatenate(parts) for name, parts in texts.items()}
    found |= {name: np.array([None, "+", "-"], object)[found[name]] for name in ("strand", "gene_strand")}
    found |= {"edits": found["mismatches"] + found["gaps"], "score": found["bit_score" if verb == "align" else "score"]}
    found["reverse_edits"] = found["edits"] - found["forward_edits"]
    scored, frames = ["score", "bit_score", "evalue"], ["query_frame", "target_frame"]
    extras = {"search": scored, "splice": [*scored, "mapping_quality", "gene_strand"], "align": ["score"]}
    extras |= {"motif": ["sequence"], "pcr": ["sequence", "forward_edits", "reverse_edits"]}
    return {name: found[name] for name in (*Hit._fields[: Hit._fields.index("score")], *frames, *extras.get(verb, ()))}


def _path(hit: dict[str, Any]) -> list[tuple[int, int]]:
    """The corners of a hit's CIGAR, in the target and in the query."""
    step = -1 if hit["strand"] == "-" else 1
    corners = [(hit["target_start"], hit["query_start" if step > 0 else "query_end"])]
    for size, kind in re.findall(r"(\d+)(\D)", hit["cigar"]):
        target, query = corners[-1]
        corners.append((target + int(size) * (kind != "I"), query + step * int(size) * (kind not in "DN")))
    return corners


def _known_target(hit: dict[str, Any], letters: bytes) -> dict[int, bytes]:
    """The letters of its row, by where they start on the forward strand. An intron's are not among them."""
    letters = reverse_complement(letters) if hit["strand"] == "-" else letters
    stretches, at, taken = {}, hit["target_start"], 0
    for size, kind in re.findall(r"(\d+)([MDN=X])", hit["cigar"]):
        if kind != "N":
            stretches[at], taken = letters[taken : taken + int(size)], taken + int(size)
        at += int(size)
    return stretches


def biopython_alignment(hit: dict[str, Any]) -> Any:
    """Untranslated, it has the hit's coordinates in sequences known only where they align."""
    align, records, seq = (optional(f"Bio.{module}", "biopython") for module in ("Align", "SeqRecord", "Seq"))
    import numpy as np

    rows = [hit.pop(f"{side}_row").encode() for side in _SIDES]
    hit["exons"] = hit.pop("exon_spans")
    if "query_frame" not in hit and hit["query_length"] and hit["target_end"] <= hit["target_length"]:
        target, query = (row.replace(b"-", b"") for row in rows)
        known = _known_target(hit, target), {hit["query_start"]: query} if query else {}
        sequences = [seq.Seq(one or None, hit[f"{side}_length"]) for one, side in zip(known, _SIDES, strict=True)]
        coordinates = np.array(_path(hit)).T
    else:
        letters, coordinates = align.Alignment.parse_printed_alignment(rows)
        sequences = list(map(seq.Seq, letters))
    named = [records.SeqRecord(one, id=hit[side], description="") for one, side in zip(sequences, _SIDES, strict=True)]
    alignment = align.Alignment(named, coordinates)
    alignment.annotations = hit
    if "score" in hit:
        alignment.score = hit["score"] = plain_number(hit["score"])
    return alignment


def html_table(hits: list[Hit], more: bool) -> str:
    from html import escape

    fields = [name for name in _SHOWN if any(getattr(hit, name) is not None for hit in hits)]
    rows = [
        [f"{value:.3g}" if isinstance(value := getattr(hit, name), float) else str(value) for name in fields]
        for hit in hits
    ]
    lines = [f"<tr>{''.join(f'<th>{name}</th>' for name in fields)}</tr>"]
    lines += [f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows]
    caption = f"The first {len(hits)} hits; iterate for all" if more else f"{len(hits)} hit{'s' * (len(hits) != 1)}"
    return f"<table><caption>{caption}</caption>{''.join(lines)}</table>"

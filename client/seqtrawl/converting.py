"""Hits as other libraries hold them. Those libraries are optional, and are imported only here, when called for."""

import importlib
import json
import re
from collections.abc import Iterable
from html import escape
from typing import Any

from seqtrawl_common.alphabets import reverse_complement
from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.hits import COLUMNS, Hit, HitColumns

_SHOWN = ("query", "target", "strand", "target_start", "target_end", "edits", "score", "evalue")
_SIDES = ("target", "query")
_ROW = re.compile(r"(?m)^  (query|target) +(\d+) (\S+) (\d+)$")


def optional(module: str, package: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SeqtrawlError(f"this needs {package}; install it with `pip install {package}`") from None


def in_columns(batches: Iterable[HitColumns], verb: str) -> dict[str, Any]:
    """The fields of Hit that this kind of search fills, each as one numpy array."""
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
        corners.append((target + int(size) * (kind != "I"), query + step * int(size) * (kind in "MI")))
    return corners


def _known_stretches(rows: list[tuple[str, ...]], turned: bool) -> dict[int, bytes]:
    """The letters of one side's drawn rows, by where they start on its forward strand."""
    stretches = {min(int(first), int(last)) - 1: row.replace("-", "").encode() for _, first, row, last in rows}
    return {start: reverse_complement(text) if turned else text for start, text in stretches.items()}


def biopython_alignment(line: bytes) -> Any:
    """From a drawn hit. Untranslated, it has the hit's coordinates in sequences known only where they align."""
    align, records, seq = (optional(f"Bio.{module}", "biopython") for module in ("Align", "SeqRecord", "Seq"))
    import numpy as np

    hit = json.loads(line)
    drawn = _ROW.findall(hit.pop("drawing"))
    if "query_frame" not in hit and hit["query_length"] and hit["target_end"] <= hit["target_length"]:
        coordinates, sequences = np.array(_path(hit)).T, []
        for side in _SIDES:
            rows = [row for row in drawn if row[0] == side and row[2].strip("-")]
            known = _known_stretches(rows, side == "target" and hit["strand"] == "-")
            sequences.append(seq.Seq(known or None, hit[f"{side}_length"]))
    else:
        printed = ["".join(row[2] for row in drawn if row[0] == side).encode() for side in _SIDES]
        letters, coordinates = align.Alignment.parse_printed_alignment(printed)
        sequences = list(map(seq.Seq, letters))
    named = [records.SeqRecord(one, id=hit[side], description="") for one, side in zip(sequences, _SIDES, strict=True)]
    alignment = align.Alignment(named, coordinates)
    alignment.annotations = hit
    if "score" in hit:
        alignment.score = hit["score"]
    return alignment


def html_table(hits: list[Hit], more: bool) -> str:
    fields = [name for name in _SHOWN if any(getattr(hit, name) is not None for hit in hits)]
    rows = [
        [f"{value:.3g}" if isinstance(value := getattr(hit, name), float) else str(value) for name in fields]
        for hit in hits
    ]
    lines = [f"<tr>{''.join(f'<th>{name}</th>' for name in fields)}</tr>"]
    lines += [f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows]
    caption = f"The first {len(hits)} hits; iterate for all" if more else f"{len(hits)} hit{'s' * (len(hits) != 1)}"
    return f"<table><caption>{caption}</caption>{''.join(lines)}</table>"

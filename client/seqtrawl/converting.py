"""Hits as other libraries hold them. Those libraries are optional, and are imported only here, when called for."""

import importlib
import json
import re
from collections.abc import Iterable
from html import escape
from typing import Any

from seqtrawl_common.errors import SeqtrawlError
from seqtrawl_common.hits import COLUMNS, Hit, HitColumns

_SHOWN = (
    "query",
    "target",
    "strand",
    "target_start",
    "target_end",
    "query_start",
    "query_end",
    "edits",
    "score",
    "evalue",
)
_ROW = re.compile(r"(?m)^  (query|target) +\d+ (\S+) \d+$")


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


def biopython_alignment(line: bytes) -> Any:
    """From a drawn hit. Untranslated, it has the hit's coordinates in sequences known only where they align."""
    align, records, seq = (optional(f"Bio.{module}", "biopython") for module in ("Align", "SeqRecord", "Seq"))
    import numpy as np

    hit, rows = json.loads(line), {"query": "", "target": ""}
    for side, letters in _ROW.findall(hit.pop("drawing")):
        rows[side] += letters
    placed = "query_frame" not in hit and hit["query_length"] and hit["target_end"] <= hit["target_length"]
    letters, coordinates = align.Alignment.parse_printed_alignment([rows["target"].encode(), rows["query"].encode()])
    sequences = [seq.Seq(text) for text in letters]
    if placed:
        minus = hit["strand"] == "-"
        target = str(sequences[0].reverse_complement() if minus else sequences[0])
        query_row, target_row = [hit["query_end" if minus else "query_start"]], [hit["target_start"]]
        known, start, done = {}, hit["target_start"], 0
        for size, kind in [*re.findall(r"(\d+)(\D)", hit["cigar"]), ("0", "N")]:
            if kind == "N":
                known[start], done = target[done : done + target_row[-1] - start], done + target_row[-1] - start
                start = target_row[-1] + int(size)
            query_row.append(query_row[-1] + int(size) * (kind in "MI") * (-1 if minus else 1))
            target_row.append(target_row[-1] + int(size) * (kind != "I"))
        coordinates = np.array([target_row[:-1], query_row[:-1]])
        known = {start: text for start, text in known.items() if text}
        sequences = [
            seq.Seq(known or None, hit["target_length"]),
            seq.Seq({hit["query_start"]: letters[1]}, hit["query_length"]),
        ]
    named = [
        records.SeqRecord(one, id=hit[side], description="")
        for one, side in zip(sequences, ("target", "query"), strict=True)
    ]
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

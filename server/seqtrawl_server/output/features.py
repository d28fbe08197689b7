"""Hits as features of the target, for genome browsers: BED and GFF3."""

from collections.abc import Iterator
from itertools import groupby
from urllib.parse import quote

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.jobs import Reply
from seqtrawl_server.kernels.hits import KIND_BITS, KIND_MASK
from seqtrawl_server.output.columns import (
    Column,
    listed,
)
from seqtrawl_server.output.exons import exon_batch, exon_spans
from seqtrawl_server.output.hit_batch import HitBatch
from seqtrawl_server.output.origins import crosses, cut_spans
from seqtrawl_server.output.templates import fill
from seqtrawl_server.output.writer import Writer

_BED = (
    "{target}\t{target_start}\t{target_end}\t{query}\t{per_mille}\t{strand}\t{target_start}\t{target_end}\t0\t"
    "{blocks}\t{sizes}\t{starts}\n"
)
_GAP_LETTERS = "MIDNMM"  # by operation


class Bed(Writer):
    def write(self, found: HitBatch) -> Iterator[bytes]:
        owners, starts, ends = exon_spans(found)
        if crosses(found).any():
            found, owners, starts, ends = cut_spans(found, owners, starts, ends)
        hits = found.hits
        bounds = np.searchsorted(owners, np.arange(hits.size + 1))
        columns: dict[str, Column] = {
            "per_mille": 1000 * hits["matches"].astype(int) // (hits["matches"] + hits["mismatches"] + hits["gaps"]),
            "blocks": np.diff(bounds),
            "sizes": listed(ends - starts, bounds),
            "starts": listed(starts - hits["target_start"][owners], bounds),
        }
        return fill(_BED, found, columns)


class Gff3(Writer):
    def heading(self) -> Iterator[Reply]:
        yield Reply(b"##gff-version 3\n")

    def write(self, found: HitBatch) -> Iterator[bytes]:
        yield _features(found)


def _escaped(name: str) -> str:
    return quote(name, safe=".:^*$@!+_?-|")


def _features(found: HitBatch) -> bytes:
    """A match for each hit, and under it a match_part for each exon."""
    (exons, owners), setup, lines = exon_batch(found), found.setup, []
    plain = "cDNA_match" if setup.options.verb == "splice" else "nucleotide_match"
    kind = plain if setup.aligned is DNA else "protein_match"
    for owner, numbers in groupby(range(owners.size), owners.__getitem__):
        hit = found.hits[owner]
        query, target = _escaped(found.queries.names[hit["query"]]), _escaped(setup.index.names.get(hit["target"]))
        places = (f"{hit[f'{side}_start'] + 1}-{hit[f'{side}_end']}" for side in ("query", "target"))
        name = f"{query}:{next(places)}@{target}:{next(places)}" + _strands(hit)
        identity = 100 * hit["matches"] / (hit["matches"] + hit["mismatches"] + hit["gaps"])
        scored = not np.isnan(hit["evalue"])
        facts = f"ID={name};Name={query};{_target(query, hit)};identity={identity:.1f}"
        lines.append(
            _line(target, kind, hit, hit["score"] if scored else ".", facts + f";evalue={hit['evalue']:.3g}" * scored)
        )
        for number in numbers:
            exon = exons.hits[number]
            operations = exons.operations[exon["cigar_start"] : exon["cigar_end"]][:: -1 if exons.turned[number] else 1]
            runs = groupby(operations.tolist(), lambda operation: _GAP_LETTERS[operation & KIND_MASK])
            gap = " ".join(f"{letter}{sum(operation >> KIND_BITS for operation in run)}" for letter, run in runs)
            lines.append(_line(target, "match_part", exon, ".", f"Parent={name};{_target(query, exon)};Gap={gap}"))
    return "".join(lines).encode()


def _strands(hit: np.void) -> str:
    """The target's, and the query's where that is translated."""
    target = -1 if hit["query_frame"] < 0 else 1
    return "+-"[int(hit["strand"] * target < 0)] + ("+-"[target < 0] if hit["query_frame"] else "")


def _target(query: str, hit: np.void) -> str:
    return f"Target={query} {hit['query_start'] + 1} {hit['query_end']} {_strands(hit)[1:]}".rstrip()


def _line(target: str, kind: str, hit: np.void, score: object, attributes: str) -> str:
    place = f"{hit['target_start'] + 1}\t{hit['target_end']}"
    return f"{target}\tseqtrawl\t{kind}\t{place}\t{score}\t{_strands(hit)[0]}\t.\t{attributes}\n"

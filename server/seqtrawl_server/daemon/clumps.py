"""Hits as gfServer's clumps of seeds."""

import os
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.jobs import Job, Queries
from seqtrawl_common.options import PcrOptions, QueryOptions, SpliceOptions
from seqtrawl_server.daemon.gate import Gate, Request
from seqtrawl_server.service.database import IndexBackend

TILE, _DNA_TILE = 4, 11
_MOST_TILES = 3000  # their text has a 16-bit length
# A client asks for at least this many exact bases at a primer's 3' end, and checks the rest itself.
_PRIMER_END = 12
_LONGEST_PRODUCT, _LONGEST_LINE = 10_000_000, 255
_Hit = dict[str, Any]


def _blocks(hit: _Hit, unit: int) -> Iterator[tuple[int, int, str, str]]:
    """A translated hit's stretches without gaps: where each starts along either side's strand, and its two rows."""
    columns = zip(hit["query_row"], hit["target_row"], strict=True)
    for in_query, query_end, target_start, target_end in hit["exon_spans"]:
        in_target = hit["target_length"] - target_end if hit["target_frame"] < 0 else target_start
        exon, residues = [], (query_end - in_query) // unit
        while residues:
            exon.append(next(columns))
            residues -= exon[-1][0] != "-"
        for gapped, run in groupby(exon, lambda pair: "-" in pair):
            query, target = ("".join(row).replace("-", "") for row in zip(*run, strict=True))
            if not gapped:
                yield in_query, in_target, query, target
            in_query, in_target = in_query + unit * len(query), in_target + 3 * len(target)


class Clumps:
    """For one request. The client filters what it aligns, so these searches filter little."""

    def __init__(self, database: IndexBackend, gate: Gate, ticket: Request) -> None:
        self.database, self.gate, self.ticket, sources = database, gate, ticket, database.index.sources
        # A client opens these in its own folder. A genome indexed from another format needs a 2bit file named after it.
        self.names = [name if name.endswith(".2bit") else f"{database.index.name}.2bit" for _, name in sources]
        self.firsts, self.files = [first for first, _ in sources], list(dict.fromkeys(self.names))

    def untranslated(self, bases: bytes) -> Iterator[str]:
        for hit in self._hits(SpliceOptions(type="dna", strand="plus", min_identity=0, evalue=10), bases):
            place = hit["query_start"], hit["query_end"], self._name(hit), hit["target_start"], hit["target_end"]
            yield self._line(*place, hit["matches"] // _DNA_TILE + 1)

    def translated(self, letters: bytes, type: str) -> Iterator[tuple[str, str]]:
        """For each block, its line and its tiles. They count residues of a frame, along the target's strand."""
        options = SpliceOptions(type=type, min_identity=0, evalue=10)
        if type == "dna":
            options = SpliceOptions(type=type, min_identity=0, evalue=10, translate=True, strand="plus")
        unit = 3 if type == "dna" else 1
        for hit in self._hits(options, letters, fields=("exon_spans", "query_row", "target_row")):
            for query_start, target_start, query, target in _blocks(hit, unit):
                first, query_frame = divmod(query_start, unit)
                origin, target_frame = divmod(target_start, 3)
                exact = [at for at in range(len(query) - TILE + 1) if query[at : at + TILE] == target[at : at + TILE]]
                if tiles := exact[:: len(exact) // _MOST_TILES + 1]:
                    low, high = tiles[0], tiles[-1] + TILE
                    frames = [query_frame, target_frame] if type == "dna" else [target_frame]
                    place = first + low, first + high, self._name(hit), origin + low, origin + high
                    yield (
                        self._line(*place, len(tiles), "+-"[hit["target_frame"] < 0], *frames),
                        "".join(f" {first + at} {origin + at}" for at in tiles),
                    )

    def products(self, forward: str, reverse: str, longest: int) -> Iterator[str]:
        options = PcrOptions(max_size=min(max(longest, 1), _LONGEST_PRODUCT))
        for hit in self._hits(options, forward[-_PRIMER_END:].encode(), reverse[-_PRIMER_END:].encode()):
            if hit["query"] != "query":  # the protocol cannot mark one primer's product with itself
                continue
            primers = (forward, reverse) if hit["strand"] == "+" else (reverse, forward)
            left, right = (max(len(primer) - _PRIMER_END, 0) for primer in primers)
            start, end = max(hit["target_start"] - left, 0), min(hit["target_end"] + right, hit["target_length"])
            yield self._line(self._name(hit), start, end, hit["strand"])

    def _hits(self, options: QueryOptions, letters: bytes, *reverse: bytes, fields: Sequence[str] = ()) -> list[_Hit]:
        queries, hits = Queries(["query"], [letters], reverse_primers=reverse), list[_Hit]()
        job = Job(options, columns=("std", *fields))
        for reply in self.gate.run(self.ticket, self.database, job, iter([queries]), here=True):
            hits += reply.hits.records() if reply.hits else ()
            for notice in reply.notices:
                if notice.kind == "refused":
                    raise InputError(notice.message)
        return hits

    def _name(self, hit: _Hit) -> str:
        return f"{self.names[bisect_right(self.firsts, self.database.index.find(hit['target'])) - 1]}:{hit['target']}"

    @staticmethod
    def _line(*fields: object) -> str:
        line = "\t".join(map(str, fields))
        if len(os.fsencode(line)) > _LONGEST_LINE or " " in line:
            raise InputError(f"a name is too long for this protocol, or has a space: {quoted(line)}")
        return line

"""Hits as gfServer's clumps of seeds."""

import os
from bisect import bisect_right
from collections.abc import Iterator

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


class Clumps:
    """For one request. The client filters what it aligns, so these searches filter little."""

    def __init__(self, database: IndexBackend, gate: Gate, ticket: Request) -> None:
        self.database, self.gate, self.ticket, sources = database, gate, ticket, database.index.sources
        # A client opens these in its own folder. A genome indexed from another format needs a 2bit file named after it.
        self.names = [name if name.endswith(".2bit") else f"{database.index.name}.2bit" for _, name in sources]
        self.firsts, self.files = [first for first, _ in sources], list(dict.fromkeys(self.names))

    def untranslated(self, bases: bytes) -> Iterator[str]:
        for row in self._rows(SpliceOptions(type="dna", strand="plus", min_identity=0, evalue=10), "paf", bases):
            yield self._line(row[2], row[3], self._name(row[5]), row[7], row[8], int(row[9]) // _DNA_TILE + 1)

    def translated(self, letters: bytes, type: str) -> Iterator[tuple[str, str]]:
        """For each block, its line and its tiles. They count residues of a frame, along the target's strand."""
        options = SpliceOptions(type=type, min_identity=0, evalue=10)
        if type == "dna":
            options = SpliceOptions(type=type, min_identity=0, evalue=10, translate=True, strand="plus")
        unit = 3 if type == "dna" else 1
        for row in self._rows(options, "pslx", letters):
            for query_start, target_start, query, target in zip(
                *(cell.split(",")[:-1] for cell in row[19:]), strict=True
            ):
                (first, query_frame) = divmod(int(query_start), unit)
                (origin, target_frame) = divmod(int(target_start), 3)
                exact = [at for at in range(len(query) - TILE + 1) if query[at : at + TILE] == target[at : at + TILE]]
                if tiles := exact[:: len(exact) // _MOST_TILES + 1]:
                    low, high = tiles[0], tiles[-1] + TILE
                    frames = [query_frame, target_frame] if type == "dna" else [target_frame]
                    place = first + low, first + high, self._name(row[13]), origin + low, origin + high
                    yield (
                        self._line(*place, len(tiles), row[8][1], *frames),
                        "".join(f" {first + at} {origin + at}" for at in tiles),
                    )

    def products(self, forward: str, reverse: str, longest: int) -> Iterator[str]:
        options = PcrOptions(max_size=min(max(longest, 1), _LONGEST_PRODUCT))
        for row in self._rows(options, "paf", forward[-_PRIMER_END:].encode(), reverse[-_PRIMER_END:].encode()):
            if row[0] != "query":  # the protocol cannot mark one primer's product with itself
                continue
            left, right = (
                max(len(primer) - _PRIMER_END, 0) for primer in (forward, reverse)[:: 1 if row[4] == "+" else -1]
            )
            start, end = max(int(row[7]) - left, 0), min(int(row[8]) + right, int(row[6]))
            yield self._line(self._name(row[5]), start, end, row[4])

    def _rows(self, options: QueryOptions, format: str, letters: bytes, *reverse: bytes) -> list[list[str]]:
        queries, text = Queries(["query"], [letters], reverse_primers=reverse), bytearray()
        for reply in self.gate.run(self.ticket, self.database, Job(options, format), iter([queries]), here=True):
            text += reply.text
            for notice in reply.notices:
                if notice.kind == "refused":
                    raise InputError(notice.message)
        return [line.split("\t") for line in text.decode().split("\n")[:-1]]

    def _name(self, record: str) -> str:
        return f"{self.names[bisect_right(self.firsts, self.database.index.find(record)) - 1]}:{record}"

    @staticmethod
    def _line(*fields: object) -> str:
        line = "\t".join(map(str, fields))
        if len(os.fsencode(line)) > _LONGEST_LINE or " " in line:
            raise InputError(f"a name is too long for this protocol, or has a space: {quoted(line)}")
        return line

"""The letters of the hits, as FASTA."""

from collections.abc import Iterator

from seqtrawl_server.output.hit_batch import HitBatch
from seqtrawl_server.output.templates import fill
from seqtrawl_server.output.writer import Writer


class Fasta(Writer):
    def write(self, found: HitBatch) -> Iterator[bytes]:
        return fill(">{target}:{start}-{end}({strand}) query={query} edits={edits}\n{sequence}\n", found)

"""minimap2's PAF."""

from collections.abc import Iterator

import numpy as np

from seqtrawl_common.hits import plain_number
from seqtrawl_server.output.columns import Strings, formatted
from seqtrawl_server.output.hit_batch import HitBatch
from seqtrawl_server.output.templates import fill
from seqtrawl_server.output.writer import Writer

_LINE = (
    "{query}\t{query_length}\t{query_start}\t{query_end}\t{strand}\t{target}\t{target_length}\t{target_start}\t"
    "{target_end}\t{matches}\t{length}\t{mapping_quality}\tNM:i:{edits}"
)
_TAGS = {"align": "\t{score_tag}", "search": "\tAS:i:{score}", "splice": "\tAS:i:{score}\ttp:A:{role}{gene_tag}"}


def score_tags(found: HitBatch) -> Strings:
    """Of `align`, whose scores may have fractions."""
    return formatted(found.hits["bit_score"], lambda score: f"AS:{'f' if score % 1 else 'i'}:{plain_number(score)}")


def _roles(found: HitBatch) -> Strings:
    """A hit is primary if no better one has the same part of the query."""
    first = np.diff(found.neighbours["query"], prepend=-1)[found.first : found.first + found.hits.size] > 0
    return formatted(first | (found.hits["mapping_quality"] > 0), "SP".__getitem__)


def _gene_tags(found: HitBatch) -> Strings:
    return formatted(found.hits["gene_strand"] * found.hits["strand"], ("", "\tts:A:+", "\tts:A:-").__getitem__)


class Paf(Writer):
    def write(self, found: HitBatch) -> Iterator[bytes]:
        line = _LINE + _TAGS.get(self.verb, "") + "\tcg:Z:{cigar}\n"
        return fill(line, found, {"score_tag": score_tags, "role": _roles, "gene_tag": _gene_tags})

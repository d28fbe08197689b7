"""SAM, with a record for each query that has no hit."""

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from seqtrawl_common.alphabets import DNA, reverse_complement
from seqtrawl_common.hits import NO_QUALITY
from seqtrawl_common.jobs import Reply
from seqtrawl_common.options import ScoringOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.queries import Batch
from seqtrawl_server.engines.results import Results
from seqtrawl_server.output.page import Page, Subject, pages
from seqtrawl_server.output.templates import fill, formatted, numbered

_UNMAPPED, _REVERSE, _SECONDARY, _SUPPLEMENTARY = 4, 16, 256, 2048
_LONGEST_NAME = 254
_RECORDS_A_PART = 10_000
_LINE = (
    "{query}\t{flag}\t{target}\t{target_first}\t{mapping_quality}\t{left}{cigar}{right}\t*\t0\t0\t{bases}\t*\t"
    "NM:i:{edits}"
)


def heading(index: Index) -> Iterator[bytes]:
    yield b"@HD\tVN:1.6\tSO:unsorted\tGO:query\n"
    circular = set(index.circular.tolist())
    for first in range(0, index.record_count, _RECORDS_A_PART):
        yield b"".join(
            b"@SQ\tSN:%s\tLN:%d%s\n" % (index.names.raw(record), length, b"\tTP:circular" * (record in circular))
            for record, length in enumerate(index.lengths[first : first + _RECORDS_A_PART].tolist(), first)
        )
    yield f"@PG\tID:seqtrawl\tPN:seqtrawl\tVN:{version('seqtrawl')}\n".encode()


def replies(subject: Subject, batch: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
    # A longer name, or one with '@', is not SAM; at the start of a line it would pass for a heading.
    names = [name.replace("@", "_").encode()[:_LONGEST_NAME].decode(errors="ignore") for name in batch.names]
    bases, offsets, refused = DNA.decode(batch.codes.tobytes()).replace(b"X", b"N"), batch.offsets.tolist(), set()
    strands, answered = bases + reverse_complement(bases) + b"*", -1

    def unmapped(after: int, before: int) -> bytes:
        return b"".join(
            b"%s\t%d\t*\t0\t0\t*\t*\t0\t0\t%s\t*\n"
            % (names[query].encode(), _UNMAPPED, bases[offsets[query] : offsets[query + 1]])
            for query in range(after + 1, before)
            if batch.names[query] not in refused
        )

    for results in parts:
        yield Reply(notices=results.notices)
        refused |= {notice.query for notice in results.notices if notice.kind == "refused"}
        for page in pages(subject, batch._replace(names=names), results):
            queries = page.hits["query"]
            previous = np.concatenate([[answered], queries[:-1]])
            text, pieces, done = b"".join(_mapped(page, strands, queries != previous)), [], 0
            starts = np.concatenate([[0], np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1])
            for line in np.flatnonzero(queries > previous + 1).tolist():
                pieces += [text[done : starts[line]], unmapped(previous[line], queries[line])]
                done = starts[line]
            yield Reply(b"".join([*pieces, text[done:]]))
            answered = queries[-1]
    yield Reply(unmapped(answered, len(names)))


def _mapped(page: Page, strands: bytes, primary: np.ndarray) -> Iterator[bytes]:
    """`strands` is the batch's bases, their reverse complement, and '*'."""
    hits, minus, star = page.hits, page.hits["strand"] < 0, len(strands) - 1
    secondary = ~primary & np.isin(hits["mapping_quality"], (0, NO_QUALITY))
    flags = _REVERSE * minus + _SECONDARY * secondary + _SUPPLEMENTARY * (~primary & ~secondary)
    before, after = hits["query_start"], hits["query_length"] - hits["query_end"]
    starts = np.where(minus, star - page.batch.offsets[hits["query"] + 1], page.batch.offsets[hits["query"]])
    starts, lengths = np.where(secondary, star, starts), np.where(secondary, 1, hits["query_length"])
    columns = {
        "flag": numbered(flags),
        "left": formatted(np.where(minus, after, before), _clip),
        "right": formatted(np.where(minus, before, after), _clip),
        "bases": (np.frombuffer(strands, np.uint8), starts, starts + lengths),
        "gene": formatted(hits["gene_strand"], lambda strand: ("", "\tXS:A:+", "\tXS:A:-")[strand]),
    }
    options = page.subject.options
    score = "\t{score_tag}" if options.verb == "align" else "\tAS:i:{score}" * isinstance(options, ScoringOptions)
    return fill(_LINE + score + "{gene}\n", page, columns)


def _clip(bases: int) -> str:
    return f"{bases}S" if bases else ""

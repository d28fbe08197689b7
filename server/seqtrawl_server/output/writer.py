"""Each format's layout, and the choice between them."""

import importlib
import re
import tempfile
from collections.abc import Iterator
from types import ModuleType

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.formats import DOT_PLOT, FORMATS
from seqtrawl_common.hits import COLUMNS, HitColumns
from seqtrawl_common.jobs import Job, Reply
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.output import features, psl
from seqtrawl_server.output.counts import COUNT_FORMATS
from seqtrawl_server.output.delimited import SEPARATORS, cell, cells, row
from seqtrawl_server.output.exons import exon_page
from seqtrawl_server.output.hit_batch import Page, Subject, pages
from seqtrawl_server.output.pairwise import draw
from seqtrawl_server.output.templates import fill, formatted

_PAF = (
    "{query}\t{query_length}\t{query_start}\t{query_end}\t{strand}\t{target}\t{target_length}\t{target_start}\t"
    "{target_end}\t{matches}\t{columns}\t{mapping_quality}\tNM:i:{edits}"
)
_JSON_NUMBERS = (
    "query_start query_end query_length target_start target_end target_length edits matches mismatches gaps gap_opens"
)
_JSON_SCORES = ',"score":{score},"bit_score":{json_bit_score},"evalue":{json_evalue}'
_JSON_EXTRAS = {
    "search": _JSON_SCORES,
    "splice": _JSON_SCORES + ',"mapping_quality":{mapping_quality},"gene_strand":{json_gene}',
    "align": ',"score":{exact_score}',
    "motif": ',"sequence":"{sequence}"',
    "pcr": ',"sequence":"{sequence}","primer_edits":[{forward_edits},{reverse_edits}]',
}
_PAF_EXTRAS = {
    "align": "\t{score_tag}",
    "search": "\tAS:i:{score}",
    "splice": "\tAS:i:{score}\ttp:A:{paf_role}{paf_gene}",
}
# A table's last columns, by search: title, field, width.
_TABLE_EXTRAS = {
    "match": [("edits", "edits", ">5"), ("cigar", "cigar", "")],
    "overlap": [("q_start", "query_first", ">7"), ("q_end", "query_end", ">7"), ("edits", "edits", ">5")],
    "align": [
        *[("q_start", "query_first", ">7"), ("q_end", "query_end", ">7"), ("identity", "identity", ">8")],
        *[("score", "exact_score", ">8"), ("cigar", "cigar", "")],
    ],
    "motif": [("edits", "edits", ">5"), ("sequence", "sequence", "")],
    "pcr": [
        ("size", "size", ">6"),
        ("fwd_edits", "forward_edits", ">9"),
        ("rev_edits", "reverse_edits", ">9"),
        ("sequence", "sequence", ""),
    ],
    "search": [
        *[("q_start", "query_first", ">7"), ("q_end", "query_end", ">7"), ("identity", "identity", ">8")],
        *[("bits", "bitscore", ">6"), ("evalue", "evalue", ">9")],
    ],
    "splice": [
        *[("q_start", "query_first", ">7"), ("q_end", "query_end", ">7"), ("q_length", "query_length", ">8")],
        *[("identity", "identity", ">8"), ("exons", "exons", ">5"), ("score", "score", ">6")],
        ("quality", "mapping_quality", ">7"),
    ],
}
_WIDEST_NAME = 48
_SPOOL_BYTES = 1 << 24


def _imported(name: str) -> ModuleType:
    """On demand, since these bring the scoring tables or the package's metadata with them."""
    return importlib.import_module(f"seqtrawl_server.output.{name}")


def check_format(job: Job) -> None:
    formats = (*FORMATS, DOT_PLOT) if job.options.verb == "align" else FORMATS
    if job.format is not None and job.format not in formats:
        raise InputError(f"--format is one of {', '.join(formats)}, not {quoted(job.format)}")
    if job.count and job.format not in (None, *COUNT_FORMATS):
        raise InputError(f"--count writes a table, tsv, csv or jsonl, not {job.format}")
    if job.read_group and job.format != "sam":
        raise InputError("--read-group is for --format sam")
    if job.columns and job.format not in ("blast6", "blast7"):
        raise InputError("--columns is for --format blast6 and blast7")


def _check_fit(subject: Subject, format: str | None) -> None:
    if format in ("psl", "pslx", "sam") and subject.options.verb == "motif":
        raise InputError(f"{format} aligns a query's letters, and a pattern has none; use bed, gff3 or paf")
    if format == "sam" and subject.aligned is not DNA:
        raise InputError("sam is for DNA against DNA, and this search compares proteins; use gff3, paf or blast6")
    if format in ("psl", "pslx") and subject.translated and subject.index.alphabet is not DNA:
        raise InputError(f"{format} has no form for DNA against a database of proteins; use gff3, paf or blast6")


def name_width(names: list[str]) -> int:
    return min(max(len("query"), *map(len, names)), _WIDEST_NAME)


class Writer:
    """Turns the pages of one job into replies. `query_width` is for the table's first column."""

    def __init__(self, subject: Subject, job: Job, query_width: int) -> None:
        self.subject, self.job, self.query_width = subject, job, query_width
        self.template = self._template()
        _check_fit(subject, job.format)

    def heading(self) -> Iterator[Reply]:
        if self.job.format == "sam":
            yield from _imported("sam").heading(self.subject.index, self.job.read_group)
        elif self.job.format == "gff3":
            yield Reply(features.GFF_HEADING)
        elif self.job.format == "table":
            yield Reply(("  ".join(f"{title:{width}}" for title, _, width in self._table_columns()) + "\n").encode())
        elif self.job.format in SEPARATORS:
            yield Reply(row([title for title, _, _ in self._table_columns()], self.job.format).encode())

    def replies(self, batch: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
        if self.job.format in SEPARATORS:
            batch = batch._replace(names=cells(batch.names, self.job.format))
        if self.job.format == "blast7":
            yield from self._commented(batch, parts)
            return
        if self.job.format == "sam":
            yield from _imported("sam").replies(self.subject, batch, parts, self.job.read_group)
            return
        for results in parts:
            yield Reply(notices=results.notices, profiles=results.profiles)
            yield from self._write(batch, results)

    def _write(self, batch: Batch, results: Results) -> Iterator[Reply]:
        for page in pages(self.subject, batch, results):
            if self.job.format is None:
                yield Reply(hits=_columns(page))
            elif self.job.format == "pairwise":
                yield Reply(draw(page))
            elif self.job.format in ("psl", "pslx"):
                yield from map(Reply, psl.write(page, with_letters=self.job.format == "pslx"))
            elif self.job.format == "bed":
                yield from map(Reply, features.bed(page))
            elif self.job.format == "gff3":
                yield Reply(features.gff3(page))
            elif self.job.format in SEPARATORS:
                targets = formatted(page.hits["target"], self._target_cell)
                yield from map(Reply, fill(self.template, page, {"target": targets}))
            else:
                if self.job.format.startswith("blast") and self.job.options.verb not in ("search", "align"):
                    page = exon_page(page)[0] if self.job.options.verb == "splice" else page
                    _imported("blast").score_alone(page)
                yield from map(Reply, fill(self.template, page))

    def _target_cell(self, record: int) -> str:
        return cell(self.subject.index.names.get(record), str(self.job.format))

    def _commented(self, batch: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
        """blast7 states the number of a query's hits above them, so they wait in a file until it is known."""
        done = found = 0
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:

            def finish_until(query: int) -> Iterator[Reply]:
                nonlocal done, found
                while done < query:
                    if found or done not in batch.implied:
                        yield Reply(_imported("blast").comments(self.subject, batch, done, found, self.job.columns))
                    spool.seek(0)
                    yield from map(Reply, iter(lambda: spool.read(1 << 20), b""))
                    spool.seek(0)
                    spool.truncate()
                    done, found = done + 1, 0

            for results in parts:
                yield Reply(notices=results.notices, profiles=results.profiles)
                queries, firsts = np.unique(results.hits["query"], return_index=True)
                for query, hits in zip(queries, np.split(results.hits, firsts[1:]), strict=False):
                    yield from finish_until(query)
                    for reply in self._write(batch, results._replace(hits=hits)):
                        spool.write(reply.text)
                        found += reply.text.count(b"\n")
            yield from finish_until(len(batch.names))

    def _template(self) -> str:
        verb, translated = self.job.options.verb, self.subject.translated
        if self.job.format == "table":
            return "  ".join(f"{{{field}:{width}}}" for _, field, width in self._table_columns()) + "\n"
        if self.job.format in SEPARATORS:
            return SEPARATORS[self.job.format].join(f"{{{field}}}" for _, field, _ in self._table_columns()) + "\n"
        if self.job.format == "paf":
            return _PAF + _PAF_EXTRAS.get(verb, "") + "\tcg:Z:{cigar}\n"
        if self.job.format == "jsonl":
            numbers = _JSON_NUMBERS + (" query_frame target_frame" if translated else "")
            return (
                '{{"query":"{json_query}","target":"{json_target}","strand":"{strand}"'
                + re.sub(r" ?(\w+)", r',"\1":{\1}', numbers)
                + ',"cigar":"{cigar}"'
                + _JSON_EXTRAS.get(verb, "")
                + ',"exons":{json_exons},"drawing":{json_drawing}' * self.job.drawn
                + "}}\n"
            )
        if self.job.format == "fasta":
            letters = "{joined_exons}" if verb == "splice" else "{sequence}"
            return ">{target}:{target_first}-{target_end}({strand}) query={query} edits={edits}\n" + letters + "\n"
        line = _imported("blast").row_template(self.job.columns) if self.job.format in ("blast6", "blast7") else ""
        return re.sub("{(bit)?score}", "{exact_score}", line) if verb == "align" else line

    def _table_columns(self) -> list[tuple[str, str, str]]:
        index = self.subject.index
        target_width = min(max(len("target"), index.longest_name), _WIDEST_NAME)
        position = f">{max(len('start'), len(str(index.longest_record)))}"
        return [
            *[("query", "query", f"<{self.query_width}"), ("target", "target", f"<{target_width}")],
            *([("strand", "strand", ">6")] if index.alphabet is DNA or self.subject.translated else []),
            *[("start", "target_first", position), ("end", "target_end", position)],
            *_TABLE_EXTRAS[self.job.options.verb],
        ]


def _columns(page: Page) -> HitColumns:
    hits, names = page.hits, page.subject.index.names
    targets = np.array(sorted(set(hits["target"].tolist())))  # a page is small, and np.unique slow to start
    which = targets.searchsorted(hits["target"])
    first, last = hits["query"][0], hits["query"][-1]
    columns = {name: hits[name].tobytes() for name in COLUMNS}
    columns |= {"query": (hits["query"] - first).tobytes(), "target": which.astype("<i4").tobytes()}
    sequences = b"".join(fill("{sequence}\n", page)).decode() if page.subject.options.verb in ("motif", "pcr") else ""
    cigars = b"".join(fill("{cigar}\n", page)).decode()
    return HitColumns(
        list(page.batch.names[first : last + 1]), list(map(names.get, targets)), columns, cigars, sequences
    )

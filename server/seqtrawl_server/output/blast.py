"""BLAST's tables: its column names, and the comment lines of blast7."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from itertools import groupby

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.jobs import Job, Reply
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.search.evalues import DatabaseSize, assign_evalues
from seqtrawl_server.output.columns import (
    Column,
    Strings,
    formatted,
    in_turn,
)
from seqtrawl_server.output.exons import exon_batch
from seqtrawl_server.output.fields import FIELDS, split_names
from seqtrawl_server.output.hit_batch import HitBatch, Setup, hit_batches
from seqtrawl_server.output.templates import Computed, Decimals, fill, shown
from seqtrawl_server.output.writer import Writer
from seqtrawl_server.scoring.schemes import scheme_for

_STANDARD = "qaccver saccver pident length mismatch gapopen qstart qend sstart send evalue bitscore"
_SPOOL_BYTES = 1 << 24


class Tabular(Writer):
    def __init__(self, setup: Setup, job: Job, first_names: Iterable[str]) -> None:
        super().__init__(setup, job, first_names)
        self.names = split_names(job.columns, _STANDARD.split())
        for name in self.names:
            if name not in _COLUMNS:
                raise InputError(f"--columns: there is no column {quoted(name)}; there are std, {', '.join(_COLUMNS)}")
        sources = {name: _COLUMNS[name][1] for name in self.names}
        self.own = {name: source for name, source in sources.items() if callable(source)}
        self.template = "\t".join(f"{{{name if name in self.own else sources[name]}}}" for name in self.names) + "\n"

    def write(self, found: HitBatch) -> Iterator[bytes]:
        if self.verb not in ("search", "align"):
            found = exon_batch(found)[0] if self.verb == "splice" else found
            _score_alone(found)
        return fill(self.template, found, self.own)


class Commented(Tabular):
    def replies(self, queries: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
        """The number of a query's rows stands above them, so they wait in a file until it is known."""
        done = rows = 0
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:

            def finish_until(query: int) -> Iterator[Reply]:
                nonlocal done, rows
                while done < query:
                    if rows or done not in queries.implied:
                        yield Reply(_comments(self.setup, queries, done, rows, self.names))
                    spool.seek(0)
                    yield from map(Reply, iter(lambda: spool.read(1 << 20), b""))
                    spool.seek(0)
                    spool.truncate()
                    done, rows = done + 1, 0

            for results in parts:
                yield Reply(notices=results.notices, profiles=results.profiles)
                numbers, firsts = np.unique(results.hits["query"], return_index=True)
                for query, hits in zip(numbers, np.split(results.hits, firsts[1:]), strict=False):
                    yield from finish_until(query)
                    for found in hit_batches(self.setup, queries, results._replace(hits=hits)):
                        for text in self.write(found):
                            spool.write(text)
                            rows += text.count(b"\n")
            yield from finish_until(len(queries.names))


def _comments(setup: Setup, batch: Batch, query: int, hits: int, names: Sequence[str]) -> bytes:
    """What blast7 puts above a query's rows. Parsers tell the program by the first word."""
    query_is_dna, target_is_dna = batch.alphabet is DNA, setup.index.alphabet is DNA
    program = (
        "BLASTN"
        if setup.aligned is DNA
        else "T" * target_is_dna + "BLAST" + ("X" if query_is_dna else "PN"[target_is_dna])
    )
    lines = [
        f"{program} seqtrawl-{version('seqtrawl')}",
        f"Query: {batch.names[query]}",
        f"Database: {quoted(setup.index.name, 255)[1:-1]}",
    ]
    lines += [f"Fields: {', '.join(_COLUMNS[name][0] for name in names)}"] if hits else []
    return "".join(f"# {line}\n" for line in [*lines, f"{hits} hits found"]).encode()


def _score_alone(found: HitBatch) -> None:
    """Give the hits of a complete search, or exons, the score and E-value that their alignments have."""
    hits, (rows, offsets), setup = found.hits, found.rows, found.setup
    scheme, index = scheme_for(setup.aligned, setup.scoring), setup.index
    columns = np.where((rows == GAP).any(axis=0), -scheme.costs.extend, scheme.matrix[rows[0], rows[1]])
    hits["score"] = np.add.reduceat(columns, offsets[:-1], dtype=np.int64) - scheme.costs.open * hits["gap_opens"]
    assign_evalues(
        scheme.statistics, DatabaseSize(index.letters // (3 if setup.translated else 1), index.record_count), hits
    )


def _end(side: str, last: bool, found: HitBatch) -> Array:
    """1-based, and reversed on the minus strand."""
    hits = found.hits
    backwards = hits[f"{side}_frame"] < 0
    if side == "target":
        backwards |= (hits["strand"] < 0) & (hits["query_frame"] == 0)
    return np.where(backwards != last, hits[f"{side}_end"], hits[f"{side}_start"] + 1)


def _bit_scores(found: HitBatch) -> Column | Decimals:
    return shown("score" if found.setup.options.verb == "align" else "bit_score", found)


def _traceback_operations(found: HitBatch) -> Iterator[str]:
    (upper, starts, ends), lower = found.shown_letters(0), found.shown_letters(1).utf8
    upper_text, lower_text = upper.tobytes().decode(), lower.tobytes().decode()
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        runs = groupby(zip(upper_text[start:end], lower_text[start:end], strict=True), lambda pair: pair[0] == pair[1])
        yield "".join(str(len(list(pairs))) if same else "".join(map("".join, pairs)) for same, pairs in runs)


def _positives(found: HitBatch) -> Array:
    rows, offsets = found.rows
    return np.add.reduceat(found.matrix[rows[0], rows[1]] > 0, offsets[:-1], dtype=np.int64)


def _frames(side: str, found: HitBatch) -> Array:
    """Between two DNA sequences BLAST gives strands, and between two proteins 1."""
    hits = found.hits
    untranslated = hits["strand"] if side == "target" else np.ones(hits.size, int)
    return hits[f"{side}_frame"] if found.setup.translated else untranslated


def _both_frames(found: HitBatch) -> Strings:
    pairs = zip(_frames("query", found).tolist(), _frames("target", found).tolist(), strict=True)
    return in_turn([f"{query}/{target}" for query, target in pairs])


def _subject_strands(found: HitBatch) -> Strings:
    return formatted(
        found.hits["strand"],
        lambda strand: "N/A" if found.setup.aligned is not DNA else "plus" if strand > 0 else "minus",
    )


def _percent(covered: Array, found: HitBatch) -> Array:
    return np.floor(100 * covered / found.hits["query_length"] + 0.5).astype(int)


def _coverage_by_target(found: HitBatch) -> Array:
    hits = found.neighbours
    _, groups = np.unique(hits["query"].astype(np.int64) << 32 | hits["target"], return_inverse=True)
    order = np.lexsort((hits["query_start"], groups))
    starts, ends = ((groups[order] << 32) + hits[field][order] for field in ("query_start", "query_end"))
    reached = np.concatenate([[0], np.maximum.accumulate(ends)[:-1]])
    covered = np.bincount(groups[order], np.maximum(ends - np.maximum(starts, reached), 0))
    return _percent(covered[groups][found.first : found.first + found.hits.size], found)


def _titles(found: HitBatch) -> Strings:
    index = found.setup.index
    return formatted(
        found.hits["target"], lambda record: f"{index.names.get(record)} {index.descriptions.get(record)}".rstrip()
    )


# By BLAST's name: BLAST's title, and our field or how to compute it.
_COLUMNS: dict[str, tuple[str, str | Computed]] = {
    "qseqid": ("query id", "query"),
    "qacc": ("query acc.", "query"),
    "qaccver": ("query acc.ver", "query"),
    "sseqid": ("subject id", "target"),
    "sacc": ("subject acc.", "target"),
    "saccver": ("subject acc.ver", "target"),
    "qlen": ("query length", "query_length"),
    "slen": ("subject length", "target_length"),
    "qstart": ("q. start", partial(_end, "query", False)),
    "qend": ("q. end", partial(_end, "query", True)),
    "sstart": ("s. start", partial(_end, "target", False)),
    "send": ("s. end", partial(_end, "target", True)),
    "qseq": ("query seq", lambda found: found.shown_letters(0)),
    "sseq": ("subject seq", lambda found: found.shown_letters(1)),
    "btop": ("BTOP", lambda found: in_turn(list(_traceback_operations(found)))),
    "evalue": ("evalue", "evalue"),
    "bitscore": ("bit score", _bit_scores),
    "score": ("score", "score"),
    "length": ("alignment length", "length"),
    "pident": ("% identity", lambda found: Decimals(np.asarray(FIELDS["identity"].compute(found)), 3)),
    "nident": ("identical", "matches"),
    "mismatch": ("mismatches", "mismatches"),
    "gapopen": ("gap opens", "gap_opens"),
    "gaps": ("gaps", "gaps"),
    "positive": ("positives", _positives),
    "ppos": ("% positives", lambda found: formatted(100 * _positives(found) / np.diff(found.rows[1]), "{:.2f}".format)),
    "qframe": ("query frame", partial(_frames, "query")),
    "sframe": ("sbjct frame", partial(_frames, "target")),
    "frames": ("query/sbjct frames", _both_frames),
    "sstrand": ("subject strand", _subject_strands),
    "stitle": ("subject title", _titles),
    "staxids": ("subject tax ids", lambda found: in_turn(["N/A"] * found.hits.size)),
    "qcovs": ("% query coverage per subject", _coverage_by_target),
    "qcovhsp": (
        "% query coverage per hsp",
        lambda found: _percent(found.hits["query_end"] - found.hits["query_start"], found),
    ),
}

"""BLAST's tables: its column names, and the comment lines of blast7."""

import re
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import groupby

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.search.evalues import Space, assign_evalues
from seqtrawl_server.output.hit_batch import Page, Subject
from seqtrawl_server.output.templates import PREPARED, Prepared, formatted, in_turn
from seqtrawl_server.scoring.schemes import scheme_for

_STANDARD = "qaccver saccver pident length mismatch gapopen qstart qend sstart send evalue bitscore"
# By BLAST's name: our field, and BLAST's title for it.
_COLUMNS = {
    **{"qseqid": ("query", "query id"), "qacc": ("query", "query acc."), "qaccver": ("query", "query acc.ver")},
    **{
        "sseqid": ("target", "subject id"),
        "sacc": ("target", "subject acc."),
        "saccver": ("target", "subject acc.ver"),
    },
    **{"qlen": ("query_length", "query length"), "slen": ("target_length", "subject length")},
    **{"qstart": ("qstart", "q. start"), "qend": ("qend", "q. end")},
    **{"sstart": ("sstart", "s. start"), "send": ("send", "s. end")},
    **{"qseq": ("qseq", "query seq"), "sseq": ("sseq", "subject seq"), "btop": ("btop", "BTOP")},
    **{"evalue": ("evalue", "evalue"), "bitscore": ("bitscore", "bit score"), "score": ("score", "score")},
    **{
        "length": ("columns", "alignment length"),
        "pident": ("pident", "% identity"),
        "nident": ("matches", "identical"),
    },
    **{"mismatch": ("mismatches", "mismatches"), "gapopen": ("gap_opens", "gap opens"), "gaps": ("gaps", "gaps")},
    **{"positive": ("positive", "positives"), "ppos": ("ppos", "% positives")},
    **{"qframe": ("qframe", "query frame"), "sframe": ("sframe", "sbjct frame")},
    **{"frames": ("qframe}/{sframe", "query/sbjct frames"), "sstrand": ("sstrand", "subject strand")},
    **{"stitle": ("stitle", "subject title"), "staxids": ("unknown", "subject tax ids")},
    **{"qcovs": ("qcovs", "% query coverage per subject"), "qcovhsp": ("qcovhsp", "% query coverage per hsp")},
}


def column_names(asked: Sequence[str]) -> list[str]:
    names = re.sub(r"\bstd\b", _STANDARD, " ".join(asked).replace(",", " ").strip() or "std").split()
    for name in names:
        if name not in _COLUMNS:
            raise InputError(f"--columns: there is no column {quoted(name)}; there are std, {', '.join(_COLUMNS)}")
    return names


def row_template(asked: Sequence[str]) -> str:
    return "\t".join(f"{{{_COLUMNS[name][0]}}}" for name in column_names(asked)) + "\n"


def comments(subject: Subject, batch: Batch, query: int, hits: int, asked: Sequence[str]) -> bytes:
    """What blast7 puts above a query's rows. Parsers tell the program by the first word."""
    query_is_dna, target_is_dna = batch.alphabet is DNA, subject.index.alphabet is DNA
    program = (
        "BLASTN"
        if subject.aligned is DNA
        else "T" * target_is_dna + "BLAST" + ("X" if query_is_dna else "PN"[target_is_dna])
    )
    lines = [
        f"{program} seqtrawl-{version('seqtrawl')}",
        f"Query: {batch.names[query]}",
        f"Database: {quoted(subject.index.name, 255)[1:-1]}",
    ]
    lines += [f"Fields: {', '.join(_COLUMNS[name][1] for name in column_names(asked))}"] if hits else []
    return "".join(f"# {line}\n" for line in [*lines, f"{hits} hits found"]).encode()


def score_alone(page: Page) -> None:
    """Give the hits of a complete search, or exons, the score and E-value that their alignments have."""
    hits, (rows, offsets), subject = page.hits, page.rows, page.subject
    scheme, index = scheme_for(subject.aligned, subject.scoring), subject.index
    columns = np.where((rows == GAP).any(axis=0), -scheme.costs.extend, scheme.matrix[rows[0], rows[1]])
    hits["score"] = np.add.reduceat(columns, offsets[:-1], dtype=np.int64) - scheme.costs.open * hits["gap_opens"]
    assign_evalues(
        scheme.statistics, Space(index.letters // (3 if subject.translated else 1), index.record_count), hits
    )


def _row(page: Page, side: int) -> Prepared:
    rows, offsets = page.shown_rows
    return np.frombuffer(page.subject.aligned.letters[:GAP] + b"-", np.uint8)[rows[side]], offsets[:-1], offsets[1:]


def _traceback_operations(page: Page) -> Iterator[str]:
    (upper, starts, ends), lower = _row(page, 0), _row(page, 1)[0]
    upper_text, lower_text = upper.tobytes().decode(), lower.tobytes().decode()
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        runs = groupby(zip(upper_text[start:end], lower_text[start:end], strict=True), lambda pair: pair[0] == pair[1])
        yield "".join(str(len(list(pairs))) if same else "".join(map("".join, pairs)) for same, pairs in runs)


def _positives(page: Page) -> np.ndarray:
    rows, offsets = page.rows
    return np.add.reduceat(page.matrix[rows[0], rows[1]] > 0, offsets[:-1], dtype=np.int64)


def _frames(page: Page, side: str) -> Prepared:
    """Between two DNA sequences BLAST gives strands, and between two proteins 1."""
    hits, subject = page.hits, page.subject
    untranslated = hits["strand"] if side == "target" else np.ones(hits.size, int)
    return formatted(hits[f"{side}_frame"] if subject.translated else untranslated, str)


def _subject_strands(page: Page) -> Prepared:
    return formatted(
        page.hits["strand"],
        lambda strand: "N/A" if page.subject.aligned is not DNA else "plus" if strand > 0 else "minus",
    )


def _percent(covered: np.ndarray, page: Page) -> Prepared:
    return formatted(np.floor(100 * covered / page.hits["query_length"] + 0.5).astype(int), str)


def _coverage_by_target(page: Page) -> Prepared:
    hits = page.neighbours
    _, groups = np.unique(hits["query"].astype(np.int64) << 32 | hits["target"], return_inverse=True)
    order = np.lexsort((hits["query_start"], groups))
    starts, ends = ((groups[order] << 32) + hits[field][order] for field in ("query_start", "query_end"))
    reached = np.concatenate([[0], np.maximum.accumulate(ends)[:-1]])
    covered = np.bincount(groups[order], np.maximum(ends - np.maximum(starts, reached), 0))
    return _percent(covered[groups][page.first : page.first + page.hits.size], page)


def _titles(page: Page) -> Prepared:
    index = page.subject.index
    return formatted(
        page.hits["target"], lambda record: f"{index.names.get(record)} {index.descriptions.get(record)}".rstrip()
    )


PREPARED |= {
    "qseq": lambda page: _row(page, 0),
    "sseq": lambda page: _row(page, 1),
    "btop": lambda page: in_turn(list(_traceback_operations(page))),
    "positive": lambda page: formatted(_positives(page), str),
    "ppos": lambda page: formatted(100 * _positives(page) / np.diff(page.rows[1]), "{:.2f}".format),
    "qframe": lambda page: _frames(page, "query"),
    "sframe": lambda page: _frames(page, "target"),
    "sstrand": _subject_strands,
    "stitle": _titles,
    "unknown": lambda page: in_turn(["N/A"] * page.hits.size),
    "qcovhsp": lambda page: _percent(page.hits["query_end"] - page.hits["query_start"], page),
    "qcovs": _coverage_by_target,
}

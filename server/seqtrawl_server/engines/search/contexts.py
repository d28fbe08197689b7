"""From a batch of queries to the PSSM that the scored kernels take."""

from typing import NamedTuple

import numpy as np
from pydustmasker import DustMasker, TantanMasker

from seqtrawl_common.alphabets import CODES, COMPLEMENT_CODES, DNA, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_indexer.translation import FRAMES, blank_text, record_starts, six_frames
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.engines.shared.views import frame_span
from seqtrawl_server.kernels.search.layout import count_flags, keep_kmer_starts, spread
from seqtrawl_server.kernels.search.pssm import BARRIER, Pssm
from seqtrawl_server.kernels.vector import VECTOR_BYTES

_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)
_UNCHANGED = np.frombuffer(bytes([False, True]), np.uint8)
_SHORTEST_MASKED = 4
# tantan's own limit would mask whole domains that repeat, such as ankyrin's.
_LONGEST_PERIOD = 8


class Contexts(NamedTuple):
    """Each query as one context (a protein), two (the strands of DNA) or six (its frames)."""

    codes: Array
    starts: Array
    each: int
    lower: Array  # by position: whether the query had it in lower case

    @property
    def lengths(self) -> Array:
        return self.starts[1:] - self.starts[:-1] - 1


def _spread(values: Array, batch: Batch, starts: Array, turning: Array, into: Array) -> Array:
    spread(values.view(np.uint8), batch.offsets, starts, turning, into.view(np.uint8))
    return into


def lower_case(batch: Batch, mask: str) -> Array | None:
    return np.frombuffer(batch.letters, np.uint8) >= ord("a") if mask == "lower" else None


def wanted_strands(contexts: Contexts, strand: str) -> Array:
    """By context. A protein has one, and its hits are chosen by the target's strand."""
    minus = np.arange(contexts.starts.size - 1) % contexts.each * 2 >= contexts.each
    return (contexts.lengths > 0) & ((minus == (strand == "minus")) | (strand == "both" or contexts.each == 1))


def lay_out(batch: Batch, lower: Array | None, aligned: Alphabet, genetic_code: int) -> Contexts:
    each = 2 if aligned is DNA else 1
    starts = record_starts(batch.lengths.repeat(each))
    codes, flags = _spread(batch.codes, batch, starts, _COMPLEMENTS, blank_text(starts)), np.zeros(0, bool)
    if lower is not None:
        flags = _spread(lower, batch, starts, _UNCHANGED, np.zeros(codes.size, bool))
    if batch.alphabet is aligned:
        return Contexts(codes, starts, each, flags)
    if lower is not None:
        masked = np.where(flags, np.uint8(DNA.code("N")), codes)
        flags = six_frames(masked, starts, genetic_code)[0] == PROTEIN.code("X")
    return Contexts(*six_frames(codes, starts, genetic_code), len(FRAMES), flags)


def low_complexity(contexts: Contexts, aligned: Alphabet) -> Array:
    """By position: DUST for DNA, tantan for protein."""
    masked, letters = np.zeros(contexts.codes.size, bool), aligned.decode(contexts.codes.tobytes()).decode()
    starts = contexts.starts.tolist()
    for number in range(0, len(starts) - 1, 2 if aligned is DNA else 1):
        sequence = letters[starts[number] : starts[number + 1] - 1]
        if len(sequence) < _SHORTEST_MASKED:
            continue
        masker = (
            DustMasker(sequence) if aligned is DNA else TantanMasker(sequence, protein=True, max_period=_LONGEST_PERIOD)
        )
        for start, end in masker.intervals:
            end = min(end, len(sequence))
            masked[starts[number] + start : starts[number] + end] = True
            if aligned is DNA:
                masked[starts[number + 2] - 1 - end : starts[number + 2] - 1 - start] = True
    return masked


def kmer_starts(usable: Array, length: int, among: Array | None = None) -> Array:
    """By position: whether `among` flags it, and the next `length` are all usable."""
    flags = (usable if among is None else among).copy()
    keep_kmer_starts(flags.view(np.uint8), usable.view(np.uint8), length)
    return flags


def by_query(flags: Array, contexts: Contexts) -> Array:
    """How many positions of each query are flagged."""
    counts = np.empty((contexts.starts.size - 1) // contexts.each, np.int64)
    count_flags(flags.view(np.uint8), contexts.starts, contexts.each, counts)
    return counts


def make_pssm(contexts: Contexts, matrix: Array, seeding: Array, position_scores: Array | None) -> Pssm:
    """With `position_scores`, a row a residue, there is one context and those rows replace the matrix's."""
    rows = np.multiply(contexts.codes, CODES, dtype=np.int32)
    tables = [matrix.ravel()]
    if position_scores is not None:
        rows[contexts.starts[0] : contexts.starts[1] - 1] = (CODES + np.arange(len(position_scores))) * CODES
        tables.append(position_scores.ravel())
    scores = np.concatenate([*tables, np.full(VECTOR_BYTES, BARRIER, np.int8)])
    return Pssm(contexts.codes, contexts.starts, rows, scores, seeding.view(np.uint8))


def in_queries(results: Results, contexts: Contexts, batch: Batch) -> None:
    """Rewrite the hits' contexts and their positions as queries and theirs."""
    hits = results.hits
    hits["query"], which = np.divmod(hits["query"], contexts.each)
    hits["query_length"] = lengths = batch.lengths[hits["query"]]
    starts, ends = hits["query_start"], hits["query_end"]
    if contexts.each == 2:
        starts[:], ends[:] = np.where(which, lengths - ends, starts), np.where(which, lengths - starts, ends)
        hits["strand"] = 1 - 2 * which
    elif contexts.each > 2:
        hits["query_frame"] = np.array(FRAMES)[which]
        starts[:], ends[:] = frame_span(hits["query_frame"], starts, ends, lengths)
        hits["strand"] *= np.sign(hits["query_frame"])

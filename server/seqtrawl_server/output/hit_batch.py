"""Some hits with all that a writer may need to know of them. What is costly is worked out on first use."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, DNA, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.options import CompleteOptions, JobOptions, ScoringOptions
from seqtrawl_indexer.index import Index, Texts, packed_texts
from seqtrawl_server.engines.shared.hit_sequences import aligned_rows, target_codes
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.match.pattern import letter_rules
from seqtrawl_server.kernels.output.text import LONGEST_OPERATION, write_cigars
from seqtrawl_server.output.columns import (
    Strings,
    abutting,
)

_BATCH_HITS = 1 << 13
_BATCH_LETTERS = 1 << 21
_INTRON_DISCOUNT = 16  # an intron's letters may be copied once, but are never written
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)


@dataclass(frozen=True)
class Setup:
    """What all the hits of a job have in common."""

    options: JobOptions
    index: Index
    aligned: Alphabet  # what the CIGARs count
    translated: bool  # on either side
    query_genetic_code: int = 1
    matrix: Array | None = None  # where the options alone do not give it

    @property
    def scoring(self) -> ScoringOptions:
        """A complete search has none of its own, and is shown with the default."""
        return self.options if isinstance(self.options, ScoringOptions) else ScoringOptions()


class HitBatch:
    """Hits `first` to `last` of some results."""

    def __init__(
        self, setup: Setup, queries: Batch, query_names: Texts, results: Results, first: int, last: int
    ) -> None:
        self.setup, self.queries, self.query_names, self.first = setup, queries, query_names, first
        self.hits, self.neighbours, self.operations = results.hits[first:last], results.hits, results.operations

    @cached_property
    def turned(self) -> Array:
        """By hit: whether the CIGAR runs against the query."""
        return (self.hits["strand"] < 0) & (self.setup.aligned is DNA)

    @cached_property
    def matrix(self) -> Array:
        from seqtrawl_server.scoring.schemes import scheme_for

        if self.setup.matrix is not None:
            return self.setup.matrix
        return scheme_for(self.setup.aligned, self.setup.scoring).matrix

    def matching(self, rows: Array) -> Array:
        """By column. Only in the complete searches and `align` may a letter stand for several."""
        options, protein = self.setup.options, self.setup.aligned is not DNA
        if isinstance(options, CompleteOptions):
            rules = letter_rules(protein, getattr(options, "equate_il", False), options.ambiguous_targets)
        else:
            rules = letter_rules(protein, literal=True)
        fitting = rules["codes"][rows[0]] >> rows[1] & 1 == 1
        return fitting if options.verb in ("match", "pcr", "align") else fitting & (rows[0] == rows[1])

    @cached_property
    def sequences(self) -> Strings:
        """Each hit's letters of the target, in the query's direction, translated where the search did."""
        codes, offsets = target_codes(self.setup.index, self.hits, self.turned)
        return abutting(np.frombuffer(self.setup.aligned.decode(codes.tobytes()), np.uint8), offsets)

    @cached_property
    def cigars(self) -> Strings:
        operations = int((self.hits["cigar_end"] - self.hits["cigar_start"]).sum())
        text, offsets = np.empty(LONGEST_OPERATION * operations, np.uint8), np.empty(self.hits.size + 1, np.int64)
        write_cigars(self.hits, self.operations, text, offsets)
        return abutting(text[: offsets[-1]], offsets)

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        setup = self.setup
        batch = None if setup.options.verb == "motif" else self.queries
        return aligned_rows(setup.index, setup.aligned, batch, setup.query_genetic_code, self.hits, self.operations)

    @cached_property
    def shown_rows(self) -> tuple[Array, Array]:
        """The rows as BLAST shows them: along the query."""
        rows, offsets = self.rows
        turned, columns = np.repeat(self.turned, np.diff(offsets)), np.arange(offsets[-1])
        mirrored = np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets)) - columns
        return np.where(turned, _COMPLEMENTS[rows[:, mirrored]], rows), offsets

    def shown_letters(self, side: int) -> Strings:
        """One of those as text: 0 is the query's, and 1 the target's."""
        rows, offsets = self.shown_rows
        return abutting(np.frombuffer(self.setup.aligned.letters[:GAP] + b"-", np.uint8)[rows[side]], offsets)


def hit_batches(setup: Setup, batch: Batch, results: Results) -> Iterator[HitBatch]:
    """Cut results into batches of bounded size."""
    if not results.hits.size:
        return
    names, first = packed_texts(batch.names), 0
    hits = results.hits
    spans = hits["target_end"] - hits["target_start"]
    if setup.options.verb == "splice":
        spans = hits["gaps"] + spans // _INTRON_DISCOUNT
    letters = (spans + hits["query_end"] - hits["query_start"]).cumsum(dtype=np.int64)
    while first < letters.size:
        last = min(first + _BATCH_HITS, int(letters.searchsorted(letters[first] + _BATCH_LETTERS, "right")))
        yield HitBatch(setup, batch, names, results, first, last)
        first = last

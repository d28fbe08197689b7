"""`align`: each query against each target."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, DNA
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.exact_options import AlignOptions
from seqtrawl_common.hits import NO_QUALITY
from seqtrawl_common.jobs import Queries
from seqtrawl_common.limits import MAX_SEARCH_QUERY_LETTERS
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.align.boxes import Path
from seqtrawl_server.engines.align.pairs import PairAligner
from seqtrawl_server.engines.shared.queries import Batch, accept
from seqtrawl_server.engines.shared.results import NO_RESULTS, Results, concatenated, refused
from seqtrawl_server.kernels.hits import ALIGNED, HIT, KIND_BITS, KIND_MASK

LONGEST = MAX_SEARCH_QUERY_LETTERS["dna"]
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)
_HITS_A_PART = 256


class AlignEngine:
    def __init__(self, index: Index, options: AlignOptions) -> None:
        if options.strand != "plus" and index.alphabet is not DNA:
            raise InputError(f"--strand {options.strand}: proteins have one strand")
        self.index, self.options, self.aligner = index, options, PairAligner(index.alphabet, options)

    def accept(self, queries: Queries) -> tuple[Batch, list[Notice]]:
        return accept(queries, self.index.alphabet, 1, LONGEST)

    def most_edits(self, batch: Batch) -> Array:
        raise NotImplementedError

    def pairs(self, batch: Batch) -> Iterable[tuple[int, int]]:
        return ((query, target) for query in range(len(batch.names)) for target in range(self.index.record_count))

    def oriented(self, query: Array, record: int, cancel: Array) -> tuple[Array, Array, int]:
        """The query on its strand, the target, and that strand."""
        target, strand = self.index.codes(record, 0, int(self.index.lengths[record])), self.options.strand
        if strand != "plus":
            minus = _COMPLEMENTS[query[::-1]]
            if strand == "minus" or self.aligner.score(minus, target, cancel) > self.aligner.score(
                query, target, cancel
            ):
                return minus, target, -1
        return query, target, 1

    def refusal(self, batch: Batch, query: int, record: int, error: InputError) -> Results:
        return refused(batch.names[query], f"against {quoted(self.index.names.get(record))}: {error}")

    def run(self, batch: Batch, cancel: Array) -> Iterator[Results]:
        parts = (part for pair in self.pairs(batch) for part in self._align(batch, *pair, cancel))
        while some := list(
            islice(parts, _HITS_A_PART if batch.codes.size + self.index.longest_record < 1 << 16 else 1)
        ):
            yield concatenated(some)

    def _align(self, batch: Batch, number: int, record: int, cancel: Array) -> Iterator[Results]:
        most, name = self.options.all_optimal, batch.names[number]
        try:
            query, target, strand = self.oriented(batch.query(number), record, cancel)
            aligner = self.aligner
            paths = (
                aligner.optimal(query, target, cancel)
                if most
                else aligner.best(query, target, self.options.best, cancel)
            )
            for path in islice(paths, most):
                hit = self._hit(path, query, target, strand)
                hit["query"], hit["target"] = number, record
                yield Results(hit, path.operations)
            if next(paths, None):
                cause = f"query {quoted(name)} has more optimal alignments than --all-optimal {most}"
                yield NO_RESULTS._replace(notices=[Notice("cut", cause, name)])
        except InputError as error:
            yield self.refusal(batch, number, record, error)

    def _hit(self, path: Path, query: Array, target: Array, strand: int) -> Array:
        hits, (rows, columns), pairs = np.zeros(1, HIT), path.places(), path.pairs()
        hit, gaps = hits[0], path.operations[path.operations & KIND_MASK != ALIGNED]
        span = (rows[0], rows[-1]) if strand > 0 else (query.size - rows[-1], query.size - rows[0])
        hit["query_start"], hit["query_end"], hit["query_length"], hit["strand"] = *span, query.size, strand
        hit["target_start"], hit["target_end"], hit["target_length"] = columns[0], columns[-1], target.size
        hit["matches"] = (self.aligner.match_sets[query[pairs[:, 0]]] >> target[pairs[:, 1]] & 1).sum()
        hit["mismatches"], hit["gaps"], hit["gap_opens"] = (
            len(pairs) - hit["matches"],
            (gaps >> KIND_BITS).sum(),
            gaps.size,
        )
        hit["bit_score"], hit["evalue"] = self.aligner.real(path.score), np.nan
        hit["forward_edits"], hit["mapping_quality"], hit["cigar_end"] = -1, NO_QUALITY, path.operations.size
        return hits

"""Queries as engines take them: given an alphabet, checked and encoded."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, DNA, NO_CODE, PROTEIN, Alphabet, Census
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.reading.records import place
from seqtrawl_server.engines.shared.oligos import are_marked_oligos

_NOT_IN_A_NAME = re.compile(r"[\s\x00-\x1f\x7f-\x9f]")
_VISIBLE = bytes(range(33, 127))
# Against proteins, a shorter run of A, C, G and T is taken for a peptide.
_SHORTEST_TRANSLATED = 24


class Batch(NamedTuple):
    names: Sequence[str]
    codes: Array
    offsets: Array  # query q is codes[offsets[q] : offsets[q + 1]]
    alphabet: Alphabet
    letters: bytes = b""  # as given, in either case
    details: Sequence[Any] = ()  # by query, whatever else its engine knows of it
    qualities: Sequence[bytes] = ()
    implied: frozenset[int] = frozenset()  # queries that the engine added, which show only where they have hits

    @property
    def lengths(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    def query(self, number: int) -> Array:
        return self.codes[self.offsets[number] : self.offsets[number + 1]]


def pack(names: Sequence[str], sequences: Sequence[bytes], alphabet: Alphabet) -> Batch:
    letters = b"".join(sequences)
    codes = np.frombuffer(alphabet.encode(letters), np.uint8)
    return Batch(names, codes, np.array([0, *map(len, sequences)]).cumsum(), alphabet, letters)


def part_of(batch: Batch, first: int, last: int) -> Batch:
    span = slice(batch.offsets[first], batch.offsets[last])
    offsets = batch.offsets[first : last + 1] - span.start
    part = Batch(batch.names[first:last], batch.codes[span], offsets, batch.alphabet, batch.letters[span])
    return part._replace(qualities=batch.qualities[first:last])


def query_alphabet(queries: Queries, stated: str | None, database: Alphabet, translates_dna: bool) -> Alphabet:
    """The queries' alphabet, in the light of the database's."""
    if stated:
        return ALPHABETS[stated]
    census = Census().including(b"".join(queries.sequences))
    if database is DNA:
        return DNA if census.possibly_dna or are_marked_oligos(queries) else PROTEIN
    long_enough = census.letters >= _SHORTEST_TRANSLATED * len(queries.sequences)
    return DNA if translates_dna and census.plainly_dna and long_enough else PROTEIN


def well_formed(queries: Queries) -> Queries:
    """Correct what a client other than ours may send: names that are absent, or that would break a table."""
    count = len(queries.sequences)
    if any(len(column) not in (0, count) for column in queries if column is not queries.source):
        raise InputError("a batch of queries has lists of different lengths")
    names = queries.names or [""] * count
    joined = "".join(names)
    plain = joined.isascii() and not joined.encode().translate(None, _VISIBLE)  # far quicker than the pattern
    if not all(names) or (not plain and _NOT_IN_A_NAME.search(joined)):
        names = [_NOT_IN_A_NAME.sub("_", name) or "query" for name in names]
    return queries._replace(names=names)


def sliced(queries: Queries, first: int, last: int) -> Queries:
    return Queries._make(column if column is queries.source else column[first:last] for column in queries)


def refusal(queries: Queries, number: int, cause: str) -> Notice:
    where = place(queries.source, queries.lines[number] if queries.lines else 0)
    name = queries.names[number]
    return Notice("refused", f"{where}{': ' if where else ''}query {quoted(name)} {cause}", name)


def letter_fault(sequence: bytes, alphabet: Alphabet, longest: int) -> str | None:
    """Why a sequence cannot be searched, if it cannot."""
    if at := alphabet.encode(sequence).find(NO_CODE) + 1:
        kind, remedy = ("DNA", ", or give --type protein") if alphabet is DNA else ("protein", "")
        return f"has {quoted(chr(sequence[at - 1]))} as letter {at:,}, which is not {kind}; remove it{remedy}"
    if len(sequence) > longest:
        return f"has {len(sequence):,} letters, and the limit is {longest:,}; split it"
    return None if sequence else "has no letters"


def accept(
    queries: Queries, alphabet: Alphabet, shortest: int, longest: int, too_short: Callable[[int], str] = str
) -> tuple[Batch, list[Notice]]:
    """The queries that can be searched, and a refusal for each of the others."""
    batch = pack(queries.names, queries.sequences, alphabet)
    lengths = batch.lengths
    if shortest <= lengths.min() and lengths.max() <= longest and batch.codes.max() != NO_CODE:
        return batch._replace(qualities=queries.qualities), []
    faults = [
        letter_fault(sequence, alphabet, longest) or (too_short(len(sequence)) if len(sequence) < shortest else None)
        for sequence in queries.sequences
    ]
    kept = [number for number, fault in enumerate(faults) if not fault]
    batch = pack([queries.names[number] for number in kept], [queries.sequences[number] for number in kept], alphabet)
    batch = batch._replace(qualities=[queries.qualities[number] for number in kept] if queries.qualities else ())
    return batch, [refusal(queries, number, fault) for number, fault in enumerate(faults) if fault]


def accept_all(queries: Queries, alphabet: Alphabet, longest: int) -> Batch:
    """Where an answer without one of them would be no answer."""
    batch, refusals = accept(queries, alphabet, 1, longest)
    if refusals:
        raise InputError(refusals[0].message.replace("query ", "sequence ", 1))
    return batch

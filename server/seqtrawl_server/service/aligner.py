"""Two sequences at a time, in the caller's thread and with little Python between them and the kernels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from seqtrawl_common.alignments import Alignment
from seqtrawl_common.alphabets import DNA, NO_CODE, PROTEIN, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.exact_options import PairOptions
from seqtrawl_server.engines.align.pairs import PairAligner
from seqtrawl_server.engines.shared.queries import letter_fault
from seqtrawl_server.output.dotplot import dot_plot
from seqtrawl_server.scoring.exact import GapFunction, detected_alphabet, stated_alphabet

_NEVER, _BYTE = np.zeros(1, np.uint8), np.dtype(np.uint8)
_PLAIN_BASES = bytes(code if letter in b"ACGTUNacgtun" else NO_CODE for letter, code in enumerate(DNA.encoding))


def _text(sequence: Any) -> str:
    if isinstance(sequence, bytes):
        return sequence.decode(errors="replace")
    letters = getattr(sequence, "seq", sequence)
    if not (isinstance(letters, str) or hasattr(letters, "reverse_complement")):
        raise InputError(f"a sequence is a string or a Biopython object, not of type {type(sequence).__name__}")
    return str(letters)


class DirectAligner:
    def __init__(self, options: PairOptions, gap_function: GapFunction | None) -> None:
        if gap_function and {
            options.metric,
            options.gap_open,
            options.gap_extend,
            options.gap_log,
            options.gap_costs,
        } != {None}:
            raise InputError("gap_function takes the place of the other costs of gaps, and of a metric")
        self.options, self.stated, self._gap_function = options, stated_alphabet(options), gap_function
        alphabets = [self.stated] if self.stated else [DNA, PROTEIN]
        self.aligners = {one.name: PairAligner(one, options, gap_function) for one in alphabets}
        # Sequences that this table takes whole need no judging.
        self.usual = self.aligners[alphabets[0].name], self.stated.encoding if self.stated else _PLAIN_BASES

    def __reduce__(self) -> tuple[Any, ...]:
        return DirectAligner, (self.options, self._gap_function)

    def _encoded(self, first: Any, second: Any) -> tuple[PairAligner, Array, Array]:
        query = (first if type(first) is str else _text(first)).encode("ascii", "replace")
        target = (second if type(second) is str else _text(second)).encode("ascii", "replace")
        aligner, encoding = self.usual
        rows, columns = query.translate(encoding), target.translate(encoding)
        if NO_CODE in rows or NO_CODE in columns or not (rows and columns):
            aligner = self.aligners[self._checked_alphabet(query, target).name]
            rows, columns = aligner.alphabet.encode(query), aligner.alphabet.encode(target)
        return aligner, np.frombuffer(rows, _BYTE), np.frombuffer(columns, _BYTE)

    def _checked_alphabet(self, query: bytes, target: bytes) -> Alphabet:
        alphabet = self.stated or detected_alphabet(self.options, query + target)
        for which, letters in (("first", query), ("second", target)):
            if fault := letter_fault(letters, alphabet, len(letters)):
                raise InputError(f"the {which} sequence {fault}")
        return alphabet

    def score(self, first: Any, second: Any) -> int | float:
        aligner, query, target = self._encoded(first, second)
        return aligner.real(aligner.score(query, target, _NEVER))

    def count(self, first: Any, second: Any) -> int:
        aligner, query, target = self._encoded(first, second)
        return aligner.count(query, target, _NEVER)

    def alignments(self, first: Any, second: Any, best: int | None) -> Iterator[Alignment]:
        """The `best` few, or with None all the optimal ones."""
        aligner, query, target = self._encoded(first, second)
        paths = aligner.optimal(query, target, _NEVER) if best is None else aligner.best(query, target, best, _NEVER)
        texts = _text(first), _text(second)
        return (aligner.to_alignment(path, *texts) for path in paths)

    def dot_plot(self, first: Any, second: Any, best: int) -> str:
        aligner, query, target = self._encoded(first, second)
        names = getattr(first, "id", "query"), getattr(second, "id", "target")
        return dot_plot(names, query, target, aligner.alphabet, aligner.best(query, target, best, _NEVER))

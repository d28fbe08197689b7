"""The two alphabets, their one-byte codes, and how to tell one from the other.

Codes are below 32, so that a vector shuffle can look them up. They are part of the index format.
"""

from typing import Literal, NamedTuple

SequenceType = Literal["dna", "protein"]

CODES = 32
SEPARATOR = 31
NO_CODE = 255
NO_RANK = 255

# A base is one bit. An ambiguity code is AMBIGUOUS plus its bases, which makes it match no set of bases.
AMBIGUOUS = 16
IUPAC = {
    **{"A": "A", "C": "C", "G": "G", "T": "T", "U": "T", "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT"},
    **{"M": "AC", "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT", "X": "ACGT"},
}


class Alphabet(NamedTuple):
    name: SequenceType
    letters: bytes  # by code; "?" where a code is unused
    encoding: bytes  # a table for bytes.translate, from a letter of either case to its code or NO_CODE
    ranks: bytes  # by code: the core letter that stands for it in the suffix array, or NO_RANK
    core: str  # the letters that words are made of, by rank

    def encode(self, text: bytes) -> bytes:
        return text.translate(self.encoding)

    def decode(self, codes: bytes) -> bytes:
        return codes.translate(self.letters.ljust(256, b"?"))

    def code(self, letter: str) -> int:
        return self.encoding[ord(letter)]


def _alphabet(name: SequenceType, letters: str, core: str, synonyms: dict[str, str], folds: dict[str, str]) -> Alphabet:
    letters = letters.ljust(CODES, "?")
    encoding = bytearray([NO_CODE]) * 256
    for spelling, letter in ({letter: letter for letter in letters if letter != "?"} | synonyms).items():
        encoding[ord(spelling)] = encoding[ord(spelling.lower())] = letters.index(letter)
    folded = [folds.get(letter, letter) for letter in letters]
    ranks = bytes(core.index(letter) if letter in core else NO_RANK for letter in folded)
    return Alphabet(name, letters.encode(), bytes(encoding), ranks, core)


# N would be AMBIGUOUS + 15, which is the separator, so it and X take two codes that no set of bases needs.
DNA = _alphabet("dna", "?AC?G???T???????NX?M?RSV?WYHKDB", "ACGT", {"U": "T"}, {})

# I and L differ in the lowest bit alone, so that one mask equates them.
PROTEIN = _alphabet(
    "protein",
    "ILVMFYWCAGSTPNDEQKRHBZJUO*X",
    "ILVMFYWCAGSTPNDEQKRH",
    {".": "*"},
    {"B": "D", "Z": "E", "J": "L", "U": "C", "O": "K", "*": "W"},
)
ALPHABETS: dict[str, Alphabet] = {"dna": DNA, "protein": PROTEIN}

_COMPLEMENTS = bytes.maketrans(b"ACGTURYKMBDHVacgturykmbdhv", b"TGCAAYRMKVHDBtgcaayrmkvhdb")
COMPLEMENT_CODES = bytes(
    code if letter == ord("?") else DNA.encoding[_COMPLEMENTS[letter]] for code, letter in enumerate(DNA.letters)
)


def reverse_complement(sequence: bytes) -> bytes:
    return sequence.translate(_COMPLEMENTS)[::-1]


class Census(NamedTuple):
    """How many letters were seen, and how many of them speak for DNA or rule it out."""

    letters: int = 0
    bases: int = 0
    foreign: int = 0

    def including(self, text: bytes) -> "Census":
        others = text.translate(None, b"ACGTUNXacgtunx")
        foreign = others.translate(None, b"RYSWKMBDHVryswkmbdhv")
        return Census(self.letters + len(text), self.bases + len(text) - len(others), self.foreign + len(foreign))

    @property
    def plainly_dna(self) -> bool:
        return self.bases >= 0.9 * self.letters

    @property
    def mostly_dna(self) -> bool:
        """Where no database says what to expect: MKSHV is a peptide, though each letter is a code for bases too."""
        return self.bases >= 0.75 * self.letters and self.possibly_dna

    @property
    def possibly_dna(self) -> bool:
        """Degenerate primers pass, and so does DNA with a stray letter, which is then refused by its place."""
        return not self.foreign or (self.bases >= 0.75 * self.letters and self.foreign <= 0.1 * self.letters)

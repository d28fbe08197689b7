"""Substitution matrices as 32 by 32 bytes, indexed by code."""

import math
import re
from importlib import resources
from typing import Any

import numpy as np

from seqtrawl_common.alphabets import CODES, DNA, IUPAC, SEPARATOR, Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_server.kernels.search.pssm import BARRIER

# BLAST's own tables. Other libraries have the same names at other scales, for which its statistics would be wrong.
_BLAST_MATRICES = ("BLOSUM45", "BLOSUM50", "BLOSUM62", "BLOSUM80", "BLOSUM90", "PAM30", "PAM70", "PAM250")
_DAYHOFF_ORDER = "ARNDCQEGHILKMFPSTWYV"
_STANDS_FOR = {"B": "DN", "Z": "EQ", "J": "IL"}
LARGEST_SCORE = 60
_LONGEST_TEXT = 1 << 17
_BARRIER = np.int8(BARRIER)
_WHOLE, _DECIMAL = re.compile(r"[-+]?[0-9]{1,6}"), re.compile(r"[-+]?([0-9]{1,6}(\.[0-9]*)?|\.[0-9]+)")

# Robinson and Robinson (1991), as BLAST uses them; per thousand.
_RESIDUE_FREQUENCIES = {
    **{"A": 78.05, "C": 19.25, "D": 53.64, "E": 62.95, "F": 38.56, "G": 73.77, "H": 21.99, "I": 51.42, "K": 57.44},
    **{"L": 90.19, "M": 22.43, "N": 44.87, "P": 52.03, "Q": 42.64, "R": 51.29, "S": 71.20, "T": 58.41, "V": 64.41},
    **{"W": 13.30, "Y": 32.16},
}

Table = dict[tuple[str, str], float]


def data_text(name: str) -> str:
    return resources.files("seqtrawl_server.scoring").joinpath("data", name).read_text()


def data_rows(name: str) -> list[list[str]]:
    return [line.split() for line in data_text(name).splitlines() if not line.startswith("#")]


def background(alphabet: Alphabet) -> Array:
    """The frequency of each code in an ordinary sequence."""
    frequencies = np.zeros(CODES)
    for letter in alphabet.core:
        frequencies[alphabet.code(letter)] = 1 if alphabet is DNA else _RESIDUE_FREQUENCIES[letter]
    return frequencies / frequencies.sum()


def match_mismatch(alphabet: Alphabet, match: int, mismatch: int) -> Array:
    return by_code({(a, b): match if a == b else mismatch for a in alphabet.core for b in alphabet.core}, alphabet)


def load_matrix(name_or_text: str, alphabet: Alphabet) -> Array:
    table: Table = {pair: round(score) for pair, score in load_table(name_or_text, whole=True).items()}
    return by_code(checked(table, alphabet), alphabet)


def load_table(name_or_text: str, whole: bool) -> Table:
    return parse_table(name_or_text, whole) if "\n" in name_or_text else _named(name_or_text.upper())


def checked(table: Table, alphabet: Alphabet) -> Table:
    if missing := [letter for letter in alphabet.core if (letter, letter) not in table]:
        raise InputError(f"--matrix has no row for {missing[0]}, so it cannot score {alphabet.name}")
    if alphabet is DNA and ("L", "L") in table:
        raise InputError("--matrix names a protein matrix, and this search compares DNA; use --match and --mismatch")
    return table


def parse_table(text: str, whole: bool = True) -> Table:
    """NCBI's layout: a line of letters, then a line for each of them. `#` starts a comment.

    The searches need small whole scores; the exact aligners do not.
    """
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"--matrix has {len(text):,} characters, which is too many for a matrix")
    form, largest = (_WHOLE, LARGEST_SCORE) if whole else (_DECIMAL, 10**6)
    lines = [(number, line.partition("#")[0].upper().split()) for number, line in enumerate(text.splitlines(), 1)]
    (_, letters), *rows = [line for line in lines if line[1]] or [(0, [])]
    table: Table = {}
    for (number, row), expected in zip(rows, letters, strict=False):
        letter, *scores = row if len(row) > len(letters) else [expected, *row]
        if len(scores) != len(letters) or not all(map(form.fullmatch, scores)):
            raise InputError(f"--matrix, line {number}: expected a letter and {len(letters)} {'whole ' * whole}numbers")
        entries = {(letter, other): float(score) for other, score in zip(letters, scores, strict=True)}
        if any(abs(score) > largest for pair, score in entries.items() if "*" not in pair):
            raise InputError(f"--matrix, line {number}: a score is beyond ±{largest}; scale the matrix down")
        table |= {pair: min(max(score, -largest), largest) for pair, score in entries.items()}
    if not letters or len(rows) != len(letters) or {letter for letter, _ in table} != set(letters):
        raise InputError(
            f"--matrix: expected a line of letters and a row for each; found {len(letters)} and {len(rows)}"
        )
    return table


def _named(name: str) -> Table:
    if name in _BLAST_MATRICES:
        return parse_table(data_text(name))
    import scoring_matrices

    library: Any = scoring_matrices.ScoringMatrix  # type: ignore[attr-defined]
    if name in library.BUILTIN_MATRICES and name != "PAM1":
        matrix = library.from_name(name)
        return {(a, b): round(matrix[a, b], 4) for a in matrix.alphabet for b in matrix.alphabet}
    if re.fullmatch("PAM[1-9][0-9]{0,2}", name):
        return derive_pam(int(name[3:]))
    raise InputError(f"--matrix: {quoted(name)} is no file, and no matrix's name such as BLOSUM62 or PAM1 to PAM999")


def derive_pam(distance: int) -> Table:
    """Log odds of Dayhoff's one-percent mutation matrix to this power, at the scale of NCBI's neighbouring tables."""
    first, *triangle = data_rows("dayhoff.txt")
    frequencies, rates = np.array(first, float), np.zeros((20, 20))
    for row, values in enumerate(triangle, 1):
        rates[row, :row] = rates[:row, row] = np.array(values, float)
    changes = rates * frequencies
    changes *= 0.01 / (frequencies @ changes.sum(axis=1))
    odds = np.linalg.matrix_power(changes + np.diag(1 - changes.sum(axis=1)), distance) / frequencies
    per_bit = 2 + int(np.searchsorted([170, 280, 350, 410, 470], distance, "right"))
    scores = np.rint(per_bit * np.log2(np.maximum(odds, 2.0**-14))).astype(int)
    return {(a, b): int(scores[i, j]) for i, a in enumerate(_DAYHOFF_ORDER) for j, b in enumerate(_DAYHOFF_ORDER)}


def by_code(table: Table, alphabet: Alphabet, one: int = 1, unused: Any = _BARRIER) -> Array:
    """Fill in the letters that the table lacks. In DNA an ambiguity code of the target is a mismatch.

    `one` is a score of 1 at the table's scale. `unused` fills the other codes, and gives the type.
    """
    lowest = min(table[a, b] for a in alphabet.core for b in alphabet.core)

    def score(query: str, target: str) -> float:
        if alphabet is DNA:
            if target not in DNA.core:
                return lowest
            return math.floor(sum(table[base, target] for base in IUPAC[query]) / len(IUPAC[query]) + 0.5)
        query, target = (letter.replace("O", "X").replace("U", "C") for letter in (query, target))
        if (query, target) in table:
            return table[query, target]
        if "*" in (query, target):
            return one if query == target else lowest
        if "X" in (query, target):
            return -one
        return round(
            np.mean([table[a, b] for a in _STANDS_FOR.get(query, query) for b in _STANDS_FOR.get(target, target)])
        )

    matrix = np.full((CODES, CODES), unused)
    letters = [(code, chr(letter)) for code, letter in enumerate(alphabet.letters[:SEPARATOR]) if letter != ord("?")]
    for row, query in letters:
        for column, target in letters:
            matrix[row, column] = score(query, target)
    return matrix

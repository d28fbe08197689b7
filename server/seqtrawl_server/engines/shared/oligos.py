"""Oligos as they are ordered, made into what binds: inosine is any base, and a guide loses its PAM."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from seqtrawl_common.alphabets import DNA, IUPAC, Alphabet, Census, reverse_complement
from seqtrawl_common.errors import Notice, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.options import JobOptions, MatchOptions
from seqtrawl_common.reading.records import place

_LONGEST_OLIGO, _SHORTEST_OLIGO = 300, 15
_MARKS = b"Ii*"  # inosine, and a phosphorothioate bond
_INOSINE = bytes.maketrans(b"Ii", b"Nn")
_BASES_ALONE = re.compile(rb"\n[ACGTUN]{18,}\n", re.IGNORECASE)
_SPACER, _LONGEST_SPACER = 20, 24
# A shorter PAM fits by chance too often to be taken off a spacer of another length.
_TELLING_PAM = 4


def are_marked_oligos(queries: Queries) -> bool:
    """Whether they are DNA but for inosines and bonds, however many."""
    letters, count = b"".join(queries.sequences), len(queries.sequences)
    census, size = Census().including(letters.translate(None, _MARKS)), len(letters) - letters.count(b"*")
    return not census.foreign and 2 * census.bases >= size and _SHORTEST_OLIGO <= size / count <= _LONGEST_OLIGO


class _Rule(NamedTuple):
    """For the guides that a pattern fits: the spacer, if that is sure, and what to tell the user."""

    pattern: re.Pattern[bytes]
    spacer: Callable[[re.Match[bytes]], bytes]
    note: str


def _pam_rules(pam: str, side: int) -> list[_Rule]:
    def fitting(pattern: str) -> str:
        return "".join(f"[{IUPAC[code]}{'U' * ('T' in IUPAC[code])}]" for code in pattern)

    def rule(end: str, spacer: str, at: int, take: Callable[[re.Match[bytes]], bytes], note: str) -> _Rule:
        return _Rule(re.compile((f"(?i)({spacer}){end}" if at == 3 else f"(?i){end}({spacer})").encode()), take, note)

    def spacer(found: re.Match[bytes]) -> bytes:
        return found[1]

    def whole(found: re.Match[bytes]) -> bytes:
        return found[0]

    reverse, other = reverse_complement(pam.encode()).decode(), 8 - side
    usual, taken = f".{{{_SPACER}}}", "is written with its PAM, which is taken off"
    misplaced = f"has the PAM at its {other}' end, and --pam-side is {side}"
    rules = [rule(fitting(pam), usual, side, spacer, taken)]
    if len(pam) >= _TELLING_PAM:
        rules.append(rule(fitting(pam), f".{{{_SPACER},{_LONGEST_SPACER}}}", side, spacer, taken))
    if pam.strip("ACGTU"):  # no guide has such a code of its own
        rules += [
            rule(pam, ".{10,}", side, spacer, taken),
            rule(pam, ".{10,}", other, spacer, f"{misplaced}; the PAM is taken off"),
            rule(reverse, ".{10,}", other, lambda found: reverse_complement(found[1]), f"{taken}, on the other strand"),
        ]
    return [
        *rules,
        rule(fitting(pam), usual, other, whole, f"perhaps {misplaced}; it is searched whole"),
        rule(
            fitting(reverse),
            usual,
            other,
            whole,
            "is perhaps a guide and its PAM on the other strand; it is searched whole",
        ),
        rule(
            fitting(pam),
            f".{{{_SPACER + 1},}}",
            side,
            whole,
            "is long, and perhaps ends in its PAM; it is searched whole",
        ),
    ]


class OligoNormalizer:
    """For the queries of one job. Each kind of change is told once."""

    def __init__(self, options: JobOptions, alphabet: Alphabet) -> None:
        self.options, self.alphabet, self.told = options, alphabet, set[str]()
        pam = options.pam if isinstance(options, MatchOptions) else None
        self.rules = _pam_rules(pam.upper(), options.pam_side) if pam and isinstance(options, MatchOptions) else []

    def normalized(self, queries: Queries) -> tuple[Queries, list[Notice]]:
        notices: list[Notice] = []

        def tell(number: int, note: str) -> None:
            if note not in self.told:
                self.told.add(note)
                name, where = (
                    queries.names[number],
                    place(queries.source, queries.lines[number] if queries.lines else 0),
                )
                message = f"{where}{': ' if where else ''}query {quoted(name)} {note} (later ones like it go unnoted)"
                notices.append(Notice("warning", message, name))

        if self.options.verb in ("motif", "align"):
            return queries, []
        if self.alphabet is not DNA:
            text = b"\n".join([b"", *queries.sequences, b""])
            if not self.options.type and (found := _BASES_ALONE.search(text)):
                number = min(text.count(b"\n", 0, found.start()), len(queries.names) - 1)
                tell(number, "looks like DNA, and is searched as protein; if it is DNA, give --type dna")
            return queries, notices
        queries = queries._replace(
            sequences=_unmarked(queries.sequences, tell),
            reverse_primers=_unmarked(queries.reverse_primers, tell),
            probes=_unmarked(queries.probes, tell),
        )
        if self.rules:
            queries = queries._replace(sequences=[self._spacer(*pair, tell) for pair in enumerate(queries.sequences)])
        return queries, notices

    def _spacer(self, number: int, guide: bytes, tell: Callable[[int, str], None]) -> bytes:
        for rule in self.rules if len(guide) > _SPACER or guide.translate(None, b"ACGT") else ():
            if found := rule.pattern.fullmatch(guide):
                tell(number, rule.note)
                return rule.spacer(found)
        return guide


def _unmarked(oligos: Sequence[bytes], tell: Callable[[int, str], None]) -> Sequence[bytes]:
    letters = b"".join(oligos)
    if not any(mark in letters for mark in _MARKS):
        return oligos
    plain = list(oligos)
    for number, oligo in enumerate(oligos):
        bare = oligo.translate(_INOSINE, b"*")
        if bare != oligo and len(bare) <= _LONGEST_OLIGO and not Census().including(bare).foreign:
            plain[number] = bare
            if b"I" in oligo.upper():
                tell(number, "has inosine (I), which matches any base")
    return plain

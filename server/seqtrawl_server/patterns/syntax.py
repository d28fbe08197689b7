"""Parse a motif, written as a regular expression or in PROSITE's syntax."""

import math
import re
from dataclasses import dataclass, replace

from seqtrawl_common.alphabets import DNA, IUPAC, NO_CODE, PROTEIN, Alphabet
from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.limits import MAX_MOTIF_CHARACTERS, MAX_MOTIF_POSITIONS
from seqtrawl_server.kernels.match.pattern import RESIDUE_SETS, code_set, with_ambiguous
from seqtrawl_server.kernels.motif.automaton import FINAL_STOP

_MAX_NESTING = 50
_PROSITE_ELEMENT = re.compile(r"(<?)([A-Za-z]+|\[<?[A-Za-z]+>?\]|\{[A-Za-z]+\})(?:\((\d+)(?:,(\d+))?\))?(>?)")
_COUNTED = re.compile(r"\{(?:(\d+)|(\d*),(\d*))\}")


@dataclass(frozen=True)
class Letter:
    codes: int  # a bit for each code that it matches


@dataclass(frozen=True)
class Anchor:
    at_start: bool


@dataclass(frozen=True)
class Series:
    parts: tuple["Node", ...]


@dataclass(frozen=True)
class Choice:
    options: tuple["Node", ...]


@dataclass(frozen=True)
class Repeat:
    body: "Node"
    least: int
    most: float  # may be infinite
    greedy: bool = True


Node = Letter | Anchor | Series | Choice | Repeat


def lengths(node: Node) -> tuple[int, float]:
    """The fewest and the most letters that a node matches."""
    if isinstance(node, Letter | Anchor):
        return (1, 1) if isinstance(node, Letter) else (0, 0)
    if isinstance(node, Repeat):
        least, most = lengths(node.body)
        return least * node.least, most * node.most if most and node.most else 0
    least_each, most_each = zip(
        (0, 0), *map(lengths, node.parts if isinstance(node, Series) else node.options), strict=True
    )
    return (sum(least_each), sum(most_each)) if isinstance(node, Series) else (min(least_each[1:]), max(most_each))


def matching_ambiguous(node: Node, alphabet: Alphabet) -> Node:
    """The same motif, in which a letter also matches the ambiguity codes that may stand for it."""
    if isinstance(node, Letter):
        return Letter(with_ambiguous(alphabet, node.codes))
    if isinstance(node, Repeat):
        return replace(node, body=matching_ambiguous(node.body, alphabet))
    if isinstance(node, Series):
        return Series(tuple(matching_ambiguous(part, alphabet) for part in node.parts))
    if isinstance(node, Choice):
        return Choice(tuple(matching_ambiguous(option, alphabet) for option in node.options))
    return node


def _size(node: Node) -> float:
    if isinstance(node, Repeat):
        return max(_size(node.body), 1) * (node.least + 1 if math.isinf(node.most) else node.most)
    if isinstance(node, Letter | Anchor):
        return 1
    return sum(map(_size, node.parts if isinstance(node, Series) else node.options))


def looks_like_prosite(text: str) -> bool:
    """By what a regular expression would not have: a dash between elements, `<`, `>`, `(2,4)` or `{P}`."""
    return re.search(r"-|[<>]|\(\d|\{[A-Za-z]", re.sub(r"\[[^][]*?(>?)\]", r"\1", text)) is not None


def parse(text: str, alphabet: Alphabet, syntax: str | None) -> Node:
    """Raises InputError with a cause that can follow the pattern's name."""
    if len(text) > MAX_MOTIF_CHARACTERS:
        raise InputError(f"has {len(text):,} characters, and the limit is {MAX_MOTIF_CHARACTERS:,}")
    prosite = syntax == "prosite" or (syntax is None and looks_like_prosite(text))
    tree = _parse_prosite(text, alphabet) if prosite else _RegexParser(text, alphabet).whole()
    if _size(tree) > MAX_MOTIF_POSITIONS:
        raise InputError(
            f"has {_size(tree):,.0f} positions with its repeats written out, and the limit is {MAX_MOTIF_POSITIONS:,}"
        )
    return tree


def _known(alphabet: Alphabet) -> int:
    """What a wildcard matches: an unknown letter of the database matches nothing."""
    letters = DNA.core if alphabet is DNA else PROTEIN.letters.decode().replace("?", "").replace("X", "")
    return code_set(alphabet, letters)


def _codes(letters: str, alphabet: Alphabet) -> int:
    codes = 0
    for letter in letters:
        if not (letter.isascii() and (letter.isalpha() or letter == "*")) or alphabet.code(letter) == NO_CODE:
            raise InputError(
                f"has {quoted(letter)}, which is not a letter of {'DNA' if alphabet is DNA else 'protein'}"
            )
        if alphabet is DNA:
            codes |= code_set(DNA, IUPAC[letter.upper()])
        elif letter in "Xx":
            codes |= _known(alphabet)
        else:
            codes |= code_set(alphabet, letter + RESIDUE_SETS.get(letter.upper(), "")) | (letter == "*") << FINAL_STOP
    return codes


def _repeat(body: Node, least: str, most: str | None, greedy: bool = True) -> Repeat:
    if max(len(least), len(most or "")) > 9:
        raise InputError(f"has a repeat count beyond the limit of {MAX_MOTIF_POSITIONS:,} positions")
    repeat = Repeat(body, int(least or 0), math.inf if most == "" else int(most or least), greedy)
    if repeat.least > repeat.most:
        raise InputError(f"has a repeat from {least} to {most} times; put the lower count first")
    return repeat


def _parse_prosite(text: str, alphabet: Alphabet) -> Node:
    parts: list[Node] = []
    for number, element in enumerate("".join(text.split()).removesuffix(".").split("-"), 1):
        found = _PROSITE_ELEMENT.fullmatch(element)
        if not found:
            raise InputError(
                f"has {quoted(element)} as element {number}, where PROSITE has such as A, x(2,4), [ST] or {{P}}"
            )
        at_start, letters, least, most, at_end = found.groups()
        parts += [Anchor(True)] if at_start else []
        if letters[0] not in "[{":
            parts += [Letter(_codes(letter, alphabet)) for letter in letters[:-1]]
            letters = letters[-1]
        codes = _codes(letters.strip("[]{}<>"), alphabet)
        node: Node = Letter(_known(alphabet) & ~codes if letters[0] == "{" else codes)
        if "<" in letters or ">" in letters:
            node = Choice((node, Anchor("<" in letters)))
        parts += [_repeat(node, least, most) if least else node, *([Anchor(False)] if at_end else [])]
    return Series(tuple(parts))


class _RegexParser:
    def __init__(self, text: str, alphabet: Alphabet) -> None:
        self.text, self.alphabet, self.at = text.strip(), alphabet, 0

    def whole(self) -> Node:
        tree = self._choice(0)
        if self.at < len(self.text):
            raise self._fault("a ')' that closes nothing")
        return tree

    def _fault(self, what: str) -> InputError:
        return InputError(f"has {what} at character {self.at + 1}")

    def _takes(self, token: str) -> bool:
        found = self.text.startswith(token, self.at)
        self.at += len(token) * found
        return found

    def _choice(self, depth: int) -> Node:
        if depth > _MAX_NESTING:
            raise self._fault(f"groups nested deeper than the limit of {_MAX_NESTING}")
        options = [self._series(depth)]
        while self._takes("|"):
            options.append(self._series(depth))
        return Choice(tuple(options)) if options[1:] else options[0]

    def _series(self, depth: int) -> Node:
        parts = []
        while self.text[self.at : self.at + 1] not in ("", "|", ")"):
            parts.append(self._repeated(self._atom(depth)))
        return Series(tuple(parts))

    def _repeated(self, atom: Node) -> Node:
        counts: tuple[str, str | None] | None = {"*": ("0", ""), "+": ("1", ""), "?": ("0", "1")}.get(
            self.text[self.at : self.at + 1]
        )
        if counts:
            self.at += 1
        elif counted := _COUNTED.match(self.text, self.at):
            self.at, counts = counted.end(), (counted[1], None) if counted[1] else (counted[2], counted[3])
        return _repeat(atom, *counts, greedy=not self._takes("?")) if counts else atom

    def _atom(self, depth: int) -> Node:
        if self._takes("("):
            if not self._takes("?:") and self.text.startswith("?", self.at):
                raise self._fault("a look-around or other (?...) group, which is not supported,")
            inner = self._choice(depth + 1)
            if not self._takes(")"):
                raise self._fault("no ')' to close a group")
            return inner
        if self._takes("["):
            return self._class()
        symbol = self.text[self.at]
        if symbol in "*+?{":
            raise self._fault(f"a {quoted(symbol)} with nothing to repeat (a stop is written \\*)")
        if symbol == "\\" and not self.text.startswith("\\*", self.at):
            raise self._fault("an escape other than \\*, which is not supported,")
        self.at += 2 if symbol == "\\" else 1
        if symbol in "^$":
            return Anchor(symbol == "^")
        return Letter(
            _known(self.alphabet) if symbol == "." else _codes("*" if symbol == "\\" else symbol, self.alphabet)
        )

    def _class(self) -> Letter:
        negated, end = self._takes("^"), self.text.find("]", self.at)
        if end <= self.at:
            raise self._fault("a class that is empty or has no ']'")
        members, self.at = self.text[self.at : end].replace("\\*", "*"), end + 1
        # In a range, X and the codes for several bases are passed over, and B, J and Z stand only for themselves.
        plain, codes = DNA.core if self.alphabet is DNA else "ABCDEFGHIJKLMNOPQRSTUVWYZ", 0
        for member in re.findall(r"[A-Za-z]-[A-Za-z]|.", members, re.DOTALL):
            spanned = "".join(letter for letter in plain if member[0].upper() <= letter <= member[-1].upper())
            codes |= code_set(self.alphabet, spanned) if member[1:] and spanned else _codes(member, self.alphabet)
        return Letter(_known(self.alphabet) & ~codes if negated else codes)

"""From a table's lines to cells, and from a cell to the sequence in it."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from seqtrawl_common.reading.headings import ROLE_WORDS
from seqtrawl_common.reading.notation import is_oligo, without_notation

# How sure it is that a cell is a sequence: letters in lower case may be a word, and capitals a gene's name.
WORD, RESIDUES, BASES = 1, 2, 3

_PLAIN_BASES = re.compile("[ACGTUacgtu]+")
_LETTERS = re.compile(r"[*.-]*[A-Za-z][A-Za-z*.-]*")
_LONG_RUN = re.compile("[ACGTUacgtu]{10}|[A-Z]{16}|(?:[ACGTUacgtu]{3}[ -]){4}")
_OLIGO_RUN = re.compile("[ACGTUacgtu]{15,}")
_PLACEHOLDERS = {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "#n/a", "nan", "nd", "none", "null", "tbd"}
_RULE = re.compile(r"[\s|:=+_,;\"-]*")
_PADDING = " \t\x00\u200b\u2009\u202f"
_QUOTED = re.compile("=?[\"'\u201c\u2018](.*)[\"'\u201d\u2019]|'(.*)")
_TOKEN = re.compile(r'("[^"]*"|(?:[\[(][^][]{0,40}?[])]|\S)+)(\s*)')
_END_MARK = re.compile(r"-?[53]\W-?|-")
_DIRECTION = re.compile(rf"(?i)((?:{'|'.join(ROLE_WORDS)})(?: primer)?)(?: ?: ?|[- ](?=5\W|[ACGT]{{10}}))(.+)")
_BRACKETS = re.compile(r"^\s*(?:\w+ ?(?:=|<-) ?)?(?:c\(|\[)(?=[\"'])|(?<=[\"'])[])]\s*$")  # of a list in Python or R
_LONGEST_GROUP = 10  # of a sequence that is written in groups
_MOST_LINES_A_ROW = 50


class Splitter(NamedTuple):
    mark: str
    joins_groups: bool = False

    @property
    def spaces(self) -> bool:
        return self.mark == " "


# Of those that fit a table equally well, the first is taken.
SPLITTERS = (*map(Splitter, "\t;,|"), Splitter(" ", joins_groups=True), Splitter(" "), *map(Splitter, ":="))


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]


def has_long_run(text: str) -> bool:
    """Whether some part of it can be nothing but a sequence."""
    return _LONG_RUN.search(text) is not None


def oligo_run(text: str) -> str:
    """The first run of bases in it that is as long as an oligo, if any."""
    found = _OLIGO_RUN.search(text)
    return found[0] if found else ""


def is_placeholder(cell: str) -> bool:
    return len(cell) < 5 and cell.lower() in _PLACEHOLDERS


def sequence_in(cell: str) -> tuple[str, int] | None:
    """A cell's plain letters and their kind, if it can be a sequence."""
    if _PLAIN_BASES.fullmatch(cell):
        return cell, BASES
    if is_placeholder(cell):
        return None
    letters = without_notation(cell) or cell
    if is_oligo(letters) and not letters.istitle():
        return letters.replace(" ", ""), BASES
    groups = letters.split()
    if len(groups) > 1 and not in_even_groups(groups):
        return None
    if not _LETTERS.fullmatch(letters := "".join(groups)) or letters.istitle():
        return None
    return letters, RESIDUES if letters.isupper() or 2 * sum(map(str.isupper, letters)) > len(letters) else WORD


def in_even_groups(groups: list[str]) -> bool:
    """Whether a sequence is written in threes, fives, tens or the like."""
    size = len(groups[0])
    even = all(len(group) == size for group in groups[:-1]) and len(groups[-1]) <= size
    return even and (size == _LONGEST_GROUP or (size < _LONGEST_GROUP and len(groups) > 2))


def rows_of(lines: Iterator[tuple[int, str]], splitter: Splitter) -> Iterator[Row]:
    """The rows that are not empty. A quoted cell may span lines."""
    ahead = deque[tuple[int, str]]()
    while pair := (ahead.popleft() if ahead else next(lines, None)):
        line, text = pair
        if _RULE.fullmatch(text):
            continue
        text = _BRACKETS.sub("", text) if '"' in text or "'" in text else text
        if splitter.spaces:
            cells = _by_spaces(text, splitter.joins_groups)
        elif '"' in text:
            ahead.extend(islice(lines, _MOST_LINES_A_ROW - len(ahead)))
            cells = _with_quotes(text, ahead, splitter.mark)
        else:
            cells = text.split(splitter.mark)
        cells = [cell if cell.isalnum() else _unquoted(cell.strip(_PADDING)) for cell in cells]
        if (
            len(labelled := [at for at, cell in enumerate(cells) if not cell.isalnum() and _DIRECTION.fullmatch(cell)])
            == 1
        ):
            cells[labelled[0] : labelled[0] + 1] = _DIRECTION.findall(cells[labelled[0]])[0]
        yield Row(line, text.strip(), cells)


def _unquoted(cell: str) -> str:
    found = _QUOTED.fullmatch(cell)
    return (found[1] or found[2] or "").strip() if found else cell


def _with_quotes(text: str, ahead: deque[tuple[int, str]], mark: str) -> list[str]:
    """Takes the further lines that it needs from `ahead`. A stray quote must not swallow the rows below it."""
    texts = (one.strip(" ") + " " * (one.count('"') % 2) for one in [text, *(text for _, text in ahead)])
    tidied = (re.sub(rf'" +(?={re.escape(mark)}|$)', '"', one) for one in texts)
    reader = csv.reader(tidied, delimiter=mark, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return text.split(mark)
    further = [text for _, text in islice(ahead, reader.line_num - 1)]
    if any(mark in one and has_long_run(one.partition('"')[0]) for one in further) and has_long_run(text):
        return text.split(mark)
    for _ in further:
        ahead.popleft()
    return cells


def _by_spaces(text: str, joins_groups: bool) -> list[str]:
    if text.isalpha():
        return [text]
    cells: list[str] = []
    run: list[str] = []
    for token, gap in _TOKEN.findall(text.rstrip(",; \t")):
        run.append(token)
        if gap != " ":
            cells, run = cells + _joined(run, joins_groups), []
    return cells


def _joined(tokens: list[str], joins_groups: bool) -> list[str]:
    """The cells among words that single spaces part: marks of ends and groups of letters belong to one sequence."""
    cells: list[list[str]] = []
    for token in tokens:
        last = cells[-1][-1] if cells else ""
        opened = _END_MARK.fullmatch(last) and "3" not in last and (last != "-" or len(cells[-1]) > 1)
        closing = last and _END_MARK.fullmatch(token) and "5" not in token and is_oligo(last.lstrip("5'-")[-3:])
        if opened or closing or (joins_groups and _continues(last, token)):
            cells[-1].append(token)
        else:
            cells.append([token])
    return [" ".join(cell) for cell in cells]


def _continues(last: str, token: str) -> bool:
    before, after = re.sub(r"^.*5\W+|^.*[]/-]", "", last[-40:]), re.sub(r"-?3\W+$|[\[/-].*", "", token[:40])
    if not (before.isalpha() and after.isalpha()) or max(len(before), len(after)) > _LONGEST_GROUP:
        return False
    # Groups do not grow, but for a first one that sets the frame; and ACTB is a name.
    if len(after) > len(before) > 2 or (len(before) in (4, 5, 6) and len(after) == 3 and before.upper().strip("ACGTU")):
        return False
    coded = not (before + after).upper().strip("ACGTURYSWKMBDHVNI") and len(before) > 1
    return before.isupper() == after.isupper() and (coded or len(before) == _LONGEST_GROUP)

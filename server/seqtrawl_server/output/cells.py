"""Cells of tsv and csv, which stay text when a spreadsheet opens them."""

import re
from collections.abc import Iterable, Sequence

SEPARATORS = {"tsv": "\t", "csv": ","}
_FORMULA = re.compile(r"(?m)^[=+\-@]")
# Many spreadsheets take a semicolon for the separator.
_QUOTED = {"tsv": re.compile('["\t\n]'), "csv": re.compile('[",;\n]')}


def cell(text: str, format: str) -> str:
    text = "'" + text if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if _QUOTED[format].search(text) else text


def cells(names: Sequence[str], format: str) -> Sequence[str]:
    joined = "\n".join(names)
    marks = {mark for mark in '=+-@",;' if mark in joined}
    special = marks & set('",;') or (marks and _FORMULA.search(joined))
    return [cell(name, format) for name in names] if special else names


def row(values: Iterable[object], format: str | None) -> str:
    """A line of a short table. As `table` it has tabs, and its cells as they are."""
    if format not in SEPARATORS:
        return "\t".join(map(str, values)) + "\n"
    return SEPARATORS[format].join(cell(one, format) if isinstance(one, str) else str(one) for one in values) + "\n"

"""Alignments with their letters."""

from typing import NamedTuple

from seqtrawl_common.errors import InputError, quoted

MSA_SUFFIXES = dict.fromkeys((".aln", ".clustal", ".clw"), "clustal")
MSA_SUFFIXES |= dict.fromkeys((".fa", ".fasta", ".fas", ".fna", ".faa", ".afa", ".mfa"), "fasta")
MSA_FORMATS = ("fasta", "clustal")
_LINE = 60
_SHOWN = 20_000  # characters, in a notebook


def _preformatted(text: str) -> str:
    from html import escape

    return f"<pre>{escape(text[:_SHOWN])}{'...' * (len(text) > _SHOWN)}</pre>"


class Alignment(NamedTuple):
    """Of two sequences. Coordinates are 0-based and half-open."""

    score: int | float
    query_start: int
    query_end: int
    target_start: int
    target_end: int
    cigar: str  # I is a letter of the query opposite a gap
    query_row: str  # the aligned letters, with `-` for a gap
    target_row: str

    def __str__(self) -> str:
        marks = "".join(
            "|" if a == b else " " for a, b in zip(self.query_row.upper(), self.target_row.upper(), strict=True)
        )
        places = f"query {self.query_start}:{self.query_end}, target {self.target_start}:{self.target_end}"
        blocks = (
            "\n".join(row[at : at + _LINE].rstrip() for row in (self.query_row, marks, self.target_row))
            for at in range(0, len(marks), _LINE)
        )
        return "\n\n".join([f"score {self.score}, {places}", *blocks])

    def _repr_html_(self) -> str:
        return _preformatted(str(self))


class MultipleAlignment(NamedTuple):
    names: list[str]
    rows: list[str]  # in the input's order, with `-` for a gap
    method: str  # "exact" or "progressive"
    score: int | float  # the sum, over all pairs of rows, of their alignment's score
    upper_bound: int | float  # no alignment scores more

    @property
    def summary(self) -> str:
        return f"method={self.method} score={self.score} upper_bound={self.upper_bound}"

    def _repr_html_(self) -> str:
        return _preformatted(self.format("clustal"))

    def format(self, format: str = "fasta") -> str:
        """Aligned FASTA or Clustal. The summary stands in the first line."""
        if format not in MSA_FORMATS:
            raise InputError(f"a multiple alignment is written as {' or '.join(MSA_FORMATS)}, not {quoted(format)}")
        starts, lines = range(0, len(self.rows[0]), _LINE), list[str]()
        if format == "fasta":
            for name, row in zip(self.names, self.rows, strict=True):
                lines += [f">{name}" if lines else f">{name} {self.summary}", *(row[at : at + _LINE] for at in starts)]
            return "\n".join([*lines, ""])
        same = "".join(" *"[len(set(column)) == 1] for column in zip(*self.rows, strict=True))
        width = max(map(len, self.names)) + 4
        for at in starts:
            rows = zip([*self.names, ""], [*self.rows, same], strict=True)
            lines += ["", *(name.ljust(width) + row[at : at + _LINE] for name, row in rows)]
        return "\n".join([f"CLUSTAL format, by seqtrawl: {self.summary}", "", *lines, ""])

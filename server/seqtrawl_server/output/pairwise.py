"""Alignments drawn letter over letter, for people."""

from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array
from seqtrawl_common.options import SearchOptions
from seqtrawl_server.kernels.hits import SKIPPED
from seqtrawl_server.kernels.letters import GAP
from seqtrawl_server.kernels.match.pattern import letter_rules
from seqtrawl_server.output.page import Page
from seqtrawl_server.output.templates import blast_bit_score, blast_evalue

_LINE = 60


class _Ruler:
    """The 1-based positions of one row's letters, as it is read from left to right."""

    def __init__(self, hit: np.void, side: str, backwards: bool) -> None:
        self.step = (-1 if backwards else 1) * (3 if hit[f"{side}_frame"] else 1)
        self.next = int(hit[f"{side}_end"]) if backwards else int(hit[f"{side}_start"]) + 1
        self.length = int(hit[f"{side}_length"])

    def take(self, letters: int) -> tuple[int, int]:
        first, self.next = self.next, self.next + letters * self.step
        last = self.next - (1 if self.step > 0 else -1)
        return ((first if letters else last) - 1) % self.length + 1, (last - 1) % self.length + 1


def draw(page: Page) -> bytes:
    (rows, offsets), alphabet, options = page.shown_rows, page.subject.aligned, page.subject.options
    marks = np.where(_counted_as_matches(page, rows), ord("|"), ord(" ")).astype(np.uint8)
    if isinstance(options, SearchOptions) and alphabet is not DNA:
        marks[(marks == ord(" ")) & (page.matrix[rows[0], rows[1]] > 0)] = ord("+")
    letters = np.frombuffer(alphabet.letters[:GAP] + b"-", np.uint8)
    whole, lines = [row.tobytes().decode() for row in (letters[rows[0]], marks, letters[rows[1]])], []
    for hit, turned, start, end in zip(page.hits, page.turned, offsets.tolist(), offsets[1:].tolist(), strict=False):
        breaks = _breaks(page.operations[hit["cigar_start"] : hit["cigar_end"]], turned)
        lines += [*_heading(page, hit), *_blocks(hit, [text[start:end] for text in whole], breaks, turned)]
    return "".join(line + "\n" for line in lines).encode()


def _counted_as_matches(page: Page, rows: Array) -> Array:
    """In `match` and `pcr` a letter of the query may stand for several; elsewhere only equal letters count."""
    options, protein = page.subject.options, page.subject.aligned is not DNA
    fitting = letter_rules(protein, getattr(options, "equate_il", False))["codes"][rows[0]] >> rows[1] & 1 == 1
    return fitting if options.verb in ("match", "pcr") else fitting & (rows[0] == rows[1])


def _heading(page: Page, hit: np.void) -> list[str]:
    index, columns = page.subject.index, hit["matches"] + hit["mismatches"] + hit["gaps"]
    facts = [f"edits {hit['mismatches'] + hit['gaps']}"]
    if not np.isnan(hit["evalue"]):
        facts = [f"{blast_bit_score(hit['bit_score'])} bits ({hit['score']})", f"E {blast_evalue(hit['evalue'])}"]
    facts += [f"identities {hit['matches']}/{columns} ({100 * hit['matches'] // columns}%)", f"gaps {hit['gaps']}"]
    facts += [f"{side} frame {hit[f'{side}_frame']:+}" for side in ("query", "target") if hit[f"{side}_frame"]]
    facts += [f"strand {'+' if hit['strand'] > 0 else '-'}"] if page.subject.aligned is DNA else []
    target = f"{index.names.get(hit['target'])} {index.descriptions.get(hit['target'])}".rstrip()
    return [f"> {page.batch.names[hit['query']]} against {target}", "  " + ", ".join(facts), ""]


def _breaks(operations: Array, turned: bool) -> list[tuple[int, int]]:
    """The runs of columns, each with the letters of the target that are skipped after it."""
    runs, columns = [], 0
    for operation in operations[:: -1 if turned else 1].tolist():
        if operation & 7 == SKIPPED:
            runs.append((columns, operation >> 3))
        else:
            columns += operation >> 3
    return [*runs, (columns, 0)]


def _blocks(hit: np.void, texts: list[str], breaks: list[tuple[int, int]], turned: bool) -> Iterator[str]:
    query, target = (
        _Ruler(hit, "query", hit["query_frame"] < 0),
        _Ruler(hit, "target", turned or hit["target_frame"] < 0),
    )
    width, done = len(str(max(hit["query_end"], hit["target_end"]))), 0
    for end, skipped in breaks:
        for start in range(done, end, _LINE):
            upper, middle, lower = (text[start : min(start + _LINE, end)] for text in texts)
            first, last = query.take(len(upper) - upper.count("-"))
            yield f"  query  {first:>{width}} {upper} {last}"
            yield f"         {'':>{width}} {middle}".rstrip()
            first, last = target.take(len(lower) - lower.count("-"))
            yield f"  target {first:>{width}} {lower} {last}"
            yield ""
        if skipped:
            target.take(skipped)
            yield from (f"  ... {skipped:,} letters of the target ...", "")
        done = end

"""Alignments drawn letter over letter, for people."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array
from seqtrawl_common.hits import plain_number
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.hits import KIND_BITS, KIND_MASK, SKIPPED
from seqtrawl_server.output.columns import Strings, blast_bit_score, blast_evalue, in_turn
from seqtrawl_server.output.exons import exon_batch
from seqtrawl_server.output.hit_batch import HitBatch
from seqtrawl_server.output.writer import Writer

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
        first = first if letters else last
        return first and (first - 1) % self.length + 1, last and (last - 1) % self.length + 1


class Pairwise(Writer):
    def write(self, found: HitBatch) -> Iterator[bytes]:
        yield "".join(_drawings(found)).encode()


def drawing_of_each(found: HitBatch) -> Strings:
    return in_turn([one.removesuffix("\n") for one in _drawings(found)])


def _drawings(found: HitBatch) -> Iterator[str]:
    parts, owners = exon_batch(found) if found.setup.options.verb == "splice" else (found, np.arange(found.hits.size))
    (rows, offsets), alphabet = parts.shown_rows, found.setup.aligned
    marks = np.where(found.matching(rows), ord("|"), ord(" ")).astype(np.uint8)
    if found.setup.options.verb in ("search", "splice", "align") and alphabet is not DNA:
        marks[(marks == ord(" ")) & (found.matrix[rows[0], rows[1]] > 0)] = ord("+")
    letters = np.frombuffer(alphabet.letters[:GAP] + b"-", np.uint8)
    whole = [row.tobytes().decode() for row in (letters[rows[0]], marks, letters[rows[1]])]
    for owner, group in groupby(range(owners.size), owners.__getitem__):
        turned, previous = found.turned[owner], None
        lines = _heading(found, found.hits[owner])
        for number in list(group)[:: -1 if turned else 1]:
            hit, texts = parts.hits[number], [text[offsets[number] : offsets[number + 1]] for text in whole]
            lines += [] if previous is None else [_between(previous, hit), ""]
            lines += _blocks(
                hit, texts, _breaks(parts.operations[hit["cigar_start"] : hit["cigar_end"]], turned), turned
            )
            previous = hit
        yield "".join(line + "\n" for line in lines)


def _between(one: np.void, other: np.void) -> str:
    query, target = (
        max(other[f"{side}_start"] - one[f"{side}_end"], one[f"{side}_start"] - other[f"{side}_end"])
        for side in ("query", "target")
    )
    return f"  ... {target:,} letters of the target{f' and {query:,} of the query' if query else ''} ..."


def _heading(found: HitBatch, hit: np.void) -> list[str]:
    index, columns = found.setup.index, hit["matches"] + hit["mismatches"] + hit["gaps"]
    facts = [f"edits {hit['mismatches'] + hit['gaps']}"]
    if not np.isnan(hit["evalue"]):
        facts = [f"{blast_bit_score(hit['bit_score'])} bits ({hit['score']})", f"E {blast_evalue(hit['evalue'])}"]
    elif not np.isnan(hit["bit_score"]):
        facts = [f"score {plain_number(hit['bit_score'])}"]
    facts += [f"identities {hit['matches']}/{columns} ({100 * hit['matches'] // columns}%)", f"gaps {hit['gaps']}"]
    facts += [f"{side} frame {hit[f'{side}_frame']:+}" for side in ("query", "target") if hit[f"{side}_frame"]]
    facts += [f"strand {'+' if hit['strand'] > 0 else '-'}"] if found.setup.aligned is DNA else []
    target = f"{index.names.get(hit['target'])} {index.descriptions.get(hit['target'])}".rstrip()
    return [f"> {found.queries.names[hit['query']]} against {target}", "  " + ", ".join(facts), ""]


def _breaks(operations: Array, turned: bool) -> list[tuple[int, int]]:
    """The runs of columns, each with the letters of the target that are skipped after it."""
    runs, columns = [], 0
    for operation in operations[:: -1 if turned else 1].tolist():
        if operation & KIND_MASK == SKIPPED:
            runs.append((columns, operation >> KIND_BITS))
        else:
            columns += operation >> KIND_BITS
    return [*runs, (columns, 0)]


def _blocks(hit: np.void, texts: list[str], breaks: list[tuple[int, int]], turned: bool) -> Iterator[str]:
    query = _Ruler(hit, "query", hit["query_frame"] < 0)
    target = _Ruler(hit, "target", turned or hit["target_frame"] < 0)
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

"""SAM, with a record for each query that has no hit."""

import re
from collections.abc import Iterator
from importlib.metadata import version
from urllib.parse import quote

import numpy as np

from seqtrawl_common.alphabets import DNA, reverse_complement
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.hits import NO_QUALITY
from seqtrawl_common.jobs import Reply
from seqtrawl_common.options import ScoringOptions
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.kernels.output.text import write_md
from seqtrawl_server.output.columns import (
    Column,
    Strings,
    abutting,
    formatted,
)
from seqtrawl_server.output.hit_batch import HitBatch, Setup, hit_batches
from seqtrawl_server.output.origins import crosses, cut_alignments
from seqtrawl_server.output.paf import score_tags
from seqtrawl_server.output.templates import Computed, fill
from seqtrawl_server.output.writer import Writer

_UNMAPPED, _REVERSE, _SECONDARY, _SUPPLEMENTARY = 4, 16, 256, 2048
_LONGEST_NAME = 254
_RECORDS_A_PART = 10_000
_LINE = (
    "{query}\t{flag}\t{target}\t{start}\t{mapping_quality}\t{left}{cigar}{right}\t*\t0\t0\t{bases}\t"
    "{qualities}\tNM:i:{edits}"
)
_PRINTABLE = bytes(range(33, 127))
_LETTERS = np.frombuffer(DNA.letters.replace(b"X", b"N"), np.uint8)
_NOT_IN_A_REFERENCE = re.compile(r"^[*=]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]")


def _escaped(found: re.Match[str]) -> str:
    return quote(found[0], safe="")


def _reference(name: str) -> str:
    return _NOT_IN_A_REFERENCE.sub(_escaped, name)


def _read_name(name: str) -> str:
    """With '@' it is not SAM, and at the start of a line would pass for a heading."""
    return (name if name.isascii() else re.sub("[^!-~]", _escaped, name)).replace("@", "_")[:_LONGEST_NAME]


def _read_group(given: str) -> dict[str, str]:
    """A name, which is then the sample's too; or the fields of an @RG line, as bwa and minimap2 take them."""
    fields = re.split(r"\t|\\t", given)
    whole = fields[0] == "@RG" or fields[0].startswith("ID:")
    fields = fields[fields[0] == "@RG" :] if whole else [f"ID:{given}", f"SM:{given}"]
    tags = {field[:2]: field[3:] for field in fields if re.fullmatch("[A-Za-z][A-Za-z0-9]:[ -~]+", field)}
    if len(tags) < len(fields) or "ID" not in tags or given.startswith("@RG "):
        raise InputError(rf"--read-group takes a name, or a line such as '@RG\tID:run1\tSM:mouse'; not {quoted(given)}")
    return tags


class Sam(Writer):
    def heading(self) -> Iterator[Reply]:
        return _heading(self.setup.index, self.job.read_group)

    def replies(self, queries: Batch, parts: Iterator[Results]) -> Iterator[Reply]:
        return _records(self.setup, queries, parts, self.job.read_group)


def _heading(index: Index, read_group: str) -> Iterator[Reply]:
    group = "".join(f"\t{tag}:{value}" for tag, value in _read_group(read_group).items()) if read_group else ""
    yield Reply(b"@HD\tVN:1.6\tSO:unsorted\tGO:query\n")
    circular, renamed = set(index.circular.tolist()), list[str]()
    for first in range(0, index.record_count, _RECORDS_A_PART):
        lines = []
        for record, length in enumerate(index.lengths[first : first + _RECORDS_A_PART].tolist(), first):
            valid = _reference(name := index.names.get(record))
            renamed += [name] * (valid != name)
            lines.append(f"@SQ\tSN:{valid}\tLN:{length}" + "\tTP:circular" * (record in circular) + "\n")
        yield Reply("".join(lines).encode())
    if renamed:
        message = (
            f"SAM does not allow {len(renamed):,} of the database's names, so {quoted(renamed[0])} is written as "
            f"{quoted(_reference(renamed[0]))}; rename such records if other tools must find them in the FASTA"
        )
        yield Reply(notices=[Notice("warning", message)])
    program = f"@PG\tID:seqtrawl\tPN:seqtrawl\tVN:{version('seqtrawl')}\n"
    yield Reply(((f"@RG{group}\n" if group else "") + program).encode())


class _Reads:
    """A batch's bases and qualities, each followed by those of the other strand and by '*'."""

    def __init__(self, batch: Batch) -> None:
        bases, self.offsets = _LETTERS[batch.codes].tobytes(), batch.offsets.tolist()
        self.bases, self.graded = bases + reverse_complement(bases) + b"*", np.zeros(len(batch.names), bool)
        self.qualities = b"*"
        if batch.qualities:
            # A query that was mended has lost its qualities' places.
            pairs = list(zip(batch.qualities, batch.lengths.tolist(), strict=True))
            self.graded[:] = graded = [len(one) == size and not one.translate(None, _PRINTABLE) for one, size in pairs]
            values = b"".join([one if good else bytes(size) for (one, size), good in zip(pairs, graded, strict=True)])
            self.qualities = values + values[::-1] + b"*"

    def of_query(self, query: int) -> tuple[bytes, bytes]:
        span = slice(self.offsets[query], self.offsets[query + 1])
        return self.bases[span], self.qualities[span] if self.graded[query] else b"*"


def _records(setup: Setup, batch: Batch, parts: Iterator[Results], read_group: str) -> Iterator[Reply]:
    names, reads, refused, answered = list(map(_read_name, batch.names)), _Reads(batch), set(), -1
    group_tag = f"\tRG:Z:{_read_group(read_group)['ID']}" if read_group else ""

    def unmapped(after: int, before: int) -> bytes:
        return b"".join(
            b"%s\t%d\t*\t0\t0\t*\t*\t0\t0\t%s\t%s%s\n"
            % (names[query].encode(), _UNMAPPED, *reads.of_query(query), group_tag.encode())
            for query in range(after + 1, before)
            if batch.names[query] not in refused and query not in batch.implied
        )

    for results in parts:
        yield Reply(notices=results.notices)
        refused |= {notice.query for notice in results.notices if notice.kind == "refused"}
        for whole in hit_batches(setup, batch._replace(names=names), results):
            found, continues = (
                cut_alignments(whole) if crosses(whole).any() else (whole, np.zeros(whole.hits.size, bool))
            )
            queries = found.hits["query"]
            previous = np.concatenate([[answered], queries[:-1]])
            text = b"".join(_mapped(found, reads, _flags(found.hits, queries != previous, continues), group_tag))
            starts = np.concatenate([[0], np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1])
            pieces, done = [], 0
            for line in np.flatnonzero(queries > previous + 1).tolist():
                pieces += [text[done : starts[line]], unmapped(previous[line], queries[line])]
                done = starts[line]
            yield Reply(b"".join([*pieces, text[done:]]))
            answered = queries[-1]
    yield Reply(unmapped(answered, len(names)))


def _flags(hits: Array, primary: Array, continues: Array) -> Array:
    """A hit's part past an origin is secondary where the hit is, and else supplementary."""
    secondary = ~primary & np.isin(hits["mapping_quality"], (0, NO_QUALITY))
    secondary = secondary[np.flatnonzero(~continues)[np.cumsum(~continues) - 1]]
    return _REVERSE * (hits["strand"] < 0) + _SECONDARY * secondary + _SUPPLEMENTARY * (~primary & ~secondary)


def _mapped(found: HitBatch, reads: _Reads, flags: Array, group_tag: str) -> Iterator[bytes]:
    hits, minus, offsets, names = found.hits, found.hits["strand"] < 0, found.queries.offsets, found.setup.index.names
    before, after = hits["query_start"], hits["query_length"] - hits["query_end"]
    starts = np.where(minus, 2 * offsets[-1] - offsets[hits["query"] + 1], offsets[hits["query"]])

    def shown(text: bytes, wanted: Array) -> Strings:
        ends = np.where(wanted, starts + hits["query_length"], len(text))
        return Strings(np.frombuffer(text, np.uint8), np.where(wanted, starts, len(text) - 1), ends)

    columns: dict[str, Column | Computed] = {
        "flag": flags,
        "target": formatted(hits["target"], lambda record: _reference(names.get(record))),
        "left": formatted(np.where(minus, after, before), _clip),
        "right": formatted(np.where(minus, before, after), _clip),
        "bases": shown(reads.bases, flags & _SECONDARY == 0),
        "qualities": shown(reads.qualities, (flags & _SECONDARY == 0) & reads.graded[hits["query"]]),
        "gene": formatted(hits["gene_strand"], lambda strand: ("", "\tXS:A:+", "\tXS:A:-")[strand]),
        "md": _md,
        "score_tag": score_tags,
    }
    options = found.setup.options
    score = "\t{score_tag}" if options.verb == "align" else "\tAS:i:{score}" * isinstance(options, ScoringOptions)
    group = group_tag.replace("{", "{{").replace("}", "}}")
    return fill(_LINE + score + "{gene}\tMD:Z:{md}" + group + "\n", found, columns)


def _md(found: HitBatch) -> Strings:
    rows, bounds = found.rows
    text, offsets = np.empty(3 * rows.shape[1] + 2 * bounds.size, np.uint8), np.empty(bounds.size, np.int64)
    write_md(rows, bounds, _LETTERS, text, offsets)
    return abutting(text[: offsets[-1]], offsets)


def _clip(bases: int) -> str:
    return f"{bases}S" if bases else ""

"""Pairs of primers and their probes, from a table or from any file of sequences."""

from collections.abc import Iterator, Sequence, Sized
from itertools import islice
from typing import Any

from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.options import ReadingOptions
from seqtrawl_common.reading.cells import BASES, sequence_in
from seqtrawl_common.reading.files import cleaned, read_texts
from seqtrawl_common.reading.formats import BARE, LIST, Format
from seqtrawl_common.reading.headings import role_of, sequence_rank
from seqtrawl_common.reading.lists import no_sequences, note_others, sequence_columns
from seqtrawl_common.reading.pairing import Assay, Oligo, names_both_primers, paired
from seqtrawl_common.reading.records import Cleaner, Text, decoded, encoded, plain_names
from seqtrawl_common.reading.tables import Table

_ROLES = ("forward", "reverse", "probe")
_BATCH_PAIRS = 1000
_SHORTEST_OLIGO = 6  # in a table; a shorter cell may be a name
_LONGEST_NAME_OF_BASES = 9


def batched_primers(assays: Iterator[Assay], source: str) -> Iterator[Queries]:
    seen = 0
    while some := list(islice(assays, _BATCH_PAIRS)):
        names = plain_names([one.name or f"pair{number}" for number, one in enumerate(some, seen + 1)])
        forward, reverse, probes = ([encoded(getattr(one, role)) for one in some] for role in _ROLES)
        yield Queries(names, forward, source, [one.line for one in some], reverse, probes if any(probes) else ())
        seen += len(some)


def given_assay(row: Sequence[Any]) -> Assay:
    """From a program or the command line: a name if wanted, two primers, and a probe if wanted."""
    if isinstance(row, str | bytes) or not isinstance(row, Sized) or len(row) not in (2, 3, 4):
        forms = "(forward, reverse) or (name, forward, reverse), with a probe last or not"
        raise InputError(f"primers are {forms}; not {quoted(repr(row))}")
    cells = [decoded(encoded("" if cell is None else cell)).strip() for cell in row]
    found = [sequence_in(cell) for cell in cells]
    oligos = [one[0] if one else "".join(cell.split()) for one, cell in zip(found, cells, strict=True)]
    starts_with_primer = found[0] and found[0][1] == BASES and len(oligos[0]) > _LONGEST_NAME_OF_BASES
    if len(row) == 2 or (len(row) == 3 and starts_with_primer and oligos[0] != oligos[1]):
        return Assay(0, "", *oligos)
    return Assay(0, cells[0], *oligos[1:])


def read_primers(chunks: Iterator[bytes], source: str, report: Report, options: ReadingOptions) -> Iterator[Assay]:
    cleaner, empty = Cleaner(source, report), True
    for assay in read_texts(chunks, cleaner, options, _assays):
        empty = False
        yield assay
    cleaner.finish()
    if empty:
        report(Notice("warning", f"{source} holds no primers"))


def _assays(format: Format, text: Text) -> Iterator[Assay]:
    if format is not BARE and format is not LIST:
        oligos = [
            Oligo(line, name, letters.decode(), role_of(description) if len(description) < 20 else None)
            for records in cleaned(format.parse(text), _strict(text.cleaner))
            for name, description, letters, line in zip(*records[:4], strict=True)
        ]
        return paired(oligos, text)
    table = Table(text, ("name", *_ROLES, "sequence"), wanted=2)
    numbers = _primer_columns(table)
    if len(numbers) > 1:
        return (Assay(one.line, one.name, *one.sequences[:3]) for one in table.entries(numbers, 2))
    _strict(text.cleaner)
    # A column that says which of the two a row is.
    others = [at for at in range(table.width) if at not in numbers]
    direction = next((at for at in others if all(_direction(row.cells[at]) for row in table.data)), None)
    oligos = [
        Oligo(one.line, one.name, one.sequences[0], _direction("".join(one.cells[direction:][:1])))
        if direction is not None
        else Oligo(one.line, one.name, one.sequences[0], None)
        for one in table.entries(numbers, 1, direction)
    ]
    return paired(oligos, text)


def _direction(cell: str) -> str | None:
    return role_of(cell) if cell.replace("primer", "").replace("Primer", "").strip().isalpha() else None


def _strict(cleaner: Cleaner) -> Cleaner:
    """Where each primer is on its own, one that is left out might give its partner to another."""
    report = cleaner.report

    def refuse(notice: Notice) -> None:
        if notice.kind == "refused":
            raise InputError(f"{notice.message} (in a file of primers that would shift the pairs)")
        report(notice)

    cleaner.report = refuse
    return cleaner


def _primer_columns(table: Table) -> list[int]:
    """Of the forward primer, the reverse one and any probe; or the one column that has them all."""
    if "sequence" in table.named:
        return [table.named["sequence"]]
    free = [one for one in table.columns if one.number not in table.named.values()]
    oligos = [one.number for one in free if one.kind == BASES and one.length >= _SHORTEST_OLIGO]
    with_unread = sorted({one.number for one in [*free, *table.unread] if one.kind == BASES})
    titled = {role: [at for at in with_unread if role_of(table.title(at)) == role] for role in _ROLES}
    for role, numbers in titled.items():
        best = min(map(sequence_rank, map(table.title, numbers)), default=0)
        numbers = [at for at in numbers if sequence_rank(table.title(at)) == best]
        titled[role] = [table.named[role]] if role in table.named else numbers
    if titled["forward"] and titled["reverse"]:
        if several := next((numbers for numbers in titled.values() if len(numbers) > 1), None):
            raise _unclear(table, several)
        numbers = [at for numbers in titled.values() for at in numbers]
        if not table.named:
            note_others(table, numbers)
        return numbers
    # Where the rows are named as a_F and a_R, a second column of bases is no partner.
    texts = (at for at in range(table.width) if at not in oligos)
    if (
        len(oligos) > 1
        and not table.named
        and any(names_both_primers([row.cells[at] for row in table.data]) for at in texts)
    ):
        return sequence_columns(table)[:1]
    if len(oligos) < 2 and table.width in (2, 3) and not any(one.telling for one in free):
        oligos = [one.number for one in free][-2:]
    oligos = [at for at in oligos if sequence_rank(table.title(at)) < 3] or oligos
    if table.is_empty or not oligos:
        raise no_sequences(table)
    unplaced = (at for at in oligos if [at] not in titled.values())
    numbers = [at for role in _ROLES for at in titled[role] or islice(unplaced, 1)]
    if len(numbers) > len(_ROLES) or next(unplaced, None) is not None:
        raise _unclear(table, oligos)
    if len(numbers) == 1 and role_of(table.title(numbers[0])):
        raise InputError(
            f"{table.cleaner.source}: only column {table.described(numbers)} holds oligos, and pcr needs a forward "
            "and a reverse primer; if it has both, give it as --query-columns sequence=" + str(numbers[0] + 1)
        )
    if len(numbers) == len(_ROLES) and not titled["probe"]:
        table.cleaner.note(
            f"columns {numbers[0] + 1}, {numbers[1] + 1} and {numbers[2] + 1} were read as the forward primer, the "
            "reverse primer and a probe, which must bind within the product; --query-columns names them otherwise"
        )
    return numbers


def _unclear(table: Table, numbers: list[int]) -> InputError:
    return InputError(
        f"{table.cleaner.source}: columns {table.described(numbers)} hold oligos, and their roles are not clear; "
        "name them, as with --query-columns forward=2,reverse=3,probe=4"
    )

"""The sheets of an Excel workbook (.xlsx), as lines of cells."""

import io
import warnings
import zipfile

from seqtrawl_common.errors import InputError
from seqtrawl_common.reading.cells import has_long_run

# Real workbooks unpack to about 10 times their size.
_MOST_INFLATION, _FREE_BYTES = 200, 1 << 20


def is_workbook(content: bytes) -> bool:
    return b"xl/workbook" in content


def sheets(content: bytes, source: str) -> list[tuple[str, bytes]]:
    """The title and tab-separated text of each sheet that is shown and not empty. A row is a line."""
    import openpyxl

    budget, texts = _FREE_BYTES + _MOST_INFLATION * len(content), []
    too_large = InputError(f"{source}: this workbook unpacks to far more than its size; save it as text")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > budget:
                raise too_large
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    rows.append(["" if cell is None else _one_line(str(cell)) for cell in row])
                    if (budget := budget - 1 - len(row) - sum(map(len, rows[-1]))) < 0:
                        raise too_large
                if filled := sorted({at for row in rows for at, cell in enumerate(row) if cell}):
                    if (budget := budget - len(rows) * filled[-1]) < 0:
                        raise too_large
                    texts.append((sheet.title, _as_text(rows, filled)))
    except InputError:
        raise
    except Exception as error:  # the library raises whatever its parts do
        raise InputError(f"{source}: this Excel file is damaged ({str(error)[:100]!r}); save it again") from None
    return texts


def _one_line(cell: str) -> str:
    """Two oligos on the lines of one cell must not run together, as a wrapped sequence does."""
    lines = cell.strip().splitlines()
    apart = len(lines) > 1 and all(12 <= len(line) < 50 and has_long_run(line) for line in lines)
    return " ".join((" / " if apart else " ").join(lines).split())


def _as_text(rows: list[list[str]], filled: list[int]) -> bytes:
    """One column alone may be a pasted file, so it gets no tabs. Among several, quotes keep a cell whole."""
    if len(filled) == 1:
        return "".join(f"{''.join(row)}\n" for row in rows).encode(errors="replace")
    padded = ((row + [""] * filled[-1])[: filled[-1] + 1] for row in rows)
    lines = ("\t".join('"' + cell.replace('"', '""') + '"' if '"' in cell else cell for cell in row) for row in padded)
    return "".join(f"{line}\n" for line in lines).encode(errors="replace")

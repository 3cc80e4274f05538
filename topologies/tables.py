"""Reads CSV files and Excel workbooks, with any delimiter, title rows or decimal commas.

The caller says which headings it knows, and the header is the row near the top that has the most of
them. That also settles the delimiter, or the sheet. Cells stay text, and each row keeps its line
number for error messages. Link tables, measured levels and radar frames are all read this way.
"""

import csv
import io
import math
import re
import zipfile
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from topologies.errors import BadInput, unknown
from topologies.text import check_file, read_text

MAX_BYTES = 256 << 20
HEADER_WITHIN_ROWS = 30
_DELIMITERS = ",;\t|"
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}


class Row(NamedTuple):
    line: int
    cells: list[str]

    def __call__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def folded(heading: str) -> str:
    """Returns a heading in lower case, with each run of spaces, hyphens or underscores as `_`."""
    return re.sub(r"[\s_-]+", "_", heading.strip().casefold())


@dataclass(frozen=True)
class Table:
    path: Path
    header: Row
    rows: Sequence[Row]

    def column(self, name: str) -> int:
        headings = self.header.cells
        found = [i for i, heading in enumerate(headings) if heading == name] or [
            i for i, heading in enumerate(headings) if folded(heading) == folded(name)
        ]
        if not found:
            raise self.fault(self.header, unknown("column", name, filter(None, headings)))
        if len(found) > 1:
            raise self.fault(self.header, f"{len(found)} columns are named {name!r}")
        return found[0]

    def number(self, row: Row, column: int) -> float:
        """Returns a cell as a number, or NaN if it is empty. A decimal comma is accepted."""
        text = row(column)
        if text.casefold() in _MISSING:
            return math.nan
        try:
            value = float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
        except ValueError:
            value = math.inf
        if math.isinf(value):
            raise self.fault(row, f"{text!r} in column {self.header(column)!r} is not a number")
        return value

    def fault(self, row: Row, cause: str) -> BadInput:
        return BadInput(f"{self.path}:{row.line}: {cause}")


def read_table(
    path: Path, is_known_heading: Callable[[str], bool], encoding: str | None = None
) -> Table:
    """Reads a table, whose header is the first row with the most known headings.

    Every delimiter, or every sheet of a workbook, is tried. `is_known_heading` receives headings
    that have been through `folded`.
    """
    if path.suffix.lower() == ".xlsx":
        sheets = _sheets(path)
        tops = [sheet[:HEADER_WITHIN_ROWS] for sheet in sheets]
    else:
        text = read_text(path, MAX_BYTES, encoding)
        top = "\n".join(text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS])
        tops = [_rows(path, top, delimiter) for delimiter in _DELIMITERS]

    def score(row: Row) -> tuple[int, bool]:
        return sum(is_known_heading(folded(cell)) for cell in row.cells), len(row.cells) > 1

    candidates = [(row, i) for i, rows in enumerate(tops) for row in rows]
    if not candidates:
        raise BadInput(f"{path}: the table is empty")
    header, i = max(candidates, key=lambda candidate: score(candidate[0]))
    rows = sheets[i] if path.suffix.lower() == ".xlsx" else _rows(path, text, _DELIMITERS[i])
    table = Table(
        path, header, [row for row in rows if row.line > header.line and row.cells != header.cells]
    )
    # If no heading is known, skip this check: the caller has a more useful error to raise.
    for row in table.rows if score(header)[0] else ():
        if any(row.cells[len(header.cells) :]):
            raise table.fault(
                row, f"the row has {len(row.cells)} cells, and the header {len(header.cells)}"
            )
    return table


def _sheets(path: Path) -> list[list[Row]]:
    import openpyxl  # imported late, as it is slow to import and seldom needed

    check_file(path, MAX_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_BYTES:
                raise BadInput(
                    f"{path}: it unpacks to more than the limit of {MAX_BYTES >> 20} MiB"
                )
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            sheets = []
            for sheet in book.worksheets:
                cells = sheet.iter_rows(
                    max_col=min(sheet.max_column or 1000, 1000), values_only=True
                )
                rows = (
                    Row(n, ["" if x is None else str(x).strip() for x in row])
                    for n, row in enumerate(cells, 1)
                )
                sheets.append([row for row in rows if any(row.cells)])
            return sheets
    except (OSError, KeyError, ValueError, TypeError, SyntaxError, zipfile.BadZipFile) as error:
        raise BadInput(f"{path}: this is not a workbook that we can read: {error}") from error


def _rows(path: Path, text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise BadInput(f"{path}:{reader.line_num}: {error}") from error
    return [row for row in rows if any(row.cells) and not row.cells[0].startswith("# ")]

"""Reads the cells of an Excel workbook as text, within limits on its size."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from topologies.archives import open_archive, pieces
from topologies.errors import BadInput

MAX_BYTES = 256 << 20
MAX_CELLS = 10_000_000
"""The limit on cells, which counts the empty ones to the left of a row's last."""
MAX_ROWS = 1 << 20
"""Excel's own limit on the rows of a sheet."""
UNSAVED_FORMULA = "#formula"
"""The text of a cell whose formula was written by a program that did not compute it."""
_CELL = re.compile(rb"<c[ />]")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
# A formula whose value is an empty text has the type "str".
_UNSAVED = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"(?![^>]{0,99}t="str")[^>]{0,99}>'
    rb"<f[^>]{0,99}(?:/>|>[^<]{0,999}</f>)(?:<v ?/>|<v></v>)?</c>"
)
_OVERLAP_BYTES = 1500


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: dict[int, list[str]]
    """The cells of each row that is not empty, by row number."""
    is_hidden: bool


def read_sheets(path: Path) -> list[Sheet]:
    """Returns every sheet. A formula gives the value that was last saved with it."""
    import openpyxl  # imported late, as it is slow to import and seldom needed

    with open_archive(path, MAX_BYTES, "a workbook") as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they concern styles and extensions, which hold no data
        # openpyxl takes minutes over this many cells, so they are first counted in the raw text.
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        _CellBudget(path).spend(
            sum(len(_CELL.findall(piece)) for name in sheets for piece in pieces(archive, name))
        )
        try:
            # openpyxl would judge a path by its suffix.
            with (
                path.open("rb") as file,
                closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
            ):
                budget = _CellBudget(path)
                return [_sheet(each, archive, budget) for each in book.worksheets]
        except (LookupError, ValueError, TypeError, AttributeError, SyntaxError) as error:
            raise BadInput(f"{path}: this is not a workbook that we can read: {error}") from error


class _CellBudget:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._spent = 0

    def spend(self, cells: int) -> None:
        self._spent += cells
        if self._spent > MAX_CELLS:
            raise BadInput(
                f"{self._path}: it has more than the limit of {MAX_CELLS:,} cells; "
                "save the sheet as CSV"
            )


def _sheet(sheet: Any, archive: zipfile.ZipFile, budget: _CellBudget) -> Sheet:
    sheet.reset_dimensions()  # some programs state a sheet's size wrongly
    rows = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > MAX_ROWS:
            raise ValueError(f"a sheet has more than the limit of {MAX_ROWS:,} rows")
        budget.spend(len(values) or 1)
        cells = ["" if value is None else str(value).strip() for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    for column, number in _find_cells(archive, sheet._worksheet_path, _UNSAVED):
        budget.spend(column + 1)
        _put(rows.setdefault(number, []), column, UNSAVED_FORMULA)
    # A range of merged cells shows its value on each of its rows.
    for column, top, bottom in _find_cells(archive, sheet._worksheet_path, _MERGED):
        if column < len(rows.get(top, ())):
            budget.spend(max(bottom - top, 0) * (column + 1))
            for cells in filter(None, map(rows.get, range(top + 1, bottom + 1))):
                _put(cells, column, rows[top][column])
    return Sheet(sheet.title, dict(sorted(rows.items())), sheet.sheet_state != "visible")


def _put(cells: list[str], column: int, text: str) -> None:
    cells += [""] * (column + 1 - len(cells))
    cells[column] = text


def _find_cells(
    archive: zipfile.ZipFile, member: str, pattern: re.Pattern[bytes]
) -> Iterator[tuple[int, ...]]:
    """Yields the column and the rows of each match, for what openpyxl's read-only mode omits."""
    from openpyxl.utils import column_index_from_string

    tail = b""
    for piece in pieces(archive, member):
        for letters, *numbers in pattern.findall(tail + piece):
            yield column_index_from_string(letters.decode()) - 1, *map(int, numbers)
        tail = piece[-_OVERLAP_BYTES:]

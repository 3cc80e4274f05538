"""Reads CSV files and Excel workbooks, with any delimiter, title rows or decimal commas.

The caller says which headings it knows, and the header is the row near the top that has the most of
them. That also settles the delimiter. Cells stay text, and each row keeps its line number for error
messages. Link tables, measured levels and radar frames are all read this way, and the importers of
other formats lay their records out as a `Table` too.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from topologies.archives import is_archive
from topologies.errors import BadInput, unknown
from topologies.text import first_bytes, read_text
from topologies.workbooks import UNSAVED_FORMULA, read_sheets

MAX_BYTES = 256 << 20
MAX_ATTRIBUTES = 1000
HEADER_WITHIN_ROWS = 30
DELIMITERS = ",;\t| "
"""The delimiters that are tried. A space stands for a run of spaces."""
MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", UNSAVED_FORMULA})
"""The cells that hold no value, in lower case."""
RRD_STAMP = re.compile(r"(\d{9,10}):")
"""`rrdtool fetch` starts each row with the Unix time at which its interval ends."""
_LONGEST_TRIED_LINE = 100_000
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_TOTAL = re.compile(
    r"(?:(?:grand |sub ?-?)?(?:totals?|totale)\b.{0,30}|.{0,30} totals?"
    r"|sum|suma|summe|gesamt|razem|average|mean|count)\W*",
    re.IGNORECASE,
)
_JSON = re.compile(r'[\s\[]*\{\s*"[^"\n]*"\s*:')
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: list[str]

    def __call__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_total(cell: str) -> bool:
    """Returns whether a cell labels a row of totals."""
    return bool(_TOTAL.fullmatch(cell))


def folded(heading: str) -> str:
    """Returns a heading in lower case, with each run of spaces, hyphens or underscores as `_`."""
    return re.sub(r"[\s_-]+", "_", heading.strip().casefold())


@dataclass(frozen=True)
class Table:
    path: Path
    header: Row
    rows: Sequence[Row]
    titles: Sequence[Row] = ()
    """The rows above the header."""
    part: str = ""
    """The part of the file that the table is, if it has several: a sheet, or a list in JSON."""
    row_is: str = ""
    """What a row's `line` counts, if not the file's lines: "row", "feature" and so on."""
    sheet: str = ""
    is_hidden: bool = False

    @classmethod
    def of_records(
        cls, path: Path, part: str, row_is: str, records: Iterable[tuple[int, Mapping[str, str]]]
    ) -> "Table":
        """Returns a table with a row for each numbered record, and a column for each key."""
        columns: dict[str, int] = {}
        rows = []
        for number, record in records:
            cells = {columns.setdefault(key, len(columns)): text for key, text in record.items()}
            if len(columns) > MAX_ATTRIBUTES:
                raise BadInput(
                    f"{path}: it has more than the limit of {MAX_ATTRIBUTES:,} different attributes"
                )
            rows.append(Row(number, [cells.get(i, "").strip() for i in range(len(columns))]))
        return cls(path, Row(0, list(columns)), rows, part=part, row_is=row_is)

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
        if text.casefold() in MISSING:
            return math.nan
        try:
            value = float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
        except ValueError:
            value = math.inf
        if math.isinf(value):
            raise self.fault(row, f"{text!r} in column {self.header(column)!r} is not a number")
        return value

    @property
    def is_spreadsheet(self) -> bool:
        """Whether people lay it out, so that it may have titles, totals and placeholders."""
        return self.row_is in ("", "row")

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.path.name, self.part)))

    def where(self, row: Row) -> str:
        """Returns a row's place within the table, such as "line 3" or "feature 3"."""
        return f"{self.row_is or 'line'} {row.line}"

    def fault(self, row: Row, cause: str) -> BadInput:
        if not self.row_is:
            return BadInput(f"{self.path}:{row.line}: {cause}")
        place = filter(None, (str(self.path), self.part, row.line and self.where(row)))
        return BadInput(f"{', '.join(map(str, place))}: {cause}")


IsKnown = Callable[[str], bool]


def is_workbook(path: Path) -> bool:
    start = first_bytes(path)
    if start.startswith(_OLD_EXCEL) or b"opendocument.spreadsheet" in start[:100]:
        raise BadInput(f"{path}: save this workbook as .xlsx, without a password, or as .csv")
    return is_archive(start) or (start.startswith(b"PK") and path.suffix.lower() == ".xlsx")


def read_tables(path: Path, is_known_heading: IsKnown, encoding: str | None = None) -> list[Table]:
    """Reads a text file's table, or that of each sheet that is not empty."""
    if not is_workbook(path):
        return [_table_of_text(path, read_text(path, MAX_BYTES, encoding), is_known_heading)]
    tables = []
    for sheet in read_sheets(path):
        if rows := [Row(*each) for each in sheet.rows.items()]:
            header = _header_among(rows[:HEADER_WITHIN_ROWS], is_known_heading)
            part = f"sheet {sheet.name!r}"
            tables.append(
                Table(
                    path, header, *_around(header, rows), part, "row", sheet.name, sheet.is_hidden
                )
            )
    if not tables:
        raise BadInput(f"{path}: the table is empty")
    return tables


def read_table(path: Path, is_known_heading: IsKnown, encoding: str | None = None) -> Table:
    """Reads a text file's table, or that of the sheet with the most known headings."""
    tables = read_tables(path, is_known_heading, encoding)
    return max(tables, key=lambda table: _score(table.header, is_known_heading))


def _find_header(path: Path, text: str, is_known_heading: IsKnown) -> tuple[Row, str]:
    """Returns the header and the delimiter, given at least the first lines of a file."""
    top = "\n".join(map(_clipped, text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS]))

    def best(delimiters: str) -> tuple[Row, str]:
        tops = {each: rows_of(path, top, each) for each in delimiters}
        candidates = [
            (_header_among(rows, is_known_heading), each) for each, rows in tops.items() if rows
        ]
        if not candidates:
            raise BadInput(f"{path}: the table is empty")
        return max(candidates, key=lambda candidate: _score(candidate[0], is_known_heading))

    # Spaces also stand inside headings and titles, so they are the last resort.
    header, delimiter = best(DELIMITERS.strip(" "))
    if len(header.cells) == 1 or not _score(header, is_known_heading)[0]:
        spaced, _ = best(" ")
        is_delimited = any(each in cell for each in DELIMITERS[:-1] for cell in spaced.cells)
        if not is_delimited and 2 * _score(spaced, is_known_heading)[0] > len(spaced.cells) > 1:
            return spaced, " "
    return header, delimiter


def split_text(path: Path, text: str, is_known_heading: IsKnown) -> tuple[Table, str]:
    """Returns a text's table and its delimiter, without checking the width of the rows."""
    if _JSON.match(text):
        raise BadInput(f"{path}: this is JSON, where a table is expected; export it as CSV or xlsx")
    found, delimiter = _find_header(path, text, is_known_heading)
    rows = rows_of(path, text, delimiter)
    header = next((row for row in rows if row.line == found.line), found)
    below, titles = _around(header, rows)
    if delimiter in " \t" and {len(row.cells) for row in below} == {len(header.cells) + 1}:
        header = Row(header.line, _unwritten_heading(below) + header.cells)
    return Table(path, header, below, titles), delimiter


def _unwritten_heading(rows: Sequence[Row]) -> list[str]:
    """Returns the heading of a first column that has none, if its cells show what it is."""
    if all(row.cells[0].isdigit() for row in rows):
        return [""]  # R's write.table numbers the rows
    if all(RRD_STAMP.fullmatch(row.cells[0]) for row in rows):
        return ["unix end time"]
    return []


def _table_of_text(path: Path, text: str, is_known_heading: IsKnown) -> Table:
    table, _ = split_text(path, text, is_known_heading)
    header = table.header
    # If no heading is known, skip this check: the caller has a more useful error to raise.
    for row in table.rows if _score(header, is_known_heading)[0] else ():
        if any(row.cells[len(header.cells) :]):
            raise table.fault(
                row, f"the row has {len(row.cells)} cells, and the header {len(header.cells)}"
            )
    return table


def rows_of(path: Path, text: str, delimiter: str) -> list[Row]:
    """Returns the rows that are neither empty nor comments."""
    if delimiter == " ":
        text = re.sub(r"(?m)(?<! ) +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise BadInput(f"{path}:{reader.line_num}: {error}") from error
    comment = "#" if delimiter == " " else "# "
    return [row for row in rows if any(row.cells) and not row.cells[0].startswith(comment)]


def _clipped(line: str) -> str:
    """Shortens a line, which under a wrong delimiter would be a cell beyond the limit of `csv`."""
    start = line[:_LONGEST_TRIED_LINE]
    return line if start == line else start + '"' * (start.count('"') % 2)


def _header_among(rows: list[Row], is_known_heading: IsKnown) -> Row:
    """Returns the row with the most known headings, unless that is data beneath a header.

    Data can look like headings, as "Link 1, A, B" does. A title is narrower than the header.
    """

    def width(row: Row) -> int:
        return sum(map(bool, row.cells))

    def has_numbers(row: Row) -> bool:
        return any(_NUMBER.fullmatch(cell) and not is_known_heading(cell) for cell in row.cells)

    best = max(rows, key=lambda row: _score(row, is_known_heading))
    return next(
        row
        for row in rows
        if row is best
        or (
            width(row) >= width(best) > 1
            and not has_numbers(row)
            and (_score(row, is_known_heading)[0] > 1 or has_numbers(best))
        )
    )


def _score(row: Row, is_known_heading: IsKnown) -> tuple[int, bool]:
    return sum(map(is_known_heading, filter(None, row.cells))), len(row.cells) > 1


def _around(header: Row, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Returns the rows below the header, without its repeats, and those above it."""
    return (
        [row for row in rows if row.line > header.line and row.cells != header.cells],
        [row for row in rows if row.line < header.line],
    )

"""Streams a table of any size as blocks of columns, in which each distinct text stands once.

A year of levels has millions of cells but few different texts. So a column is a list of texts and
an array of indices into it, and whatever reads cells reads each text once. A large piece of a file
is split into cells by pandas. Any other, and any that is irregular, is split by `rows_of`, so that
a small file does not wait for pandas to load. Both give the same block.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.tables import IsKnown, Row, Table, is_workbook, read_tables, rows_of, split_text
from topologies.text import check_file, decode, first_bytes

MAX_BYTES = 8 << 30
PIECE_CHARS = 16 << 20
PANDAS_FROM_CHARS = 2 << 20
_TOP_ROWS = 200
_MAX_LINES_IN_CELL = 100
_ANNOTATIONS = ("#group", "#datatype", "#default")
"""InfluxDB puts these rows before each header, and may have several headers in one file."""

Indices = NDArray[np.intp]


class Cells(NamedTuple):
    texts: list[str]
    codes: Indices
    """For each row, the index of its text."""

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Cells":
        index: dict[str, int] = {}
        codes = [index.setdefault(text, len(index)) for text in texts]
        return cls(list(index), np.array(codes, np.intp))

    def where(self, test: Callable[[str], object]) -> NDArray[np.bool_]:
        return np.array([bool(test(text)) for text in self.texts], bool)[self.codes]

    def at(self, row: int) -> str:
        return self.texts[int(self.codes[row])]


@dataclass(frozen=True)
class Block:
    lines: NDArray[np.uint32]
    columns: list[Cells]

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> "Block":
        columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
        columns += [("",) * len(rows)] * (width - len(columns))
        return cls(np.array([row.line for row in rows], np.uint32), list(map(Cells.of, columns)))

    def without(self, rows: NDArray[np.bool_]) -> "Block":
        if not rows.any():
            return self
        columns = []
        for texts, codes in self.columns:
            left = codes[~rows]
            is_used = np.bincount(left, minlength=len(texts)) > 0
            used = [texts[i] for i in np.flatnonzero(is_used).tolist()]
            columns.append(Cells(used, (np.cumsum(is_used) - 1)[left]))
        return Block(self.lines[~rows], columns)

    def combinations(self, columns: Sequence[int]) -> tuple[list[tuple[str, ...]], Indices]:
        """Returns the distinct tuples of these columns' cells, and each row's index among them."""
        if len(columns) == 1:
            texts, codes = self.columns[columns[0]]
            return [(text,) for text in texts], codes
        codes, count = np.zeros(len(self.lines), np.intp), 1
        for cells in (self.columns[i] for i in columns):
            codes, count = codes * len(cells.texts) + cells.codes, count * len(cells.texts)
            if count > len(codes):
                distinct, codes = np.unique(codes, return_inverse=True)
                count = len(distinct)
        example = np.full(count, -1)
        example[codes] = np.arange(len(codes))
        rows = example[example >= 0].tolist()
        tuples = [tuple(self.columns[i].at(row) for i in columns) for row in rows]
        return tuples, (np.cumsum(example >= 0) - 1)[codes]


@dataclass(frozen=True)
class Stream:
    top: Table
    """The table with only its first rows."""
    blocks: Callable[[], Iterator[Block]]
    """Reads all the rows below the header, anew at each call."""


def open_streams(path: Path, is_known: IsKnown, encoding: str | None) -> list[Stream]:
    """Returns a text file's table, or that of each sheet."""
    if is_workbook(path):
        return [
            Stream(replace(table, rows=table.rows[:_TOP_ROWS]), partial(_sheet_blocks, table))
            for table in read_tables(path, is_known)
        ]
    check_file(path, MAX_BYTES)
    _, text = next(_pieces(path, encoding), (0, ""))
    lines = text.split("\n", _TOP_ROWS)[:_TOP_ROWS]
    top, delimiter = split_text(path, "\n".join(lines), is_known)
    return [Stream(top, partial(_text_blocks, top, delimiter, encoding))]


def _sheet_blocks(table: Table) -> Iterator[Block]:
    width = len(table.header.cells)
    yield Block.of([Row(row.line, row.cells[:width]) for row in table.rows], width)


def _pieces(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Yields pieces of whole rows, each with the number of the lines before it."""
    wide, before = _wide_encoding(first_bytes(path, 4), encoding), 0
    try:
        # Latin-1 keeps the bytes for `decode`, and lets the file object find the ends of lines.
        with path.open(encoding=wide or "latin-1") as file:
            while text := file.read(PIECE_CHARS):
                lines = [text, file.readline(PIECE_CHARS)]
                quotes = sum(each.count('"') for each in lines)
                while quotes % 2 and len(lines) < _MAX_LINES_IN_CELL:
                    lines.append(file.readline(PIECE_CHARS))
                    quotes += lines[-1].count('"')
                text = "".join(lines)
                if wide:
                    text = decode(path, text.encode(), "utf-8-sig")
                elif text.isascii() and not encoding:
                    text = text.rstrip("\x1a")
                else:
                    text = _decoded(path, text.encode("latin-1"), encoding, before)
                yield before, text
                before += text.count("\n")
    except UnicodeError as error:
        raise BadInput(f"{path}: this is not {wide} throughout; save it as UTF-8") from error
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from error


def _wide_encoding(start: bytes, encoding: str | None) -> str | None:
    """Returns the encoding if it is one in which a line does not end with a single byte."""
    if encoding:
        return encoding if re.fullmatch(r"(?i)utf[-_]?(16|32)([-_]?[lb]e)?", encoding) else None
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(0))


def _decoded(path: Path, data: bytes, encoding: str | None, before: int) -> str:
    try:
        return decode(path, data, encoding)
    except BadInput:
        return decode(path, b"\n" * before + data, encoding)  # this fails at the file's own line


def _text_blocks(top: Table, delimiter: str, encoding: str | None) -> Iterator[Block]:
    width = len(top.header.cells)
    for before, text in _pieces(top.path, encoding):
        if (above := top.header.line - before) > 0:
            before, text = before + above, "".join(text.split("\n", above)[above:])
        block = _split_quickly(text, delimiter, width) if len(text) >= PANDAS_FROM_CHARS else None
        block = block or _split(top, text, delimiter, before)
        block = replace(block, lines=block.lines + np.uint32(before))
        for cells in ([""] * width, top.header.cells):
            block = block.without(_rows_like(block, cells))
        yield block


def _split(top: Table, text: str, delimiter: str, before: int) -> Block:
    try:
        rows = rows_of(top.path, text, delimiter)
    except BadInput:
        rows = rows_of(top.path, "\n" * before + text, delimiter)  # as in `_decoded`
    width = len(top.header.cells)
    for row in rows:
        if any(row.cells[width:]) and row.cells[0] not in _ANNOTATIONS:
            cause = f"the row has {len(row.cells)} cells, and the header {width}"
            raise top.fault(Row(before + row.line, []), cause)
    kept = [Row(row.line, row.cells[:width]) for row in rows if row.cells[0] not in _ANNOTATIONS]
    return Block.of(kept, width)


def _split_quickly(text: str, delimiter: str, width: int) -> Block | None:
    """Returns None unless each line is one row that fits the header, and none is a comment."""
    import pandas as pd  # type: ignore[import-untyped]  # imported late, as it is slow

    if "\0" in text:
        return None
    # The first line tells pandas the width, with room for a delimiter at the end of a row.
    first = delimiter.join("x" * (width + 1))
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{first}\n{text}".encode()),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return None
    if len(frame) - 1 != text.count("\n") + (not text.endswith("\n")):
        return None
    columns = []
    for _, column in frame.items():
        codes, texts = pd.factorize(column.to_numpy()[1:])
        columns.append(Cells(list(map(str.strip, texts)), codes))
    has_comment = "#" in text and any(each.startswith("#") for each in columns[0].texts)
    if has_comment or any(columns[width].texts):
        return None
    return Block(np.arange(1, len(frame), dtype=np.uint32), columns[:width])


def _rows_like(block: Block, texts: Sequence[str]) -> NDArray[np.bool_]:
    pairs = list(zip(block.columns, texts, strict=True))
    if not all(text in cells.texts for cells, text in pairs):
        return np.zeros(len(block.lines), bool)
    return np.array(np.logical_and.reduce([cells.where(text.__eq__) for cells, text in pairs]))

"""Reads the files of a results folder back, so that its report can be rebuilt.

A user may have edited the files, or saved them again from a spreadsheet. They are therefore checked
like any other input, and a mistake raises BadInput with its place.
"""

import csv
import json
import math
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from testbed.results.format import VERSION, Results
from testbed.results.series import (
    HEADINGS,
    TCP_METRICS,
    Series,
    SeriesKey,
    as_text,
    csv_text,
    path_key,
    stream_key,
)
from topologies.errors import BadInput
from topologies.tables import Row, Table, read_table
from topologies.text import check_file, read_text
from topologies.weather.clouds import Cloud
from traffic.services import StreamId

_MAX_BYTES = 1 << 30

M = TypeVar("M", bound=BaseModel)


def read_json(path: Path, model: type[M]) -> M:
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}:{error.lineno}: {error.msg}") from error
    except RecursionError as error:
        raise BadInput(f"{path}: it is nested too deeply") from error
    if isinstance(content, dict) and content.get("version", VERSION) != VERSION:
        raise BadInput(f"{path}: this Rainfade reads version {VERSION}, not {content['version']!r}")
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise BadInput(f"{path}: {place + ': ' if place else ''}{first['msg']}") from error


def _open_series(path: Path) -> tuple[Table, Iterable[Row]]:
    """Returns the table and its rows.

    A file whose header is exactly as Rainfade writes it is streamed, since it may have millions of
    rows. Any other goes through the general table reader.
    """
    check_file(path, 16 * _MAX_BYTES)
    with path.open("rb") as file:
        if file.readline(100) != csv_text([HEADINGS]).encode():
            table = read_table(path, HEADINGS.__contains__)
            return table, table.rows

    def rows() -> Iterator[Row]:
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            reader = csv.reader(islice(file, 1, None))
            try:
                for cells in filter(any, ([cell.strip() for cell in line] for line in reader)):
                    yield Row(reader.line_num + 1, cells)
            except csv.Error as error:
                raise BadInput(f"{path}:{reader.line_num + 1}: {error}") from error

    return Table(path, Row(1, list(HEADINGS)), ()), rows()


def read_series(path: Path, results: Results) -> Series:
    """Reads the series that a report needs from timeseries.csv, and ignores the others."""
    table, rows = _open_series(path)
    t, *labels, value = map(table.column, HEADINGS)
    moments: dict[float, int] = {}
    found: dict[tuple[str, ...], dict[int, float]] = {}
    for row in rows:
        if math.isnan(time_s := table.number(row, t)):
            raise table.fault(row, "the row has no time")
        sample = moments.setdefault(time_s, len(moments))
        found.setdefault(tuple(row(label) for label in labels), {})[sample] = table.number(
            row, value
        )
    order, values = np.argsort(list(moments)), {}
    for key in _keys(results):
        samples = found.get(tuple(as_text(part).strip() for part in key), {})
        if len(samples) < len(moments) and key.metric not in TCP_METRICS:
            time_s = next(time_s for time_s, sample in moments.items() if sample not in samples)
            what = ", ".join(filter(None, key))
            raise BadInput(f"{path}: there is no row for {what} at {time_s:g} s")
        values[key] = np.zeros(len(moments))
        values[key][list(samples)] = np.nan_to_num(list(samples.values()))
    return Series(np.array(list(moments), float)[order], {k: v[order] for k, v in values.items()})


def _keys(results: Results) -> list[SeriesKey]:
    keys = []
    for name, service in results.services.items():
        for reverse, stream in enumerate((service, service.reverse)):
            if stream and (stream.sent_packets or not reverse):
                key = StreamId(name, bool(reverse))
                keys += [stream_key(key, each) for each in ("sent_mbit", "received_mbit")]
                if stream.tcp and stream.tcp.mean_rtt_ms is not None:
                    keys += [stream_key(key, each) for each in TCP_METRICS]
                keys += [path_key(key, path.role) for path in stream.paths]
    for name, link in results.links.items():
        keys += [SeriesKey("link", name, src, "carried_mbit") for src in link.between]
    return keys


def read_clouds(path: Path) -> list[Cloud]:
    """Reads weather.csv. A run with no weather to draw has no such file, and gives no clouds."""
    if not path.exists():
        return []
    table, adapter = read_table(path, Cloud._fields.__contains__), TypeAdapter(Cloud)
    kind, *numbers = map(table.column, Cloud._fields)
    clouds = []
    for row in table.rows:
        values = np.nan_to_num([table.number(row, column) for column in numbers]).tolist()
        try:
            clouds.append(adapter.validate_python([row(kind), *values]))
        except ValidationError as error:
            raise table.fault(row, error.errors()[0]["msg"]) from error
    return clouds

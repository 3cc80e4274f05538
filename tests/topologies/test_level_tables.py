"""Properties of the reader of levels, on generated tables."""

from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.importing import FILES, written
from topologies.errors import BadInput
from topologies.importers.hints import Hints
from topologies.importers.levels import match_levels
from topologies.importers.measurements import Sublink
from topologies.importers.spans import Site, Span
from topologies.importers.survey import Survey
from topologies.instants import instant_text, parse_instant
from topologies.levels import blocks
from topologies.levels.cleaning import Samples
from topologies.levels.rounds import on_one_grid
from topologies.weather.measured import Levels, open_levels, read_levels

START = 1749895200
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def read(content, names):
    return read_levels(open_levels(written("l.csv", content), names), names)


def outcome(content, names):
    try:
        levels = read(content, names)
    except BadInput as error:
        return str(error).split("l.csv", 1)[1]
    return levels.times_s.tolist(), repr({k: x.tolist() for k, x in levels.columns_dbm.items()})


def in_pieces():
    return patch.multiple(blocks, PIECE_CHARS=150, PANDAS_FROM_CHARS=0)


@quick
@given(
    st.lists(st.tuples(*[st.integers(-950, -200) | st.just(np.nan)] * 2), min_size=2, max_size=9),
    st.randoms(use_true_random=False),
)
def test_levels_come_back_from_a_long_table_in_any_order_and_from_their_copy(rows, random):
    times_s, columns = START + 60.0 * np.arange(len(rows)), np.array(rows).T / 10
    lines = [
        f"{instant_text(time_s)},{name},{level}"
        for name, column in zip("AB", columns, strict=True)
        for time_s, level in zip(times_s, column, strict=True)
    ]
    random.shuffle(lines)
    copy = written("other", "").with_name("copy.csv")
    Levels(times_s, dict(zip("AB", columns, strict=True)), 0).save(copy, mark_end=False)
    for content in ("\n".join(["time,link,rsl", *lines]), copy.read_text()):
        levels = read(content, ["A", "B"])
        np.testing.assert_equal(levels.times_s, times_s)
        np.testing.assert_equal(list(levels.columns_dbm.values()), columns)


@quick
@given(
    st.integers(100, 400),
    st.integers(0, 3),
    st.sampled_from(["", ",", ",,7", "\n", "\n\n", "\n# x\n", '"a,b"', "x", " ", "0", "\0", "é"]),
)
def test_a_damaged_file_reads_alike_whole_and_in_pieces(at, length, damage):
    text = (FILES / "levels-long.csv").read_text()
    content = text[:at] + damage + text[at + length :]
    whole = outcome(content, ["L1", "L2"])
    with in_pieces():
        assert outcome(content, ["L1", "L2"]) == whole


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_fault_in_a_later_piece_names_its_line(encoding):
    rows = [f"{START + i};-44,5" for i in range(50)]
    with in_pieces(), pytest.raises(BadInput, match=":54: 'low'"):
        read("\r\n".join(["Title", "", "time;é", *rows, f"{START};low"]).encode(encoding), ["é"])


def test_a_later_piece_can_settle_the_order_of_dates():
    rows = [f"06/{day:02}/2025 10:00,-44" for day in range(1, 15)]
    with in_pieces():
        assert read("\n".join(["time,a", *rows]), ["a"]).times_s[-1] == START


@quick
@given(st.lists(st.sets(st.integers(0, 300), min_size=1, max_size=12), min_size=1, max_size=8))
def test_a_common_grid_loses_no_sample_and_keeps_their_order(clocks):
    series = {
        str(i): Samples(np.array(sorted(each), float), -1.0 - np.arange(len(each)))
        for i, each in enumerate(clocks)
    }
    for name, column in on_one_grid(series, [])[1].items():
        assert list(dict.fromkeys(column[~np.isnan(column)])) == list(series[name].levels_dbm)


@quick
@given(st.text("0123456789-+:./ TZUCEe", max_size=26) | st.from_regex(r"\d{1,22}", fullmatch=True))
def test_any_text_is_a_time_or_is_refused(text):
    with suppress(ValueError):
        assert instant_text(parse_instant(text))


HEADINGS = "time|Date|Hour|End time|year|link|id|sublink|host|peer|from|to|port|metric|unit|freq|"
HEADINGS += "rsl|tsl|value|Pmin|RSL A|rsl (mW)|L1|L1_2|A-B|B-C|"
CELLS = "2025-06-14T10:00Z|14/06/2025|2025061410|45822.5|10|24:00|L1|L2|A|B|C|1|2|ab|rsl|dBm|"
CELLS += "-44|-99.9|0|23|1e308|1e999|Total|U|é|"


@quick
@given(
    st.lists(st.sampled_from(HEADINGS.split("|")), min_size=1, max_size=5),
    st.lists(st.lists(st.sampled_from(CELLS.split("|")), min_size=5, max_size=5), max_size=4),
    st.booleans(),
)
def test_any_table_gives_levels_or_is_refused(headings, rows, has_samples):
    lines = [headings, *(row[: len(headings)] for row in rows)]
    if has_samples:
        firsts = [("time", "rsl"), *((str(START + i // 2), f"-4{i}") for i in range(len(rows)))]
        lines = [[*first, *line] for first, line in zip(firsts, lines, strict=True)]
    path = written("L1.csv", "\n".join(map(",".join, lines)))
    both = Sublink("L1", "1"), Sublink("L1", "2")
    spans = [Span(("A", "B"), "L1", sublinks=both, frequency_hz=23e9), Span(("B", "C"))]
    with suppress(BadInput):
        match_levels(Survey(path, {x: Site(x) for x in "ABC"}, spans), [path], [path], Hints())
    with suppress(BadInput):
        read_levels(open_levels(path, ["L1"]), ["L1"])

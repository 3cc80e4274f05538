import numpy as np
import pytest

from topologies.errors import BadInput
from topologies.levels.series import Reading
from topologies.modems import AcmMode, Modem
from topologies.network import Link, project
from topologies.timeline import follow_levels
from topologies.weather.measured import open_levels, read_levels

CLEAN = "time,hop é\n2022-08-19T04:40:00Z,-60.5\n2022-08-19T04:41:00Z,\n2022-08-19T04:42:00Z,-80\n"
START = 1660884000  # date -ud 2022-08-19T04:40 +%s
MODEM = Modem("m", (AcmMode("low", -80, 10e6), AcmMode("high", -65, 100e6)))


def read(tmp_path, content, **options):
    path = tmp_path / "levels.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_levels(open_levels(path, ["hop é"], Reading(**options)), ["hop é"])


def dated(spelling):
    return CLEAN.replace("2022-08-19T", spelling).replace("Z", "")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace("60.5", "60,5"),
        CLEAN.replace(",", "\t"),
        "Levels, August\n\n" + CLEAN.replace("Z,\n", "Z,\n,\n\n"),
        CLEAN.replace("time,hop é", " Time , HOP É "),
        CLEAN.replace("Z,\n", "Z,N/A\n"),
        CLEAN.replace("T04", "T06").replace("Z", "+02:00"),
        *map(
            dated,
            [
                "2022-08-19 ",
                "19.08.2022 ",
                "19/08/2022 ",
                "8/19/22 ",
                "19 Aug 2022 ",
                "2022/08/19 ",
            ],
        ),
        dated("2022-08-19,").replace("time,", "date,time,"),
        "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, content):
    levels = read(tmp_path, content)
    assert list(levels.times_s - START) == [0, 60, 120]
    np.testing.assert_equal(levels.columns_dbm["hop é"], [-60.5, np.nan, -80])


def test_an_ambiguous_date_names_the_option_that_settles_it(tmp_path):
    with pytest.raises(BadInput, match=r"levels.csv:2: .*dates: day-first"):
        read(tmp_path, dated("01/02/2022 "))
    day, month = (
        read(tmp_path, dated("01/02/2022 "), dates=each) for each in ("day-first", "month-first")
    )
    assert day.times_s[0] - month.times_s[0] == 30 * 86400


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-80", "low"), ":4: 'low' in column 'hop é' is not a number"),
        (CLEAN.replace("-80", "-9999"), ":4: -9999 .* no received level"),
        (CLEAN.replace("-60.5", "-60,5"), ":2: the row has 3 cells"),
        (CLEAN.replace("2022-08-19T04:41:00Z", "04:41"), ":3: '04:41' is not a date"),
        (dated("2022-08-19 ").replace(":41:00", ":41:00 CST"), ":3: .* is not a date"),
        (CLEAN.replace("hop é", "hop e"), ":1: unknown column 'hop é'; did you mean 'hop e'"),
        ("time,hop é\n", "no row below the header"),
        ("", "empty"),
        (("Уровни\n" + CLEAN.replace("é", "")).encode("cp1251"), ":1: .* save it as UTF-8"),
        (CLEAN.encode() + b"\xe9", ":5: .* save it as UTF-8"),
    ],
)
def test_a_fault_names_its_line(tmp_path, content, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [("hold", [(60, 10e6)]), ("outage", [(0, 0), (60, 10e6)]), ("clear", [(60, 10e6)])],
)
def test_levels_become_capacity_under_each_rule_for_gaps(tmp_path, gaps, expected):
    levels = read(tmp_path, CLEAN).window(START + 60, START + 180, gaps)
    times = levels.times_s - (START + 60)
    link = Link("l", ("a", "b"), 100e6, modem=MODEM)
    changes = follow_levels(
        link, link.directed_links[:1], times, levels.filled("hop é", gaps), 100e6, False
    )
    assert [(c.at_s, c.capacity_bps) for c in changes if c.capacity_bps is not None] == expected


def test_a_held_level_comes_from_before_the_window(tmp_path):
    levels = read(tmp_path, CLEAN).window(START + 70, START + 100, "hold")
    assert (list(levels.times_s), list(levels.columns_dbm["hop é"])) == ([START + 70], [-60.5])


def test_a_level_on_a_threshold_holds_the_mode():
    assert [MODEM.capacity_bps(level) for level in (-65, -65.1, -80, -80.1)] == [
        100e6,
        10e6,
        10e6,
        0,
    ]


def test_projection_keeps_a_surveyed_distance():
    """Link 412 of OpenRainER (CC BY 4.0) is 6114.8 m long."""
    a, b = project(44.15947, 11.0121, (44.5, 11.3)), project(44.16902, 11.08739, (44.5, 11.3))
    assert np.hypot(a.x_m - b.x_m, a.y_m - b.y_m) == pytest.approx(6114.8, rel=0.005)

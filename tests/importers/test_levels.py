"""Levels as monitoring systems export them, through `import` and through a scenario."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

import testbed
from tests.importing import FILES, assert_ring, imported, written
from topologies.errors import BadInput
from topologies.weather.measured import open_levels, read_levels

START = 1749895200  # date -ud 2025-06-14T10:00 +%s
FADE = [-44, -74, -90, -45]
TIMES = [f"2025-06-14T10:{minute:02}:00Z" for minute in (0, 15, 30, 45)]


def saved(result):
    """Returns the times and the columns of the file that the import wrote."""
    header, *rows = result.path.with_name("s-levels.csv").read_text().splitlines()
    times, *columns = zip(*(row.split(",") for row in rows), strict=True)
    levels = [[float(cell) if cell else None for cell in column] for column in columns]
    return list(times), dict(zip(header.split(",")[1:], levels, strict=True))


def ring(content, name="levels.csv", **options):
    return imported("ring.csv", levels=written(name, content), **options)


def table(header, *rows):
    """Returns a table that has each of the rows at each time of the fade."""
    lines = [
        row.format(t=time, x=level, y=level - 1, s=START + 900 * i, n=i)
        for i, (time, level) in enumerate(zip(TIMES, FADE, strict=True))
        for row in rows
    ]
    return "\n".join([header, *lines]) + "\n"


def scenario(content, columns="{L1: rsl}", more=""):
    text = (FILES / "levels-long.yaml").read_text().replace("{L1: rsl}", f"{columns}\n    {more}")
    text = text.replace("levels-long.csv", str(written("levels.csv", content)))
    return testbed.load(written("s.yaml", text))


@pytest.mark.parametrize("case", ["epoch-ms", "with-unit", "utc-offset"])
def test_the_cases_of_the_fade(case):
    assert saved(imported("ring.csv", levels=f"levels-{case}.csv")) == (TIMES, {"L1": FADE})


def test_the_case_in_long_form():
    result = imported("ring.csv", levels="levels-long.csv")
    assert saved(result) == (TIMES, {"L1_1": FADE, "L2_1": [-41] * 4, "L3_1": [-41] * 4})
    assert "used the measured transmit power of 3 links" in result.notes
    assert "one direction of 3 links" in result.notes


def test_a_scenario_picks_its_links_rows_from_the_long_case():
    played = testbed.load(FILES / "levels-long.yaml")
    assert "only the rows of L1" in "\n".join(played.notes)
    rates = [(x.at_s, x.capacity_bps) for x in played.script if x.dlink.src == "Alder"]
    assert rates == [(15, 85e6), (30, 0), (45, 200e6)]


def test_the_case_of_a_date_and_an_hour():
    times, columns = saved(imported("ring.csv", levels="levels-date-hour.csv"))
    assert times == [f"2025-06-{d}T{h:02}:00:00Z" for d in (14, 15, 16) for h in (0, 6, 12, 18)]
    assert columns == {"L1": FADE * 3}


def test_the_case_of_hourly_stamps():
    result = imported("ring.csv", levels="levels-hourly-stamp.csv")
    assert saved(result)[0] == [f"2025-06-14T{hour}:00:00Z" for hour in range(10, 14)]
    assert "as year, month, day and hour" in result.notes
    unix = imported("ring.csv", levels="levels-hourly-stamp.csv", columns=["unix time=time"])
    assert saved(unix)[0][0].startswith("2034-03-04")


def test_the_case_of_a_zero():
    result = imported("ring.csv", levels="levels-zero.csv")
    assert saved(result)[1] == {"L1": [-44, -80, None, -45]}
    assert "took 0 dBm (1 sample) for a poller's mark of no sample, in: L1" in result.notes
    assert "so the sky stays clear there while the others fade: L2, L3" in result.notes
    played = scenario((FILES / "levels-zero.csv").read_text(), "{L1: L1}")
    assert "poller's mark" in "\n".join(played.notes)


def test_the_case_of_a_row_of_units():
    result = imported("ring.csv", levels="levels-units-row.csv")
    assert saved(result) == (TIMES[:2], {"L1_1": [-44, -74], "L1_2": [-45, -75]})


def test_the_case_of_a_channel_that_is_no_direction():
    text = imported("channel-column.csv", levels="levels.csv").path.read_text()
    assert "L1: [L1_1, L1_2]" in text
    assert "L2: [L2_1, L2_2]" in text


def test_rainlink_plays_the_minimum_of_the_interval_that_ends_at_each_stamp():
    result = imported("rainlink.dat")
    assert_ring(result, ("901", "902", "903"), polarized=False, named_sites=False)
    times, columns = saved(result)
    assert times == ["2025-06-14T09:45:00Z", *TIMES[:2]]
    assert columns == {"901_1": [-44, -74, -46], "902_1": [-44] * 3, "903_1": [-44] * 3}
    assert "minimum" in result.notes
    assert "Pmax" in result.notes


def test_rainlinks_two_ids_for_a_path_are_its_directions():
    header, *rows = (FILES / "rainlink.dat").read_text().splitlines()
    back = [
        f"24 2025061410{m} -5{m[0]} -43 5.097 7.25 46.13 7.2 46.1 77" for m in ("00", "15", "30")
    ]
    columns = saved(imported("r.dat", "\n".join([header, *rows, *back])))[1]
    assert (columns["901_1"], columns["901_2"]) == ([-44, -74, -46], [-50, -51, -53])


def test_r_writes_row_names_and_quotes():
    header, *rows = (FILES / "rainlink.dat").read_text().splitlines()
    lines = [" ".join(f'"{each}"' for each in header.split())]
    lines += [f'"{i}" {row[:-3]}"L{row[-1]}"' for i, row in enumerate(rows, 1)]
    assert saved(ring("\n".join(lines)))[1]["L1_1"] == [-44, -74, -46]


INFLUX = """\
#group,false,false,true,true,false,false,true,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,link,dir"""
RANGE = ",,0,2025-06-01T00:00:00Z,2025-07-01T00:00:00Z"
BOTH_DIRECTIONS = {
    "sublinks": ("time,cml_id,sublink_id,rsl", "{t},L1,sublink_2,{y}", "{t},L1,sublink_1,{x}"),
    "from zero": ("time,link,direction,rsl", "{t},L1,1,{y}", "{t},L1,0,{x}"),
    "own labels": ("time,link,direction,rsl", "{t},L1,up,{y}", "{t},L1,down,{x}"),
    "arrows": ("time,link,direction,rsl", "{t},L1,Birch>Alder,{y}", "{t},L1,Alder>Birch,{x}"),
    "two sites": ("Timestamp,From,To,Rx Level (dBm)", "{t},Alder,Birch,{x}", "{t},Birch,Alder,{y}"),
    "site and peer": ("time,Local NE,Remote NE,RSSI", "{t},Birch,Alder,{x}", "{t},Alder,Birch,{y}"),
    "link and site": ("time,link,node,rsl", "{t},L1,Birch,{x}", "{t},L1,Alder,{y}"),
    "interfaces": (
        "time,hostname,ifAlias,rx_power",
        "{t},Birch,radio to Alder,{x}",
        "{t},Alder,MW L1,{y}",
    ),
    "zabbix": (
        "host,name,clock,value",
        "Birch,RSL from Alder,{s},{x}",
        "Alder,RSL from Birch,{s},{y}",
        "Alder,Uptime,{s},long",
    ),
    "influx": (
        INFLUX,
        RANGE + ",{t},{x},rsl,radio,L1,1",
        RANGE + ",{t},{y},rsl,radio,L1,2",
        RANGE + ",{t},31,snr,radio,L1,2",
        RANGE + ",{t},-3,rx_bytes,radio,L1,2",
    ),
    "known by its cells": (
        "Strecke;Polled;Event;Value",
        "L1_1;{t};RSL_MIN;{x}",
        "L1_1;{t};RSL_MAX;-40",
        "L1_2;{t};RSL_MIN;{y}",
    ),
    "wide hosts": ("time,Alder: RSL to Birch,Birch: RSL to Alder", "{t},{y},{x}"),
    "metric alone": ("Time,Metric,Value", "{s}000,L1_1,{x}", "{s}000,L1_2,{y}"),
    "row ids": ("id,time,link,RSL A,RSL B", "{n},{t},L1,{y},{x}"),
    "statistics": (
        "time,link,sublink,RSL max,RSL avg,RSL min",
        "{t},L1,1,-40,-42,{x}",
        "{t},L1,2,-40,-42,{y}",
    ),
    "wide sublinks": ("time,L1_sublink_1,L1_sublink_2,L1_tsl,L1 SNR", "{t},{x},{y},18,30"),
    "wide sites": ("time,Birch-Alder,Alder-Birch", "{t},{y},{x}"),
    "wide ends": ("time,L1 RSL Alder (dBm),L1 RSL Birch (dBm)", "{t},{y},{x}"),
    "prometheus": (
        'Time,"rsl{link=""L1"",dir=""1""}","rsl{link=""L1"",dir=""2""}"',
        "{s}000000000,{x},{y}",
    ),
    "tenths": ("time,L1_1 (0.1 dBm),L1_2 (0.1 dBm)", "{s}000000,{x}0,{y}0"),
}


@pytest.mark.parametrize("form", BOTH_DIRECTIONS)
def test_each_form_gives_both_directions(form):
    result = ring(table(*BOTH_DIRECTIONS[form]))
    assert saved(result) == (TIMES, {"L1_1": FADE, "L1_2": [x - 1 for x in FADE]})


def test_the_file_of_one_sensor_is_named_for_its_link():
    rows = [
        f'"14.06.2025 10:{m}:00 - 11:{m}:00","45822.5","{x} dBm","{x}.3000","100 %"'
        for m, x in zip(("00", "15", "30", "45"), FADE, strict=True)
    ]
    lines = ['"Date Time","Date Time(RAW)","RSL","RSL(RAW)","Coverage"', *rows, "Averages,,-60 dBm"]
    result = ring("\n".join(lines), "L2.csv")
    assert saved(result) == (TIMES, {"L2_1": FADE})
    assert "line 6" in result.notes
    assert "Coverage" in result.notes


def test_whatever_is_not_used_is_named():
    rows = "{t},L1,{x},-30,ok", "{t},L9,-50,-30,ok"
    notes = ring(table("time,link,rsl_min,rsl_max,remark", *rows)).notes
    for said in ("assigns one): L9", "replaces: rsl_max", "(see --column): remark", "minimum"):
        assert said in notes


def test_columns_and_series_can_be_named():
    content = table("when,who,what,junk", "{t},L1,{x},1", "{t},4711,{y},1")
    columns = ["time=when", "link=who", "rx_level=what", "L1_2=4711", "ignore=junk"]
    assert saved(ring(content, columns=columns))[1] == {"L1_1": FADE, "L1_2": [x - 1 for x in FADE]}
    assert saved(ring(table("time,x", "{t},{x}"), columns=["L2_2=x"]))[1] == {"L2_2": FADE}


@pytest.mark.parametrize(
    "content",
    [
        table("time,cml_id,sublink_id,rsl", "{t},1,sublink_1,{y}", "{t},1,sublink_2,{x}"),
        table("time,1_1,1_2", "{t},{y},{x}"),
        table("time,link,frequency,rsl", "{t},1,5.6,{y}", "{t},1,66.96,{x}"),
    ],
)
def test_each_band_of_a_path_gets_its_own_series(content):
    columns = saved(imported("sublinks-two-bands.csv", levels=written("l.csv", content)))[1]
    assert columns == {"1_1": [x - 1 for x in FADE], "1-2_1": FADE}


def test_files_and_sheets_continue_one_another(tmp_path):
    header, *rows = table("time,L1", "{t},{x}").splitlines()
    halves = [written("l.csv", "\n".join([header, *part])) for part in (rows[1:], rows[:2])]
    assert saved(imported("ring.csv", levels=halves)) == (TIMES, {"L1": FADE})
    book = openpyxl.Workbook()
    book.active.append(["Exported by the NMS"])
    for name in ("L1", "L3"):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time", "RSL (dBm)"])
        for i, level in enumerate(FADE):
            sheet.append([datetime(2025, 6, 14), datetime(2025, 6, 14, 10, 15 * i).time(), level])
    book.save(tmp_path / "l.xlsx")
    result = imported("ring.csv", levels=tmp_path / "l.xlsx")
    assert saved(result) == (TIMES, {"L1_1": FADE, "L3_1": FADE})
    assert "sheet 'Sheet': left out" in result.notes


def test_measured_power_is_the_lower_median_and_its_control_is_noted():
    sent = "time,L1_1,L1_2\n" + "".join(
        f"{t},{a},{b}\n" for t, a, b in zip(TIMES, (12, 12, 20, 12), (14, 255, 14, 14), strict=True)
    )
    result = imported("ring.csv", levels="levels.csv", tx_levels=written("tx.csv", sent))
    assert result.network.links["L1"].budget.tx_power_dbm == 12
    assert "(ATPC)" in result.notes


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("-44 -999 255 65535 U -45", [-44, None, None, None, None, -45]),
        ("-44 -99.9 -128 -45", [-44, None, None, -45]),
        ("-44 -83 -99.9 -99.9 -45", [-44, -83, -100, -100, -45]),
        ("-44 -99.4 -103 -45", [-44, -99.4, -103, -45]),
        ("-44 -77 -45", [-44, None, -45]),
    ],
)
def test_a_mark_is_a_gap_and_a_lost_signal_is_not(cells, expected):
    rows = [f"{START + 60 * i},{cell}" for i, cell in enumerate(cells.split())]
    assert saved(ring("\n".join(["time,L1", *rows]), no_sample=(-77,)))[1]["L1"] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("time,L1", "{t},{x}0"), r":2: -440 .*\(0.1 dBm\)"),
        (table("time,L1", "{t},44"), r":2: 44 .*\(-dBm\)"),
        (table("time,L1", "{t},17.5"), "--tx-levels"),
        (table("time,L1_tsl", "{t},17.5"), "only transmitted levels"),
        (table("time,link,pol,rsl", "{t},L1,V,{x}", "{t},L1,H,{y}"), ":3: .*line 2.*--column sub"),
        (table("time,link,rsl", "{t},X7,{x}"), "the links are L1, L2, L3, and the file has X7"),
        (table("time,link,rsl", "{t},L1,low"), ":2: 'low' in column 'rsl'"),
        (table("time,link,rsl,value", "{t},L1,{x},on"), "--column ignore='value'"),
        (table("time,link,rsl,value", "{t},L1,{x},-1"), "at a time; .*--column ignore='value'"),
        (table("time,L1", "{t},-2147483648"), r"--no-sample -2147483648\)"),
    ],
)
def test_what_cannot_be_a_level_is_refused(content, message):
    with pytest.raises(BadInput, match=message):
        ring(content)


def test_a_scenario_names_the_series_of_a_long_table():
    content = table(*BOTH_DIRECTIONS["sublinks"])
    assert scenario(content, "{L1: [L1_1, L1_sublink_2]}").script
    with pytest.raises(BadInput, match=r"s.yaml:13: .*2 links or directions.*L1_sublink_1"):
        scenario(content)
    local = table("time,rsl", "{t},{x}").replace("Z", "").replace("T10", " 12")
    played = scenario(local, more="time_zone: Europe/Rome")
    assert played.weather_start_s == START


def times_of(header, *rows, **options):
    path = written("l.csv", "\n".join([f"{header},L1", *(f"{row},-44" for row in rows)]))
    return (read_levels(open_levels(path, ["L1"], **options), ["L1"]).times_s - START).tolist()


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "202506141000", "202506141100"),
        ("time", "20250614100000", "20250614110000"),
        ("time", "45822.416667", "45822.458333"),
        ("time", "1.7498952E+12", "1.7498988E+12"),
        ("time", "14 Jun 2025 12:00 GMT+2", "14 Jun 2025 06:30 UTC-04:30"),
        ("time", "6/14/2025 10:00:00 AM - 11:00:00 AM", "6/14/2025 11:00:00 AM - 12:00:00 PM"),
        ("Time (UTC+2)", "2025-06-14 12:00", "2025-06-14 13:00"),
        ("End time", "2025-06-14 11:00", "2025-06-14 12:00"),
        ("time", "2025-06-14 12:00:00 +0200 CEST", "2025-06-14 14:00:00.0 +0300 +03"),
        ("time", "14.06.2025 10.00", "14.06.2025 11.00"),
        ("time", "2025-06-14 10.00", "2025-06-14 12.30 +01:30"),
        ("time", "14-JUN-25 10.00.00 AM", "14-JUN-25 01.00.00.000000 PM +02:00"),
        ("Date,Hour", "2025-06-14,10", "2025-06-14,11"),
        ("Date,Hour,Minute", "14.06.2025,10,0", "14.06.2025,11,0"),
        ("Time,Date", "1000,20250614", "1100,20250614"),
        ("Date,Time", "45822,0.416667", "45822,0.458333"),
        ("Date,Timestamp", "2025-06-14,1749895200", "2025-06-14,1749898800"),
        ("Year,Month,Day,Hour", "2025,6,14,10", "2025,6,14,11"),
    ],
)
def test_times_as_systems_write_them(header, first, second):
    assert times_of(header, first, second) == [0, 3600]


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_repeats_is_told_apart_by_the_rows_order(step):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2025-10-26 {clock},{-40 - i}" for i, clock in enumerate(clocks)][::step]
    content = "\n".join(["time,L1", *rows])
    times, columns = saved(ring(content, time_zone="Europe/Rome"))
    assert (times[0], times[-1]) == ("2025-10-25T23:30:00Z", "2025-10-26T02:00:00Z")
    assert columns["L1"] == [-40, -41, -42, -43, -44, -45]
    with pytest.raises(BadInput, match="--time-zone"):
        ring(content)


def test_links_that_are_polled_in_turn_share_their_rows():
    links = "link,from,to,frequency (GHz),length_km\n"
    links += "".join(f"L{i},S{i},S{i + 1},23,5\n" for i in range(20))
    random = np.random.default_rng(1)
    rows = [
        f"{START + 60 * k + 2 * i + random.integers(2)},L{i},{-40 - k}"
        for i in range(20)
        for k in range(30)
    ]
    result = imported("n.csv", links, levels=written("l.csv", "\n".join(["time,link,rsl", *rows])))
    assert all(each == list(range(-40, -70, -1)) for each in saved(result)[1].values())
    assert "round of polling" in result.notes


def test_irregular_series_keep_their_times():
    rows = [(0, 1, -44), (0, 2, -41), (100, 1, -90), (130, 1, -45), (500, 2, -80), (900, 1, -46)]
    content = "\n".join(["time,link,rsl", *(f"{START + s},L{n},{x}" for s, n, x in rows)])
    times, columns = saved(ring(content))
    assert [time[14:19] for time in times] == ["00:00", "01:40", "02:10", "08:20", "15:00"]
    assert columns == {"L1_1": [-44, -90, -45, -45, -46], "L2_1": [-41, -41, -41, -80, -80]}


def test_a_sheets_name_says_what_its_columns_hold(tmp_path):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, levels in (("RSL", FADE), ("TSL", [12] * 4), ("SNR", [25] * 4)):
        sheet = book.create_sheet(name)
        for row in (("time", "L1"), *zip(TIMES, levels, strict=True)):
            sheet.append(row)
    book.save(path := tmp_path / "l.xlsx")
    result = imported("ring.csv", levels=path)
    assert saved(result)[1] == {"L1": FADE}
    assert result.network.links["L1"].budget.tx_power_dbm == 12
    assert list(read_levels(open_levels(path, ["L1"]), ["L1"]).columns_dbm["L1"]) == FADE


def test_a_results_folders_copy_of_converted_levels_is_not_converted_again(tmp_path):
    names = ["a (0.1 dBm)"]
    path = written("l.csv", table("time,a (0.1 dBm)", "{t},{x}0"))
    read_levels(open_levels(path, names), names).save(copy := tmp_path / "copy.csv")
    assert list(read_levels(open_levels(copy, names), names).columns_dbm[names[0]][:4]) == FADE


def test_a_table_of_links_may_bring_its_own_levels():
    header = "time,cml_id,sublink_id,site_0,site_1,frequency (GHz),length_km,rsl,tsl,rain"
    rows = "{t},7,b,Alder,Birch,23,5,{x},15,0", "{t},7,a,Alder,Birch,24,5,{y},15,0"
    result = imported("n.csv", table(header, *rows))
    assert saved(result)[1] == {"7_1": FADE, "7_2": [x - 1 for x in FADE]}
    assert "did not use 1 column (see --column): rain" in result.notes


NUMBERED = (FILES / "ring.csv").read_text().replace("\nL", "\n")
LOWER = [x - 1 for x in FADE]


def test_two_sites_with_parallel_links_are_only_a_guess():
    links = "link,from,to,frequency (GHz),length_km\nL1,Alder,Birch,23,5\nL2,Alder,Birch,38,5\n"
    levels = written("l.csv", table("time,Alder-Birch", "{t},{x}"))
    assert "guessed the series of 1 link" in imported("n.csv", links, levels=levels).notes


def test_a_site_with_one_link_does_not_take_the_levels_of_another_radio():
    chain = "\n".join((FILES / "ring.csv").read_text().splitlines()[:3])
    rows = "{t},Alder,to-Damson,{y}", "{t},Cedar,radio7,{x}"
    levels = written("l.csv", table("time,node,interface,rsl", *rows))
    result = imported("n.csv", chain, levels=levels)
    assert saved(result)[1] == {"L2_1": FADE}
    assert "assigns one): Alder to-Damson" in result.notes
    assert "guessed the series of 1 link" in result.notes


@pytest.mark.parametrize(
    ("name", "headings", "link"),
    [
        ("3.csv", "RSL 1,RSL 2", 3),
        ("l.csv", "Birch-Cedar RSL 1,Birch-Cedar RSL 2", 2),
        ("l.csv", "Birch-Cedar_1,Birch-Cedar_2", 2),
        ("l.csv", "2 Birch-Cedar,2 Cedar-Birch", 2),
        ("3.csv", "RSL 1_1,RSL 1_2", 1),
    ],
)
def test_a_number_that_may_be_a_direction_yields_to_sites_and_to_the_file(name, headings, link):
    levels = written(name, table(f"time,{headings}", "{t},{x},{y}"))
    columns = saved(imported("n.csv", NUMBERED, levels=levels))[1]
    assert columns == {f"{link}_1": FADE, f"{link}_2": LOWER}


@pytest.mark.parametrize(
    ("headings", "wrong", "right", "said"),
    [
        ("from,to", "Birch,Cedar", "Birch,Cedar", "L1 joins Alder and Birch"),
        ("node", "Cedar", "Cedar", "L1 joins Alder and Birch"),
        ("frequency", "80", "18", "L1 is at 23 GHz, not 80"),
    ],
)
def test_a_row_that_contradicts_its_link_is_not_played(headings, wrong, right, said):
    header, rows = f"time,link,{headings},rsl", (f"{{t}},L1,{wrong},-50", f"{{t}},L2,{right},{{x}}")
    result = ring(table(header, *rows))
    assert saved(result)[1] == {"L2_1": FADE}
    assert said in result.notes
    with pytest.raises(BadInput, match=said):
        ring(table(header, rows[0]))


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        ("RSL at Alder from Birch", "L1_2"),
        ("RSL Alder from Birch", "L1_2"),
        ("RSL from Alder at Birch", "L1_1"),
        ('"rsl{host=""Alder"",peer=""Birch""}"', "L1_2"),
        ('"rsl{remote_host=""Birch"",host=""Alder""}"', "L1_2"),
        ("L1 RSL from Birch", "L1_2"),
        ("L1 from Birch RSL", "L1_2"),
        ("L1 RSL peer Birch", "L1_2"),
        ("L1 to Birch", "L1_1"),
        ("L1 RSL remote Birch", "L1_1"),
    ],
)
def test_the_word_before_a_site_gives_its_role(heading, column):
    assert saved(ring(table(f"time,{heading}", "{t},{x}")))[1] == {column: FADE}


@pytest.mark.parametrize(
    ("frequencies", "columns"),
    [("23 23 23.1 23.1", 1), ("23 23 23.1 23", 1), ("23 24 23 24", 2)],
)
def test_a_retuned_radio_has_one_series(frequencies, columns):
    rows = map("{},L1,{},{}".format, TIMES, frequencies.split(), FADE)
    found = saved(ring("\n".join(["time,link,frequency,rsl", *rows])))[1]
    assert len(found) == columns
    assert (found["L1_1"] == FADE) == (columns == 1)


def test_each_series_is_moved_back_by_its_own_interval():
    ends = {"L1": (5, 10, 15, 20), "L2": (15, 30, 60)}
    rows = [f"{START + 60 * m},{link},{-40 - m}" for link in ends for m in ends[link]]
    result = ring("\n".join(["End time,link,rsl", *rows]))
    times, columns = saved(result)
    assert [time[14:16] for time in times] == ["00", "05", "10", "15", "45"]
    assert columns["L2_1"] == [-55, -55, -55, -70, -100]
    assert "5 or 15 min" in result.notes


@pytest.mark.parametrize("heading", ["Time (CEST)", "Time [CET]", "time_cest"])
def test_a_zones_name_in_the_heading_needs_its_zone(heading):
    content = table(f"{heading},L1", "{t},{x}").replace("Z", "").replace("T10", " 12")
    with pytest.raises(BadInput, match=r":1: .*--time-zone"):
        ring(content)
    assert saved(ring(content, time_zone="Europe/Rome"))[0] == TIMES
    assert "`time_zone`" in "\n".join(scenario(content, "{L1: L1}").notes)


@pytest.mark.parametrize("mark", "-/.")
def test_the_steps_show_where_a_short_year_stands(mark):
    def read(*stamps, **options):
        rows = [f"{each.replace('-', mark)},-44" for each in stamps]
        result = ring("\n".join(["time,L1", *rows]), **options)
        return saved(result)[0][0][:10], "took the year" in result.notes

    assert read("25-06-14 23:45", "25-06-15 00:00") == ("2025-06-14", True)
    assert read("14-06-25 23:45", "15-06-25 00:00") == ("2025-06-14", False)
    assert read("25-06-14 10:00", "25-06-14 10:15") == ("2014-06-25", True)
    assert read("25-06-14 10:00", "25-06-14 10:15", dates="year-first") == ("2025-06-14", False)


@pytest.mark.parametrize(
    ("clocks", "minutes", "form"),
    [
        ("0 15 30 45 100", [0, 15, 30, 45, 60], "HHMM;"),
        ("0 1500 3000 10000 30000", [0, 15, 30, 60, 180], "HHMMSS;"),
        ("0 15", [0, 900], "hours;"),
    ],
)
def test_times_of_day_without_their_leading_zeros(clocks, minutes, form):
    result = ring("\n".join(["date,time,L1", *(f"20250614,{x},-44" for x in clocks.split())]))
    assert saved(result)[0] == [f"2025-06-14T{m // 60:02}:{m % 60:02}:00Z" for m in minutes]
    assert f"as {form}" in result.notes


@pytest.mark.parametrize("heading", ["valid", "rsl_valid", "value_id"])
def test_a_flag_is_no_level(heading):
    result = ring(table(f"time,link,rsl,{heading}", "{t},L1,{x},1"))
    assert saved(result)[1] == {"L1_1": FADE}
    assert f"(see --column): {heading}" in result.notes


def test_a_scenario_takes_a_column_whose_times_never_repeat_for_one_series():
    rows = map("{},{},{}".format, TIMES, FADE, "1122")
    played = scenario("\n".join(["time,rsl,channel", *rows]))
    assert played.script == scenario(table("time,rsl", "{t},{x}")).script
    assert "for one series" in "\n".join(played.notes)


@pytest.mark.parametrize("mark", ["-99.9", "-128"])
def test_a_scenario_plays_a_floor_between_clear_samples_as_an_outage(mark):
    content = "\n".join(["time,rsl", *map("{},{}".format, TIMES, (-44, mark, -44, -44))])
    played = scenario(content)
    assert (15, 0) in [(x.at_s, x.capacity_bps) for x in played.script]
    assert "`no_sample`" in "\n".join(played.notes)
    marked = scenario(content, more=f"no_sample: [{mark}]")
    assert 0 not in [x.capacity_bps for x in marked.script]
    assert "`weather.measured.missing` to `outage`" in ring(content, "L1.csv").notes

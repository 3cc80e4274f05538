"""Files in the layouts that named planning and monitoring programs write."""

import bz2
import gzip
import lzma

import pytest

from tests.importers.test_levels import FADE, TIMES, ring, saved, table
from tests.importing import FILES, imported, written
from topologies.errors import BadInput


def test_a_pathloss_report_gives_its_antennas():
    result = imported(
        "links.csv",
        "Site name S1,Site name S2,Latitude S1,Latitude S2,Longitude S1,Longitude S2,"
        "Frequency (MHz),TR Antenna gain (dBi) S1,TR Antenna gain (dBi) S2,"
        "DR Antenna gain (dBi) S1\n"
        "Alder,Birch,55 50 14.00 N,55 52 14.00 N,012 10 00.00 E,012 10 00.00 E,18000,33,35,20\n",
    )
    assert result.links[0].budget.antenna_gain_dbi == 34
    assert "did not use 1 column (see --column): DR Antenna gain (dBi) S1" in result.notes


def prometheus(*series):
    """Returns Grafana's table of the series that have these labels."""
    headings = [f'{{__name__="rsl", {labels}}}'.replace('"', '""') for labels in series]
    cells = ["{s}000", "{x}", "{y}"][: len(series) + 1]
    return table(",".join(f'"{each}"' for each in ("Time", *headings)), ",".join(cells))


@pytest.mark.parametrize(
    ("labels", "column"),
    [
        ('instance="radio:9116", job="snmp", link="L1"', "L1_1"),
        ('instance="192.0.2.1:9116", job="snmp-2", link="L1", dir="2"', "L1_2"),
        ('instance="Alder:9116", job="snmp", peer="Birch"', "L1_2"),
        ('instance="Birch:161", job="snmp", link="L1"', "L1_1"),
        ('instance="L2:9116", job="snmp"', "L2_1"),
    ],
)
def test_the_labels_of_a_scrape_name_no_link_or_direction(labels, column):
    assert saved(ring(prometheus(labels)))[1] == {column: FADE}


def test_two_series_that_differ_only_in_their_address_stop_the_import():
    with pytest.raises(BadInput, match=r"assigns it with --column LINK_2=.*192\.0\.2\.8"):
        ring(prometheus(*(f'instance="192.0.2.{i}", link="L1"' for i in (7, 8))))


def test_the_numbers_of_an_address_are_not_links():
    links = (FILES / "ring.csv").read_text().replace("L1", "1").replace("L2", "2")
    levels = written("levels.csv", prometheus('instance="192.0.2.2:161", link="1"'))
    assert saved(imported("links.csv", links, levels=levels))[1] == {"1_1": FADE}


def test_rrdtool_stamps_the_end_of_each_interval():
    rows = [f"{1749896100 + 900 * i}: {x:.10e} {x - 1:.10e}" for i, x in enumerate(FADE)]
    fetched = "\n".join([f"{'L1':>31}{'L2':>20}", "", *rows, ""])
    assert saved(ring(fetched, "fetched.txt")) == (
        TIMES,
        {"L1": FADE, "L2": [x - 1 for x in FADE]},
    )


@pytest.mark.parametrize(("packer", "program"), [(gzip, "gzip"), (bz2, "bzip2"), (lzma, "xz")])
def test_a_packed_file_is_refused_as_such(packer, program):
    with pytest.raises(BadInput, match=f"packed with {program}; unpack it"):
        ring(packer.compress(table("time,L1", "{t},{x}").encode()))
    with pytest.raises(BadInput, match=f"packed with {program}; unpack it"):
        imported("links.csv", packer.compress((FILES / "ring.csv").read_bytes()))


@pytest.mark.parametrize(
    "content",
    [
        '{"status": "success", "data": {"resultType": "matrix", "result": []}}',
        '{"itemid":1,"clock":1749895200,"value":-44}\n{"itemid":1,"clock":1749896100,"value":-74}\n',
        '[\n  {\n    "time": 1749895200,\n    "L1": -44\n  }\n]',
    ],
)
def test_levels_in_json_are_refused_as_such(content):
    with pytest.raises(BadInput, match="this is JSON, where a table is expected"):
        ring(content, "levels.json")

"""Tables that are easily read wrongly: each must give its right value, or say what it assumed."""

import re

import pytest

import testbed
from tests.importers.test_link_tables import book, saved
from tests.importing import imported, written

B = "Link,Site A,Site B,Length (km),Frequency (GHz)"


def table(*lines, **options):
    return imported("l.csv", "\n".join(lines), **options)


def ends(result):
    return ["".join(link.ends) for link in result.links]


def out(result):
    return [link.name for link in result.scenario.out_of_service]


@pytest.mark.parametrize(
    ("pair", "cells"),
    [
        ("Site A ID,Site B ID", ("N/A,2", "2,N/A")),
        ("Site A No,Site B No", ("1,2", "1,2")),
        ("Radio ID A,Radio ID B", ("r1,r2", "r3,r4")),
        ("Radio A,Radio B", ("X-20,X-20", "X-20,X-10")),
        ("TX,RX", ("23,22", "23,22")),
        ("Start,End", ("2020,2030", "2021,2030")),
    ],
)
def test_another_pair_of_columns_does_not_rewire_the_sites(pair, cells):
    after = table(f"Site A,Site B,{pair}", f"p,q,{cells[0]}", f"q,r,{cells[1]}")
    assert ends(after) == ["pq", "qr"]
    if not pair.startswith("Site"):
        before = table(f"{pair},Site A,Site B", f"{cells[0]},p,q", f"{cells[1]},q,r")
        assert ends(before) == ["pq", "qr"]
        assert pair.replace(",", ", ") in before.notes


def test_an_end_is_found_in_the_table_of_sites_by_its_id():
    sites = written("s.csv", "id,lat,lon\n7,46.1,7.2\n8,46.13,7.25\n")
    result = table("Site A,Site A ID,Site B,Site B ID", "p,7,q,8", sites=sites)
    assert result.network.length_m(result.links[0].name) == pytest.approx(5097, abs=1)


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "-", "TBD"])
def test_a_placeholder_is_no_site(cell):
    with pytest.raises(testbed.BadInput, match=f"l.csv:2: .*joins 'p' and '{cell}'"):
        table(B, f"L1,p,{cell},5,18", f"L2,q,{cell},5,18")


@pytest.mark.parametrize(
    ("headings", "cells", "power_dbm", "gain_dbi", "said"),
    [
        ("Power (W)", "65", 18, 38, r"--column\): Power \(W\)"),
        ("Tx power", "55", 55, 38, r"unusual transmit power.*L1 \(55 dBm\)"),
        ("RSL (dBm)", "-86", 18, 38, r"too high by: L1 \(45 dB\)"),
        ("Min Rx level (dBm)", "-78", 18, 38, r"--column\): Min Rx level"),
        ("RSL min,RSL max", "-78,-40.6", 18, 38, "fitted the antennas"),
        ("Antenna size", "2", 18, 40.7, "no unit, as ft"),
        ("Antenna size,Gain", "0.6,", 18, 40.6, "no unit, as m"),
        ("EIRP (kW),Gain", "1,40", 20, 40, "from the EIRP"),
        ("EIRP,Gain", "28,40", -12, 40, "(?s)no unit, as dBm.*unusual"),
        ("Polarity,Speed,Position A", "High,Auto,Tower leg 2", 18, 38, r"line 2 \('High'\)"),
    ],
)
def test_a_radios_figure_is_not_taken_for_another(headings, cells, power_dbm, gain_dbi, said):
    result = table(f"{B},{headings}", f"L1,p,q,5,23,{cells}")
    radio = result.links[0].budget
    assert (radio.tx_power_dbm, radio.antenna_gain_dbi) == pytest.approx(
        (power_dbm, gain_dbi), abs=0.2
    )
    assert re.search(said, result.notes)


def test_each_status_is_understood_or_named():
    working = ["Live", "In service (upgrade planned)", "Rolled out", "Not protected", "TRUE"]
    idle = ["Off air", "Non-operational", "Under construction", "Not yet built", "No", "0"]
    rows = (f"{status},hub,s{i},5,23,{status}" for i, status in enumerate(working + idle))
    for heading in ("Status", "In service"):
        rows = list(rows)
        result = table(f"{B},{heading}", *rows)
        assert out(result) == idle
        assert "not known: Not protected" in result.notes


def test_an_old_record_does_not_take_its_replacement_out_of_service():
    result = table(f"{B},Status,Capacity", "L1,p,q,5,23,Retired,50", "L1,p,q,5,23,Active,400")
    assert ([link.capacity_bps for link in result.links], len(out(result))) == ([400e6], 1)


def test_a_sheet_of_dismantled_links_is_out_of_service_unless_it_is_asked_for():
    data = saved(book(Existing=f"{B}\nL1,p,q,5,23", Dismantled=f"{B}\nL2,q,r,5,23"))
    assert out(imported("w.xlsx", data)) == ["L2"]
    assert not out(imported("w.xlsx", data, sheets=("Existing", "Dismantled")))
    changed = saved(book(One=f"{B}\nL1,p,q,5,23", Two=f"{B}\nL1,p,q,6,23"))
    assert "with other values, which were used: L1" in imported("w.xlsx", changed).notes


def test_a_formula_with_no_saved_value_is_named():
    result = imported("w.xlsx", saved(book(S=f"{B}\nL1,p,q,5,=20+3\n=A2,=B2,=C2")))
    assert re.search("1 formula; .* save it again: Frequency .GHz. in row 2", result.notes)
    assert "with no ends: row 3 ('#formula')" in result.notes


def test_both_rows_count_where_each_is_one_end():
    header = "Link,Site,Lat,Lon,Tx frequency,Status,Modulation"
    rows = ["L1,p,46.1,7.2,22022,Active,256QAM", "L1,q,46.13,7.25,23030,Active,QPSK"]
    result = table(header, *rows, "L2,q,46.13,7.25,18,Active,", "L2,r,46.1,7.3,19,Down,")
    assert ([link.capacity_bps for link in result.links], out(result)) == ([40e6], ["L2"])


@pytest.mark.parametrize(
    ("cells", "ghz"),
    [
        ("22022,23", [22.022]),
        (",18", [18]),
        (",Upper 6 GHz", [6]),
        (",L6", [6]),
        (",7/8 GHz", [7]),
        (",57-71", [64]),
        (",71-76/81-86", [73.5]),
    ],
)
def test_a_band_stands_in_for_a_frequency_and_is_one_radio(cells, ghz):
    result = table("from,to,km,Frequency (MHz),Band", f"p,q,1,{cells}")
    assert [link.budget.frequency_hz / 1e9 for link in result.links] == pytest.approx(ghz)


def test_two_bands_do_not_each_get_the_whole_capacity():
    result = table(f"{B},Capacity", "L1,p,q,1,18/80,10000")
    assert [link.capacity_bps for link in result.links] == [200e6, 10e9]


def test_a_radio_that_carries_ethernet_is_no_cable():
    result = table("from,to,km,Type", "p,q,1,E-band Ethernet", "q,r,1,Ethernet", frequency_hz=80e9)
    assert [bool(link.budget) for link in result.links] == [True, False]


def test_a_hop_that_no_radio_spans_is_named_with_its_length():
    header, slip = "link,lat_a,lon_a,lat_b,lon_b,GHz", "L1,-33.1,151.2,33.13,151.25,23"
    result = table(header, slip, "L2,-33.1,151.2,-33.13,151.25,23")
    assert (out(result), "L1 (7,364.4 km" in result.notes) == (["L1"], True)
    with pytest.raises(testbed.BadInput, match=r"L1, for one, is 7,364\.4 km long"):
        table(header, slip)
    assert "too short for any rain" in table("from,to,length (m),GHz", "p,q,5.100,23").notes


def test_figures_that_no_radio_has_are_reported_at_their_row():
    with pytest.raises(testbed.BadInput, match=r"l\.csv:2: the EIRP is below the transmit power"):
        table(f"{B},EIRP,Tx power", "L1,p,q,5,23,10,20")
    assert "L1 (200 for 0.001 Mbit/s)" in table(f"{B},Capacity", "L1,p,q,5,23,0.001").notes


def test_a_dated_inventory_is_no_series_of_levels():
    result = table(f"{B},Date,RSL", "L1,p,q,5,23,2020-01-02,-50", "L1,p,q,5,23,2020-01-02,-50")
    assert (result.sizes, result.scenario.weather_start_s) == ((2, 1), None)


def test_a_gateway_with_no_link_in_service_is_refused():
    with pytest.raises(testbed.BadInput, match="p has no link in service"):
        table(f"{B},Status", "L1,p,q,3,23,Planned", "L2,q,r,3,23,Live", gateway="p")


def flows(path, **options):
    services = imported("ring.csv", traffic=path, **options).scenario.services
    both = [((x.src, x.dst, x.rate_bps), (x.dst, x.src, x.reverse_rate_bps)) for x in services]
    return {(a, b): bps / 1e6 for pair in both for a, b, bps in pair if bps}


@pytest.mark.parametrize(
    "content",
    [
        "From,To,Downlink (Mbps)\nAlder,Birch,50",
        "From,To,Downlink (Mbps)\nBirch,Alder,50",
        "Site,Traffic to site (Mbps)\nBirch,50",
        "To \\ From (Mbps),Alder,Birch\nAlder,X,0\nBirch,50,X",
    ],
)
def test_a_downlink_leaves_the_gateway(content):
    assert flows(written("d.csv", content), gateway="Alder") == {("Alder", "Birch"): 50}


def test_every_sheet_of_demands_is_read():
    sheets = book(Voice=",Alder,Birch\nAlder,,2", Data="from,to,Mbps\nCedar,Birch,9", Notes="Hi")
    assert flows(written("d.xlsx", saved(sheets))) == {("Alder", "Birch"): 2, ("Cedar", "Birch"): 9}


def test_a_modem_may_cover_a_range_of_bands_and_of_capacities():
    modems = written("v.csv", "Mode,Threshold 13-18 GHz,Capacity\nQPSK,-85,40-49\n")
    links = imported("ring.csv", modems=modems).links
    assert [link.capacity_bps for link in links] == [200e6, 40e6, 40e6]

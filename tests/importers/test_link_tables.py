import io
import re
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from tests.importing import FILES, assert_ring, imported, written
from topologies import workbooks
from topologies.importers.coordinates import parse_degrees
from topologies.importers.link_headings import meaning_of

RING = (FILES / "ring.csv").read_text()
LINKS = "link,from,to,frequency (GHz),length_km"


def book(**sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, text in sheets.items():
        sheet = workbook.create_sheet(name)
        for line in text.splitlines():
            sheet.append([cell or None for cell in line.split(",")])
    return workbook


def saved(workbook):
    workbook.save(data := io.BytesIO())
    return data.getvalue()


def budgets(result, field):
    return [getattr(link.budget, field) for link in result.links]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ring.csv", {}),
        ("ring.xlsx", {}),
        ("miles.csv", {"polarized": False}),
        ("hemisphere.csv", {"polarized": False}),
        ("total-row.csv", {"polarized": False}),
        ("sites-and-links.xlsx", {"polarized": False}),
        ("pathloss-dms.csv", {"polarized": False, "names": None}),
        ("per-end-radio.csv", {"ghz": (22.5, 17.5, 14.5)}),
        ("openmrg-metadata.csv", {"names": ("701", "702", "703"), "named_sites": False}),
        ("uke.csv", {"names": None}),
    ],
)
def test_each_layout_of_the_ring_gives_the_ring(name, expected):
    assert_ring(imported(name), **expected)


def test_the_radios_of_each_end_and_of_a_register_are_read():
    per_end, register = imported("per-end-radio.csv"), imported("uke.csv")
    assert {(x.budget.tx_power_dbm, x.budget.antenna_gain_dbi) for x in per_end.links} == {
        (19, 39.5)
    }
    assert "Region, Vendor, Site 1 Height(m), Site 2 Height(m)" in per_end.notes
    assert {
        (x.budget.tx_power_dbm, x.budget.antenna_gain_dbi, x.capacity_bps) for x in register.links
    } == {(18, 39, 180e6)}
    assert "assumed 18" not in register.notes


def test_a_radio_with_no_frequency_keeps_its_power_and_refuses_rain():
    result = imported("site-a-site-z.csv")
    assert result.sizes == (3, 3)
    assert result.path.read_text().count("tx_power: 18dBm") == 3
    assert "no link budget" in " ".join(result.scenario.notes)
    with pytest.raises(testbed.BadInput, match="rain cannot act on Alder-Birch"):
        testbed.load(result.path, overrides=["weather.rain=[{peak: 50mm/h}]"])


def test_every_sheet_is_read_whatever_size_it_states():
    result = imported("two-sheets.xlsx")
    assert result.sizes == (4, 4)
    assert result.network.length_m("L4") == pytest.approx(5705, abs=1)
    assert imported("wrong-dimension.xlsx").sizes == (10, 10)


def test_each_sheet_that_is_not_read_is_named():
    workbook = book(
        North=RING,
        All=RING,
        Old="from,to\nAlder,Zed",
        Traffic="from,to,Mbit/s\nAlder,Birch,5",
        Notes="Ask the planner",
    )
    workbook["Old"].sheet_state = "hidden"
    result = imported("w.xlsx", saved(workbook))
    assert_ring(result)
    for said in ("'Old': left out, as it is hidden", "'Traffic': left out", "'Notes': left out"):
        assert said in result.notes
    assert "3 links that an earlier sheet has too: L1, L2, L3" in result.notes
    assert imported("any.name", saved(workbook), sheets=("Old",)).sizes == (2, 1)
    with pytest.raises(testbed.BadInput, match="did you mean 'North'"):
        imported("w.xlsx", saved(workbook), sheets=("north2",))


def test_an_error_in_a_workbook_names_the_sheet_and_the_row():
    with pytest.raises(testbed.BadInput, match=r"w\.xlsx, sheet 'B', row 3: 'Q' is not a pol"):
        imported("w.xlsx", saved(book(A="Hello", B=RING.replace(",H,", ",Q,"))))


def test_merged_cells_and_two_rows_of_headings_are_read():
    workbook = book(
        Links=",Site A,,,Site B,,,\nLink,Name,Lat,Lon,Name,Lat,Lon,Frequency (GHz)\n"
        "L1,Alder,46.1,7.2,Birch,46.13,7.25,23\nL2,Birch,46.13,7.25,Cedar,46.09,7.28,\n"
        "L3,Cedar,46.09,7.28,Alder,46.1,7.2,15"
    )
    workbook["Links"].merge_cells("H3:H4")
    assert_ring(imported("w.xlsx", saved(workbook)), polarized=False, ghz=(23, 23, 15))


@pytest.mark.parametrize(
    "content",
    [
        "Link,Site,Lat,Lon,Site,Lat,Lon,GHz\n{L},{a},{alat},{alon},{b},{blat},{blon},{f}",
        "Link,Site,Lat,Lon,Freq\n{L},{a},{alat},{alon},{f}\n{L},{b},{blat},{blon},{f}",
        "Hop,Site,Remote site,Lat,Long,Remote lat,Remote long,Band\n"
        "{L},{a},{b},{alat},{alon},{blat},{blon},{f}G",
        'ID;A end;B end;GPS A;GPS B;f\n{L};{a};{b};{alat}, {alon};"{blat}N {blon}E";{f}000000',
        "Source,link,Site A,Site Z,lat1,lon1,lat2,lon2,Assigned frequency\n"
        "survey,{L},{a},{b},{alat},{alon},{blat},{blon},{f}",
        "link,from,to,X1,Y1,X2,Y2,frequency (GHz)\n{L},{a},{b},{alon},{alat},{blon},{blat},{f}000",
        "link_name,from,to,lat_1,lon_1,lat_2,lon_2,frequency_g_hz\n"
        "{L},{a},{b},{alat}E+00,{alon},{blat},{blon},{f}\uff0e\uff10",
        "Strecke;Standort A;Standort B;Breite A;Länge A;Breite B;Länge B;Frequenz\n"
        "{L};{a};{b};{alat};{alon};{blat};{blon};{f}",
    ],
    ids=lambda text: text[:20],
)
def test_other_layouts_of_the_ring_give_the_ring(content):
    header, template = content.split("\n", 1)
    names = ("L", "a", "alat", "alon", "b", "blat", "blon", "f")
    rows = (dict(zip(names, line.split(","), strict=False)) for line in RING.splitlines()[1:])
    text = "\n".join([header, *(template.format(**row) for row in rows)])
    assert_ring(imported("l.csv", text), polarized=False)


@pytest.mark.parametrize(
    "heading",
    [
        "Cable length (m)",
        "Rx Threshold",
        "System Gain",
        "Path Loss",
        "Frequency Offset",
        "Channel spacing frequency",
        "Capacity (MB/s)",
        "Distance (nmi)",
        "Power consumption (W)",
        "Cross polarization discrimination",
        "Latency",
        "Long Name",
        "Bandwidth",
        "No.",
    ],
)
def test_a_heading_of_a_related_quantity_is_not_taken_for_ours(heading):
    assert meaning_of(heading) is None


def test_the_user_can_name_any_column_and_its_unit():
    text = "Tag,P,Q,Walk (mi),Carrier wave,Frequency,Watts out\nL1,a,b,2,23000,7,0.1\n"
    with pytest.raises(
        testbed.BadInput, match=r"l.csv:1: .*headings are 'Tag', 'P'.*--column from"
    ):
        imported("l.csv", text)
    columns = ["link=tag", "from=P", "to=Q", "length=Walk (mi)", "frequency (MHz)=Carrier wave"]
    result = imported("l.csv", text, columns=[*columns, "tx_power (W)=Watts out"])
    (link,) = result.links
    assert (link.name, link.length_m) == ("L1", pytest.approx(3218.688))
    assert (link.budget.frequency_hz, link.budget.tx_power_dbm) == (23e9, 20)
    assert "(see --column): Frequency" in result.notes
    for wrong in ("length=Nowhere", "colour=Tag"):
        with pytest.raises(testbed.BadInput, match=f"--column {wrong}"):
            imported("l.csv", text, columns=["from=P", "to=Q", wrong])
    ignored = imported("ring.csv", columns=["ignore=polarization"])
    assert_ring(ignored, polarized=False)


@pytest.mark.parametrize(
    ("text", "axis", "degrees"),
    [
        ("46 06 00.00 N", "latitude", 46.1),
        ("46°06'00\"S", "latitude", -46.1),
        ("S 46° 06\u2032", "latitude", -46.1),
        ("46N06'00.0''", "latitude", 46.1),
        ("46-06-00.0 N", "latitude", 46.1),
        ("-0 30", "latitude", -0.5),
        ("46:06:36", "latitude", 46.11),
        ("460636N", "latitude", 46.11),
        ("46d06m36s", "latitude", 46.11),
        ("7,2 West", "longitude", -7.2),
        ("007 12.6W", "longitude", -7.21),
        ("7.2E", "longitude", 7.2),
    ],
)
def test_an_angle_is_read_in_each_of_its_spellings(text, axis, degrees):
    assert parse_degrees(text, axis) == pytest.approx(degrees)


@pytest.mark.parametrize("text", ["46 61 00 N", "-46.1S", "46.1E", "46.5 30", "north", "1e999"])
def test_an_angle_that_contradicts_itself_is_refused(text):
    with pytest.raises(ValueError, match="latitude"):
        parse_degrees(text, "latitude")


@given(
    st.integers(-90 * 36000, 90 * 36000),
    st.sampled_from(
        ["{d} {m} {s} {h}", "{h}{d}°{m}'{s}\"", "{d}{h}{m:02}'{s}''", "{d}:{m}:{s}{h}"]
    ),
)
def test_degrees_minutes_and_seconds_survive_a_round_trip(tenths, form):
    minutes, rest = divmod(abs(tenths), 600)
    text = form.format(d=minutes // 60, m=minutes % 60, s=rest / 10, h="NS"[tenths < 0])
    assert parse_degrees(text, "latitude") == pytest.approx(tenths / 36000)


def test_a_hemisphere_may_stand_in_the_heading_or_in_its_own_column():
    sites = (
        "name,Lat (S),Longitude West\na,33.5,70.6\nb,33.6,70.6\n",
        "name,lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min,lon_sec,lon_dir\n"
        "a,33,30,0,S,70,36,0,W\nb,33,36,0,S,70,36,0,W\n",
    )
    for each in sites:
        result = imported("l.csv", "from,to\na,b\n", sites=written("s.csv", each))
        assert result.network.origin == pytest.approx((-33.55, -70.6))


def test_a_length_that_contradicts_the_coordinates_is_corrected_or_reported():
    result = imported("length-contradicts.csv")
    assert [link.length_m for link in result.links] == [5100, 5010]
    assert "as km, since as m they contradict the coordinates" in result.notes
    assert_ring(imported("l.csv", RING.replace("5.01", "5010")))
    assert_ring(imported("l.csv", re.sub(r"(\d\.\d\d),17", _in_feet, RING).replace("_km", "")))
    moved = imported("l.csv", RING.replace("5.01", "9"))
    assert re.search(r"contradict it.*link budget.*: L2 \(9 km, for 5.013 km\)", moved.notes)


def _in_feet(km):
    return f"{float(km[1]) / 0.3048e-3:.0f},17"


def test_a_group_on_another_continent_does_not_stretch_the_lengths():
    far = "L4,Perth,-32.0,115.8,Swan,-32.0,115.9,23\n"
    network = imported("l.csv", (FILES / "hemisphere.csv").read_text() + far).network
    lengths_m = [network.length_m(name) for name in network.links]
    assert lengths_m == pytest.approx([5097, 5013, 6268, 9430], rel=0.002)


def test_rows_for_each_direction_become_one_link():
    unnamed = imported("directions-unnamed.csv")
    assert [link.length_m for link in unnamed.links] == [5100, 5010]
    assert unnamed.sizes == (3, 2)
    assert not unnamed.scenario.planned.protection_groups
    assert imported("directions-unnamed.csv", rows="links").sizes == (3, 4)
    with_sites = imported("tx-rx-site.csv", sites="tx-rx-sites.csv")
    assert with_sites.sizes == (3, 3)
    assert with_sites.network.length_m("Alder-Birch") == pytest.approx(5097, abs=1)


def test_a_link_takes_the_worse_of_its_two_directions():
    text = "tx site,rx site,GHz,km,pol,tx power,capacity\na,b,23,5,V,20,100\nb,a,22,5,H,17,90\n"
    (link,) = (result := imported("l.csv", text)).links
    assert (link.budget.polarization, link.budget.tx_power_dbm, link.capacity_bps) == (
        "H",
        17,
        90e6,
    )
    assert "lower of two transmit powers for 1 link: a-b" in result.notes


def test_opposite_rows_with_different_names_stay_apart_among_whole_links():
    result = imported("l.csv", f"{LINKS}\nL1,a,b,23,5\nL2,b,c,23,5\nL3,c,a,23,5\nL4,b,a,23,5\n")
    assert result.sizes == (3, 4)
    assert "--rows directions: L4 (from L1)" in result.notes
    assert imported("l.csv", f"{LINKS}\nL1,a,b,23,5\nL2,b,a,23,5\n").sizes == (2, 2)
    assert imported("l.csv", f"{LINKS}\nL1,a,b,23,5\nL2,b,a,22,5\n").sizes == (2, 1)


def test_two_bands_on_one_path_stay_two_radios():
    result = imported("sublinks-two-bands.csv")
    assert result.sizes == (2, 2)
    assert budgets(result, "frequency_hz") == pytest.approx([5.6e9, 66.96e9])
    assert {link.length_m for link in result.links} == {1353}
    for rows, ghz in (
        ("L,a,b,18/80,2", [18, 80]),
        ("L,a,b,73,2\nL,a,b,18,2\nL,b,a,19,2\nL,b,a,83,2", [73, 18]),
    ):
        found = budgets(imported("l.csv", f"{LINKS}\n{rows}\n"), "frequency_hz")
        assert found == [each * 1e9 for each in ghz]


def test_dual_polarization_fades_as_the_worse_one():
    result = imported("xpic.csv")
    assert (result.sizes, budgets(result, "polarization")) == ((3, 2), ["H", "H"])
    assert "(V and H make H): L1" in result.notes


def test_near_ends_are_one_site_and_are_listed():
    result = imported("sublinks-jitter.csv")
    assert (result.sizes, len(result.network.islands)) == ((3, 2), 1)
    assert [link.length_m for link in result.links] == [1353, 1600]
    assert budgets(result, "frequency_hz") == [24.1e9, 24.1e9]
    assert "at 2 sites: S000 (1 other position, 3 m away)" in result.notes
    apart = imported("sublinks-jitter.csv", join_within_m=0)
    assert len(apart.network.nodes) == 6
    assert "give a larger --join-within" in apart.notes


def test_the_two_ends_of_a_short_link_are_never_joined():
    text = "from,lat_a,lon_a,to,lat_b,lon_b\nroof,46,7,yard,46.0001,7\nmast,46.00012,7,far,46.1,7\n"
    result = imported("l.csv", text)
    assert [link.ends for link in result.links] == [("roof", "yard"), ("yard", "far")]
    assert "yard (mast, 2 m away)" in result.notes


@settings(max_examples=25)
@given(st.randoms(use_true_random=False))
def test_a_random_network_survives_jitter_and_rows_in_any_order(rng):
    places = [(46 + i // 4 / 50, 7 + i % 4 / 50) for i in range(12)]
    pairs = {tuple(sorted(rng.sample(range(12), 2))) for _ in range(15)}
    rows = []
    for pair in pairs:
        for ends, ghz in ((pair, 22), (pair[::-1], 23)):
            cells = (x + rng.uniform(-7e-5, 7e-5) for end in ends for x in places[end])
            rows.append(",".join(f"{x:.6f}" for x in (*cells, ghz)))
    rng.shuffle(rows)
    result = imported("l.csv", "\n".join(["lat_tx,lon_tx,lat_rx,lon_rx,f (GHz)", *rows]))
    assert result.sizes == (len({end for pair in pairs for end in pair}), len(pairs))


def test_a_town_names_sites_but_does_not_make_them_one():
    text = "City A,lat a,lon a,City B,lat b,lon b\nRome,41.9,12.5,Rome,41.95,12.5\n"
    assert list(imported("l.csv", text).network.nodes) == ["Rome", "Rome-2"]
    with pytest.raises(testbed.BadInput, match=r"Rome is 5,560 m from.*locality_a"):
        imported("l.csv", text.replace("City", "Site"))
    named = ["locality_a=Site A", "locality_b=Site B"]
    assert imported("l.csv", text.replace("City", "Site"), columns=named).sizes == (2, 1)


def test_a_table_of_sites_is_matched_by_id_or_name_and_checked():
    sites = written("s.csv", "id,name,lat,lon\n1,Alder,46.1,7.2\n2,Birch,46.13,7.25\n3,Elm,0,0\n")
    result = imported("l.csv", "from,to,GHz\n1,BIRCH,23\n2,Elm,23\n", sites=sites)
    assert list(result.network.nodes) == ["Alder", "Birch", "Elm"]
    assert "no position at 1 site: 3" in result.notes
    # A guessed position must not give a radio a length, which would be too short to fade.
    assert [bool(link.budget) for link in result.links] == [True, False]
    assert "found no length for the radio of 1 link" in result.notes
    with pytest.raises(testbed.BadInput, match=r"l.csv:2: Alder is [\d,]+ m from"):
        imported("l.csv", RING.replace("46.1000", "46.2"), sites=sites)


def test_invalid_rows_can_be_left_out_by_name():
    text = f"{LINKS},RSL\nL1,a,b,23,5,-40\nL2,b,c,0.4,5,-40\nL3,c,,23,5,-40\nL4,b,d,23,5,low\n"
    with pytest.raises(testbed.BadInput, match=r"l.csv:3: 0.4 GHz is not.*--skip-invalid"):
        imported("l.csv", text)
    result = imported("l.csv", text, skip_invalid=True)
    assert list(result.network.links) == ["L1", "L4"]
    assert re.search(r"2 invalid rows: line 3 \(0.4 GHz.*line 4 \(an end", result.notes)
    assert "1 cell of 'RSL' with no plausible rx level: line 5 ('low')" in result.notes


def test_a_row_that_looks_like_headings_does_not_displace_the_header():
    assert imported("l.csv", "Tag,from,to\nLink 1,Site A,Site B\nLink 2,Site B,Hub\n").sizes == (
        3,
        2,
    )


@pytest.mark.parametrize("name", ["<<", "long " * 30 + "name", "- ? x: [y]", "{names}"])
def test_any_name_of_a_site_or_a_link_survives(name):
    network = imported("l.csv", f"link,from,to\n{name},{name},b\n").network
    assert (list(network.nodes), list(network.links)) == ([name, "b"], [name])


def test_a_total_row_is_skipped_but_a_site_named_total_is_not():
    summed = RING + "Grand total,,138.32,21.73,,138.32,21.73,56,,16.38,52.5\n"
    assert_ring(result := imported("l.csv", summed))
    assert "line 5 ('Grand total')" in result.notes
    assert imported("l.csv", "from,to\nTotal,Shell\n").sizes == (2, 1)


def _with_member(data, name, content):
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for each in old.namelist():
            new.writestr(each, content if each == name else old.read(each))
    return result.getvalue()


def test_a_workbook_that_expands_beyond_the_limits_is_refused(monkeypatch):
    plain, sheet = saved(book(Links=RING)), "xl/worksheets/sheet1.xml"
    start = (
        '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    )
    far_right = "".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(1, 99))
    far_down = '<row r="4000000000"><c r="A4000000000"><v>1</v></c></row>'
    monkeypatch.setattr(workbooks, "MAX_BYTES", 1 << 20)
    monkeypatch.setattr(workbooks, "MAX_CELLS", 100_000)
    for content, cause in (
        (" " * (2 << 20), "unpacks to more than the limit"),
        (f"{start}<row>{'<c/>' * 100_001}</damaged>", "limit of 100,000 cells"),
        (f"{start}{far_right}</sheetData></worksheet>", "limit of 100,000 cells"),
        (f"{start}{far_down}</sheetData></worksheet>", "limit of 100,000 cells"),
    ):
        with pytest.raises(testbed.BadInput, match=cause):
            imported("w.xlsx", _with_member(plain, sheet, content))


DAMAGE = ['"', "", "-", "nan", "0", "1e999", "9" * 400, ",", ";", "\n", "{x}", "é", "S", "\0", " "]


@given(
    st.sampled_from(["uke.csv", "per-end-radio.csv", "pathloss-dms.csv", "sublinks-jitter.csv"]),
    st.lists(
        st.tuples(st.integers(0, 600), st.integers(0, 9), st.sampled_from(DAMAGE)), max_size=3
    ),
    st.booleans(),
)
def test_a_damaged_table_imports_or_is_bad_input(name, damages, skip_invalid):
    text = (FILES / name).read_text()
    for at, length, damage in damages:
        text = text[: at % len(text)] + damage + text[at % len(text) + length :]
    with suppress(testbed.BadInput):
        assert imported("l.csv", text, skip_invalid=skip_invalid).links


@settings(max_examples=40)
@given(st.data())
def test_a_damaged_workbook_imports_or_is_bad_input(data):
    whole = (FILES / "sites-and-links.xlsx").read_bytes()
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        name = data.draw(st.sampled_from([None, *archive.namelist()]))
        part = archive.read(name) if name else whole
    at = data.draw(st.integers(0, len(part)))
    part = part[:at] + data.draw(st.sampled_from([b"", b"9", b"x", b"-"])) + part[at + 1 :]
    with suppress(testbed.BadInput):
        assert imported("w.xlsx", _with_member(whole, name, part) if name else part).links

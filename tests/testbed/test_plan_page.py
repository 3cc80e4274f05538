"""What `plan --html` finds wrong with a network, and what its map shows in a browser."""

import json
import re

import pytest
from playwright.sync_api import expect

import testbed
from testbed.cli.importing import import_file
from testbed.cli.offline import plan
from testbed.pages.maps import sketch
from testbed.results.geography import Geography
from testbed.results.overview import gateway_of
from testbed.results.plan import make_plan
from tests.importing import FILES, SITES, imported
from tests.support import HOSTILE, service, write_scenario

RING = (FILES / "ring.csv").read_text()
RADIO = {"modem": "microwave", "frequency": "38GHz", "tx_power": "25dBm", "antenna_gain": "48dBi"}
CABLE = {"capacity": "1Gbit"}


def suspects(scenario):
    return [(each.kind, each.sites, each.links) for each in make_plan(scenario).suspects]


def hop(km, **link):
    nodes = {"west": {"x": "0km", "y": "0km"}, "east": {"x": f"{km}km", "y": "0km"}}
    return {"nodes": nodes, "links": [{"name": "hop", "between": ["west", "east"], **link}]}


@pytest.mark.parametrize(
    ("cedar", "kind", "words"),
    [
        # 92.19 degrees of latitude, at 111.195 km each, part Cedar from Alder.
        ("-46.0900,7.2800", "far-site", "10,251 km from .* sign of its latitude changed"),
        ("46.0900,-7.2800", "far-site", "7.2800°W.* sign of its longitude changed"),
        ("7.2800,46.0900", "far-site", "latitude and longitude exchanged"),
        ("46.9000,7.2800", "far-site", r"Birch at 46.1300°N, 7.2500°E\.$"),
        ("46.1900,7.2800", "misplaced-site", "L2 has a stated length of 5.01 km, but .* 7.06 km"),
    ],
)
def test_one_wrong_coordinate_is_one_suspect(cedar, kind, words):
    scenario = imported("ring.csv", RING.replace("46.0900,7.2800", cedar)).scenario
    assert suspects(scenario) == [(kind, ["Cedar"], ["L2", "L3"])]
    assert re.search(words, make_plan(scenario).suspects[0].text)
    assert Geography(scenario.network).places["Alder"] == SITES["Alder"]


@pytest.mark.parametrize(
    ("network", "kinds"),
    [
        (hop(5, radio=RADIO, length="5.5km"), []),
        (hop(5, radio=RADIO, length="5.7km"), ["length"]),
        (hop(0.2, radio=RADIO, length="290m"), []),
        (hop(5, length="9km", **CABLE), []),
        (hop(5, length="4km", **CABLE), ["length"]),
        (hop(20, radio=RADIO), ["long-hop"]),
        (hop(20, radio=RADIO | {"frequency": "13GHz"}), []),
        (hop(500, **CABLE), []),
        (hop(0.005, **CABLE), ["one-spot"]),
        (
            hop(5, **CABLE) | {"nodes": {"west": {"x": "0m", "y": "0m"}, "east": {}}},
            ["no-position"],
        ),
    ],
)
def test_lengths_hops_and_spots_are_suspect_only_beyond_their_limits(scenario, network, kinds):
    assert [kind for kind, *_ in suspects(scenario(network=network, scheme="none"))] == kinds


def test_a_network_across_the_date_line_is_sound(scenario):
    lons = {"west": 179.97, "hill": 179.99, "east": -179.98}
    network = {
        "nodes": {name: {"lat": -17, "lon": lon} for name, lon in lons.items()},
        "links": [{"between": ["hill", end], "radio": RADIO} for end in ("west", "east")],
    }
    assert suspects(scenario(network=network)) == []


@pytest.mark.parametrize(
    ("ends", "gateway"),
    [
        ([("west", "east")], "east"),
        ([("hill", "west"), ("hill", "east"), ("hill", "valley")], "hill"),
        ([("west", "east"), ("hill", "valley")], None),
        ([], None),
    ],
)
def test_the_gateway_is_where_most_services_end(scenario, ends, gateway):
    traffic = [service(f"s{i}") | {"from": a, "to": b} for i, (a, b) in enumerate(ends)]
    loaded = scenario(traffic=traffic, scheme="none")
    assert gateway_of(loaded.network, loaded.services) == gateway


@pytest.mark.parametrize("gateway", [None, "Cedar", "Fir"])
def test_the_summary_is_the_one_that_import_prints(tmp_path, capsys, gateway):
    apart = "L4,Elm,46.2,7.2,Fir,46.21,7.2,38,V,1.11,17.5\n"
    (tmp_path / "links.csv").write_text(RING + apart)
    import_file(None, tmp_path / "links.csv", tmp_path / "s.yaml", gateway=gateway)
    printed = " ".join(capsys.readouterr().out.split())
    plan(str(tmp_path / "s.yaml"), html=tmp_path / "map.html")
    table = re.search(r'(?s)id="summary">(.*?)</table>', (tmp_path / "map.html").read_text())[1]
    assert " ".join(re.sub("<.*?>", " ", table).split()) in printed
    assert "Gateway" in table


def test_the_page_never_overwrites_and_leaves_the_json_pure(tmp_path, capsys):
    path, target = str(write_scenario(tmp_path)), tmp_path / "map.html"
    plan(path, as_json=True, html=target)
    assert json.loads(capsys.readouterr().out)["suspects"] == []
    assert "have no positions" in (page := target.read_text())
    (tmp_path / "link.html").symlink_to(tmp_path / "victim")
    for refused in (target, tmp_path / "link.html", tmp_path, tmp_path / "no/map.html"):
        with pytest.raises(testbed.BadInput, match=r"never overwritten|cannot write"):
            plan(path, html=refused)
    assert (target.read_text(), (tmp_path / "victim").exists()) == (page, False)


def test_a_large_sketch_gives_each_site_its_own_place():
    names = [str(i) for i in range(3000)]
    places = sketch(names, [(name, str(int(name) // 3)) for name in names[1:-5]])
    assert len(set(map(tuple, places.round(5).tolist()))) == len(names)


def test_the_map_is_to_scale_and_a_far_site_leaves_the_rest_readable(tmp_path, page):
    spur = f"L4,Birch,46.1300,7.2500,{HOSTILE},-46.1300,7.2000,38,V,3.85,17.5\n"
    plan(str(imported("ring.csv", RING + spur).path), html=tmp_path / "map.html")
    page.goto((tmp_path / "map.html").as_uri())
    expect(page.locator("#suspects")).to_contain_text(HOSTILE)
    expect(page.locator("#map .pointer")).to_have_count(1)
    assert sorted(page.locator("#map .site").all_text_contents()) == list(SITES)
    assert "38 GHz (1)" in page.locator("#map .key").all_text_contents()

    def numbers(selector):
        return [float(x) for x in re.findall(r"-?[\d.]+", page.get_attribute(selector, "d"))]

    # The third band is L1's, which leads 3,336 m north and 3,854 m east from Alder.
    x, y, birch_x, birch_y = numbers("#map .link >> nth=2")
    size, unit = page.text_content("#map .distance").split()
    metres = float(size) * {"m": 1, "km": 1000}[unit] / -numbers("#map .scale")[3]
    assert ((birch_x - x) * metres, (y - birch_y) * metres) == pytest.approx((3854, 3336), rel=0.01)
    for style, label, axis, at in (
        ("column", r"7\.20* ?° E", "x", x),
        ("row", r"46\.10*° N", "y", y),
    ):
        line = page.locator(f"#map .{style}", has_text=re.compile(label))
        assert float(line.get_attribute(axis)) == pytest.approx(at, abs=4.5)

    page.hover("#map", position={"x": (x + birch_x) / 2, "y": (y + birch_y) / 2})
    expect(page.locator("#details")).to_contain_text("Band: 23 GHz")
    page.get_by_role("button", name="All sites").click()
    expect(page.locator("#map .row").first).to_have_text(re.compile("° S"))
    expect(page.locator("#map .site.wrong")).to_contain_text(HOSTILE[:20])
    page.fill("#find", "l2")
    expect(page.locator("#map .row").first).to_have_text(re.compile(r"46\.\d+° N"))

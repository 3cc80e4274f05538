"""Recognition by content, the JSON of mesh networks, and the graph formats."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from tests.importing import FILES, SITES, assert_ring, imported, written
from topologies.importers.formats import read_inventory
from topologies.importers.hints import Hints
from topologies.importers.line_rates import labelled_rate_bps
from topologies.importers.surveying import survey_of

AT_23_GHZ = {"names": None, "polarized": False, "ghz": (23, 23, 23)}
NODES = [{"id": name, "lat": lat, "lon": lon} for name, (lat, lon) in SITES.items()]
PAIRS = [("Alder", "Birch"), ("Birch", "Cedar"), ("Cedar", "Alder")]
LINKS = [{"source": a, "target": b} for a, b in PAIRS]
NETJSON = {
    "type": "NetworkGraph",
    "nodes": [
        {
            "id": f"10.0.0.{i}",
            "label": name,
            "local_addresses": [f"10.1.0.{i}"],
            "properties": {"location": {"lat": lat, "lng": lon}},
        }
        for i, (name, (lat, lon)) in enumerate(SITES.items())
    ],
    "links": [
        {"source": f"10.0.0.{a}", "target": f"10.1.0.{b}", "cost": 1, "properties": {"freq": 23000}}
        for a, b in ((0, 1), (1, 2), (2, 0), (1, 0), (2, 1))
    ],
}
SNDLIB = (
    "META (\n unit = MBITPERSEC\n)\nNODES (\n a ( 1 2 )\n b ( 2 3 )\n)\nLINKS (\n"
    " l ( a b ) 0 0 0 0 ( 5 1 )\n)\nADMISSIBLE_PATHS (\n D (\n P ( l )\n )\n)\n"
)


def case(name):
    return json.loads((FILES / name).read_text())


def from_json(document, **options):
    return imported("network", json.dumps(document), **options)


def mbits(result):
    return [link.capacity_bps / 1e6 for link in result.links]


def survey(path, **hints):
    return survey_of(read_inventory(path, Hints(**hints)), None, Hints(**hints))


def out_of_service(document):
    spans = survey(written("network", json.dumps(document))).spans
    return [span.ends for span in spans if span.out_of_service]


def test_terragraph_has_sites_for_nodes_and_its_own_radios():
    result = imported("terragraph.json")
    assert [link.ends for link in result.links] == PAIRS
    lengths_m = [result.network.length_m(link.name) for link in result.links]
    assert lengths_m == pytest.approx([204, 201, 251], abs=1)
    for budget in (link.budget for link in result.links):
        assert (budget.frequency_hz, budget.tx_power_dbm) == (pytest.approx(60.48e9), 12)
        assert budget.antenna_gain_dbi == 28
    assert "within one site: link-Alder.1-Alder.2" in result.notes
    assert "every node to Alder" in result.notes


def test_terragraph_has_channels_cables_and_dead_links():
    document = case("terragraph.json") | {"config": {"channel": 1}}
    document["links"][1]["link_type"] = 2
    first, second, _ = from_json(document).links
    assert (first.budget.frequency_hz, second.budget) == (pytest.approx(58.32e9), None)
    for link in document["links"]:
        link["is_alive"] = link["link_type"] == 2
    assert not out_of_service(document)
    document["links"][0]["is_alive"] = True
    assert out_of_service(document) == [("Cedar", "Alder")]


def test_meshviewer_names_nodes_by_hostname():
    assert [link.ends for link in imported("meshviewer.json").links] == PAIRS
    assert_ring(imported("meshviewer.json", frequency_hz=23e9), **AT_23_GHZ)


def test_meshviewer_has_tunnels_gateways_and_offline_nodes():
    document = case("meshviewer.json")
    document["links"][1]["type"], document["links"][2]["type"] = "vpn", "other"
    document["nodes"][0]["gateway"], document["nodes"][1]["is_gateway"] = "1", True
    result = from_json(document, frequency_hz=5e9)
    assert [bool(link.budget) for link in result.links] == [True, False, False]
    assert "every node to Birch" in result.notes
    document["nodes"][2]["is_online"] = False
    assert out_of_service(document) == PAIRS[1:]


def test_the_older_meshviewer_has_its_nodes_in_a_second_file():
    nodes = case("meshviewer.json")["nodes"]
    graph = {
        "nodes": [{"id": "a MAC", "node_id": node["node_id"]} for node in nodes],
        "links": [{"source": i, "target": (i + 1) % 3, "vpn": False} for i in range(3)],
    }
    listed = [{"nodeinfo": node, "flags": {"online": True}} for node in nodes]
    for each in (listed, dict(enumerate(listed))):
        sites = written("nodes.json", json.dumps({"nodes": each}))
        assert_ring(from_json({"batadv": graph}, sites=sites, frequency_hz=23e9), **AT_23_GHZ)


def test_an_array_of_links_takes_its_nodes_from_a_second_file():
    assert imported("links-array.json").sizes == (3, 3)
    nodes = [
        {"id": i, "name": name, "status": "Installed", "coordinates": [lon, lat, 20]}
        for i, (name, (lat, lon)) in enumerate(SITES.items(), 1)
    ]
    sites = written("nodes.json", json.dumps(nodes))
    result = imported("links-array.json", sites=sites, frequency_hz=5e9)
    assert_ring(result, None, polarized=False, ghz=(5, 60, 5))
    links = [{"from": 1, "to": 2, "status": each} for each in ("fiber", "vpn", "active")]
    assert [bool(x.budget) for x in from_json(links, sites=sites, frequency_hz=5e9).links] == [
        *(False, False, True)
    ]


def test_netjson_has_directions_addresses_and_several_views():
    assert_ring(from_json(NETJSON), **AT_23_GHZ)
    views = [NETJSON, {"type": "DeviceMonitoring"}, NETJSON]
    result = from_json({"type": "NetworkCollection", "collection": views})
    assert_ring(result, **AT_23_GHZ)
    assert "cost" in result.notes
    assert "DeviceMonitoring" in result.notes


@pytest.mark.parametrize(
    "document",
    [
        {"sites": NODES, "hops": [{"a": a, "b": b} for a, b in PAIRS]},
        {"count": 3, "result": {"Nodes": NODES, "Links": LINKS}},
        {"nodes": {each["id"]: each for each in NODES}, "edges": PAIRS},
        {
            "elements": {
                "nodes": [{"data": x} for x in NODES],
                "edges": [{"data": x} for x in LINKS],
            }
        },
        {
            "nodes": [{"name": name, "pos": [lon, lat]} for name, (lat, lon) in SITES.items()],
            "links": [{"source": i, "target": (i + 1) % 3} for i in range(3)],
        },
        [{"from": NODES[i], "to": NODES[(i + 1) % 3]} for i in range(3)],
    ],
    ids=range(6),
)
def test_lists_of_nodes_and_links_in_their_usual_shapes_give_the_ring(document):
    assert_ring(from_json(document, frequency_hz=23e9), **AT_23_GHZ)


def test_json_lines_are_an_array():
    assert imported("links", "\n".join(map(json.dumps, LINKS))).sizes == (3, 3)


def test_the_graph_cases():
    assert_ring(imported("graph-radio.json"))
    assert "--coordinates swapped" in imported("xy-lat-lon.json").notes
    assert_ring(imported("xy-lat-lon.json", coordinates="swapped", frequency_hz=23e9), **AT_23_GHZ)
    assert mbits(imported("zoo-label.gml")) == pytest.approx([9953.28, 155.52])
    assert mbits(imported("default-capacity.graphml")) == [200, 50, 50]
    for_all = (FILES / "default-capacity.graphml").read_text().replace('for="edge"', 'for="all"')
    assert mbits(imported("graph", for_all)) == [200, 50, 50]


def test_a_graphs_attributes_are_not_taken_for_what_they_are_not():
    odd = {"name": "road", "frequency": 400, "length": 2, "speed": "slow", "polarity": "positive"}
    links = [x | odd | {"id": f"e{i}", "label": f"E{i}", "to": "q"} for i, x in enumerate(LINKS)]
    nodes = [node | {"site": "roof", "hostname": node["id"].upper()} for node in NODES]
    document = {"nodes": nodes, "links": links}
    result = from_json(document)
    assert result.network == from_json({"nodes": NODES, "links": LINKS}).network
    assert "name, frequency, length, speed, polarity, id, label, to" in result.notes
    chosen = from_json(document, columns=["name=id", "site=hostname", "capacity=frequency"])
    assert (chosen.links[0].name, chosen.links[0].ends) == ("e0", ("ALDER", "BIRCH"))
    assert mbits(chosen) == [400] * 3


@pytest.mark.parametrize(
    ("label", "mbit"),
    [
        ("OC-192c", 9953.28),
        ("< 10 Gbps", 10_000),
        ("2x10G", 20_000),
        ("34-155 Mbit/s radio", 34),
        ("2,5 Gb/s", 2500),
        ("1,000 Mbps", 1000),
        ("10 GigE", 10_000),
        ("Fast Ethernet", 100),
        ("2.4GHz, 300 m, 5 Miles", None),
        ("Dark Green", None),
    ],
)
def test_a_label_gives_its_rate(label, mbit):
    assert labelled_rate_bps(label) == (mbit and pytest.approx(mbit * 1e6))


def test_the_zoos_raw_speed_comes_before_its_label():
    text = (FILES / "zoo-label.gml").read_text()
    result = imported("graph", text.replace('"STM-1"', '"STM-1 radio" LinkSpeedRaw 34000000.0'))
    assert mbits(result)[1] == 34
    assert "1 link that the file calls wireless" in result.notes


def test_what_sndlib_has_beside_the_network_is_named():
    notes = imported("network", SNDLIB).notes
    for said in ("section META", "routing_cost", "section ADMISSIBLE_PATHS"):
        assert said in notes


@pytest.mark.parametrize("first", ["[km]", "{id}", "<name>", "[1]", '["a"]'])
def test_a_table_whose_first_cell_has_a_bracket_is_a_table(first):
    assert imported("links.json", f"{first},from,to\n,a,b\n").sizes == (2, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<?xml version='1.0'?><gpx/>", "root <gpx>.*KML, GraphML"),
        ('{"colour": 1}', "an object with 'colour'.*GeoJSON, NetJSON"),
        ("[1, 2]", "an array that"),
        ('{"nodes": [}', "not valid JSON.*line 1"),
        ('{"type": "NetworkRoutes"}', "only a NetworkGraph"),
        ('[{"p": 1, "q": 2}]', "the headings are 'p', 'q'.*--column"),
        (b"\x1f\x8b\x08", "gzip; unpack it"),
    ],
)
def test_a_file_of_another_kind_says_what_it_is(content, message):
    with pytest.raises(testbed.BadInput, match=message):
        imported("network", content)


def test_netcdf_is_known_by_its_first_bytes():
    content = (FILES / "opensense-km-as-m.nc").read_bytes()
    assert "NetCDF" in read_inventory(written("links.csv", content), Hints()).format


JSON_CASES = ("links.geojson", "terragraph.json", "meshviewer.json", "links-array.json")
DOCUMENTS = [NETJSON, *map(case, (*JSON_CASES, "graph-radio.json"))]
TEXTS = [
    SNDLIB,
    *map(json.dumps, DOCUMENTS),
    *((FILES / x).read_text() for x in ("links.kml", "zoo-label.gml", "default-capacity.graphml")),
]


def read_or_refuse(text):
    with suppress(testbed.BadInput):
        survey(written("network", text)).tidy(largest_only=False)


@settings(max_examples=200)
@given(
    st.sampled_from(TEXTS),
    st.integers(0, 1000),
    st.integers(0, 12),
    st.sampled_from(['"', "", "-", "nan", "1e999", ",", "\n", "[", "}", "<", "&", "é", "\0"]),
)
def test_a_damaged_text_is_read_or_is_bad_input(text, permille, length, damage):
    at = len(text) * permille // 1000
    read_or_refuse(text[:at] + damage + text[at + length :])


@settings(max_examples=200)
@given(
    st.sampled_from(DOCUMENTS),
    st.lists(st.integers(0, 7), min_size=1, max_size=6),
    st.sampled_from(
        [None, True, -1, 10**400, 1e999, "", "\ud800\n", [], [[]], [1, "a"], {"a": {}}]
    ),
)
def test_json_with_a_value_of_another_type_is_read_or_is_bad_input(document, steps, value):
    def changed(item, steps):
        if not (steps and item and isinstance(item, dict | list)):
            return value
        key = list(item if isinstance(item, dict) else range(len(item)))[steps[0] % len(item)]
        copy = item.copy()
        copy[key] = changed(item[key], steps[1:])
        return copy

    read_or_refuse(json.dumps(changed(document, steps)))


def test_a_node_with_one_coordinate_has_no_position():
    result = from_json({"nodes": [NODES[0] | {"lon": None}, *NODES[1:]], "links": LINKS})
    assert "lone coordinate of 1 node: Alder" in result.notes

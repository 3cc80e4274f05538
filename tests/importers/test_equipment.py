import re
from contextlib import suppress

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from tests.importing import FILES, imported, written
from tests.support import cli
from topologies.network import Link, Network, Node
from topologies.outline import outline_of

RING = (FILES / "ring.csv").read_text()
MODEMS = """\
Modulation,RX threshold BER 1E-6 (dBm),Capacity (Mbps),Tx power
QPSK,-88,45,22
16QAM,-81,90,21
32QAM,-78,90,21
1024QAM,-61,250,17
"""
TRAFFIC = "Service,From,To,Rate (kbit/s),Reverse rate,Criticality\nvoice,alder,Birch,500,2,3\n"


def with_column(heading, *cells):
    lines = zip(RING.splitlines(), (heading, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


def modes(link):
    return [(mode.threshold_dbm, mode.capacity_bps / 1e6) for mode in link.modem.modes]


def test_a_link_whose_assumed_budget_is_open_stays_a_radio_that_rain_takes_down():
    result = imported("budget-open.csv")
    assert re.search(r"fails in light rain.*: long \(by \d+ dB\)", result.notes)
    rainy = testbed.load(result.path, overrides=["weather.rain=[{peak: 150mm/h}]"])
    assert {c.capacity_bps for c in rainy.script if c.dlink.link == "long"} == {0}


def test_a_link_whose_stated_budget_is_open_is_out_of_service():
    result = imported("l.csv", with_column("gain", 38, 38, 5))
    assert [link.name for link in result.scenario.out_of_service] == ["L3"]
    assert re.search(
        r"even under a clear sky: L3 \(6.3 km, -10\d dBm, and needs -85\)", result.notes
    )
    with pytest.raises(testbed.BadInput, match=r"no link receives enough.*L1"):
        imported("l.csv", with_column("gain", 5, 5, 5))


def test_each_link_that_weather_cannot_reach_is_named_and_can_be_given_a_frequency():
    text = "link,from,to,km,type\nair,a,b,2,WiFi\nglass,b,c,2,Fibre\nwhat,c,a,2,\n"
    notes = imported("l.csv", text).notes
    assert re.search("calls wireless, so weather will NOT act.*: air", notes)
    assert re.search("1 link, so weather will NOT act.*: what", notes)
    assert "cable, on which weather does not act: glass" in notes
    links = imported("l.csv", text, frequency_hz=60e9).links
    assert [bool(link.budget) for link in links] == [True, False, True]


def test_a_stated_level_sets_assumed_antennas_and_checks_stated_ones():
    fitted = imported("l.csv", with_column("Rx level (dBm)", -50, -45, -60)).network
    assert [fitted.clear_level_dbm(x) for x in fitted.links] == pytest.approx(
        [-50, -45, -60], abs=0.1
    )
    stated = imported("l.csv", with_column("gain,RSL", "38,-61", "38,-39", "38,-39"))
    assert re.search(r"level contradicts it.*too high by: L1 \(20 dB\)$", stated.notes, re.M)


def test_eirp_losses_and_dishes_make_the_budget():
    header = "from,to,GHz,km,EIRP (dBW),Gain A,Gain B,Feeder loss A,Feeder loss B"
    (link,) = imported("l.csv", f"{header}\na,b,23,5,27,40,36,1,2\n").links
    # The level is the EIRP, less the path, plus the far antenna less its feeder.
    budget = link.budget
    assert budget.tx_power_dbm + 2 * budget.antenna_gain_dbi - budget.losses_db == 57 + 36 - 2
    (alone,) = imported("l.csv", "from,to,GHz,km,EIRP\na,b,23,5,60\n").links
    assert alone.budget.tx_power_dbm + alone.budget.antenna_gain_dbi == 60
    # Data sheets give a dish of 2 ft about 40 to 41 dBi at 23 GHz.
    (dish,) = imported("l.csv", "from,to,GHz,km,Antenna size (ft)\na,b,23,5,2\n").links
    assert 40 < dish.budget.antenna_gain_dbi < 41
    both = imported("l.csv", "from,to,GHz,km,EIRP,gain,tx power\na,b,23,5,50,40,20\n")
    assert "contradict the EIRP" in both.notes


def test_a_stated_capacity_is_the_radios_under_a_clear_sky():
    result = imported("l.csv", with_column("capacity,gain", "400,38", "2xSTM-1,38", "100,24"))
    assert [link.capacity_bps for link in result.links] == [400e6, 311.04e6, 100e6]
    assert modes(result.links[0])[0] == (-85, 80)


def test_a_vendors_table_becomes_the_modem():
    result = imported(
        "l.csv", with_column("capacity", 250, 250, 100), modems=written("v.csv", MODEMS)
    )
    assert all(modes(link) == [(-88, 45), (-81, 90), (-61, 250)] for link in result.links)
    for said in ("carry no more.*: 32QAM", r"--column\): Tx power", r"L3 \(250 for 100 Mbit/s\)"):
        assert re.search(said, result.notes)
    assert "bundled" not in result.notes


@pytest.mark.parametrize(
    "table",
    [
        "Band,Channel (MHz),Mode,Sensitivity,Throughput\n23,28,QPSK,-85,40\n,,64QAM,-70,130\n"
        "23,56,QPSK,-82,80\n,,64QAM,-67,260\n18,28,QPSK,-86,40\n,,64QAM,-71,130\n",
        "Mode,Threshold 23 GHz 28 MHz,Threshold 23GHz 56MHz,Threshold 18 GHz 28 MHz,"
        "Capacity 28 MHz,Capacity 56 MHz\nQPSK,-85,-82,-86,40,80\n64QAM,-70,-67,-71,130,260\n",
    ],
)
def test_each_link_gets_the_modem_of_its_band_and_channel(table):
    links = with_column("Channel width (MHz)", 56, 28, 28)
    result = imported("l.csv", links, modems=written("v.csv", table))
    first, second, third = result.links
    assert (modes(first), modes(second)) == ([(-82, 80), (-67, 260)], [(-86, 40), (-71, 130)])
    assert third.modem.name == "microwave"
    assert "no table of --modems fits: L3" in result.notes
    assert "found no link for 1 modem: 23GHz-28MHz" in result.notes


def test_each_link_gets_the_modem_of_its_model():
    table = "Model,MCS,Threshold,Mbit/s\nX-1,a,-80,10\nX-10,a,-79,20\nmicrowave,a,-78,30\n"
    links = with_column("Radio model", "Acme X-10", "x 1", "microwave")
    result = imported("l.csv", links, modems=written("v.csv", table))
    assert [link.capacity_bps for link in result.links] == [20e6, 10e6, 30e6]


@pytest.mark.parametrize(
    ("option", "content", "message"),
    [
        ("modems", "a,b\n1,2\n", r"f.csv:1: .*threshold and capacity; the headings are 'a', 'b'"),
        ("modems", MODEMS.replace("-81", "12"), "f.csv:3: '12' .* not a receiver's threshold"),
        ("traffic", "a,b\n1,2\n", "f.csv:1: a table of demands needs .*--column"),
        ("traffic", TRAFFIC.replace("Birch", "Brich"), "f.csv:2: .*did you mean 'Birch'"),
        ("traffic", TRAFFIC.replace("500", "-5"), "f.csv:2: a rate cannot be negative"),
        ("sites", "name,height\nAlder,5\n", "f.csv:1: a table of sites needs .*--column"),
    ],
)
def test_a_further_file_that_is_wrong_says_where_and_why(option, content, message):
    with pytest.raises(testbed.BadInput, match=message):
        imported("ring.csv", **{option: written("f.csv", content)})


def demands(content, **options):
    result = imported("ring.csv", traffic=written("t.csv", content), **options)
    return [
        (s.src, s.dst, s.rate_bps / 1e6, s.reverse_rate_bps / 1e6) for s in result.scenario.services
    ]


def test_demands_come_from_a_list_a_matrix_or_a_table_of_sites():
    assert demands(TRAFFIC) == [("Alder", "Birch", 0.5, 2)]
    matrix = (
        "Gbit/s,Alder,Birch,Cedar,Total\nAlder,-,0.1,,0.1\nCedar,0.002,0,-,0.002\nTotal,1,1,1,3\n"
    )
    assert demands(matrix) == [("Alder", "Birch", 100, 0), ("Cedar", "Alder", 2, 0)]
    by_site = "Site,Downlink (Mbps),Uplink (Mbps)\nAlder,50,5\nBirch,30,\nTotal,80,5\n"
    assert demands(by_site, gateway="cedar") == [
        ("Alder", "Cedar", 5, 50),
        ("Cedar", "Birch", 30, 0),
    ]
    (voice,) = imported("ring.csv", traffic=written("t.csv", TRAFFIC)).scenario.services
    assert (voice.name, voice.criticality) == ("voice", 3)


def test_the_gateway_is_the_hub_of_the_assumed_traffic():
    assert {each.dst for each in imported("ring.csv", gateway="Cedar").scenario.services} == {
        "Cedar"
    }
    with pytest.raises(testbed.BadInput, match="--gateway: unknown site 'Ceder'; did you mean"):
        imported("ring.csv", gateway="Ceder")


@settings(max_examples=60)
@given(
    st.sampled_from(
        [("modems", MODEMS), ("traffic", TRAFFIC), ("traffic", ",Alder,Birch\nAlder,0,5\n")]
    ),
    st.integers(0, 100),
    st.integers(0, 9),
    st.sampled_from(['"', "", "-", "nan", "0", "1e300", ",", "\n", "{x}", "\0", "5 GHz"]),
)
def test_a_damaged_table_of_modems_or_demands_imports_or_is_bad_input(sample, at, length, damage):
    option, text = sample
    path = written("f.csv", text[:at] + damage + text[at + length :])
    with suppress(testbed.BadInput):
        assert imported("ring.csv", **{option: path}).scenario.services


def test_the_import_ends_with_a_summary(tmp_path):
    spur = "L4,Cedar,46.09,7.28,Damson,46.06,7.22,23,V,5.7,17.5,Live\n"
    plan = "L5,Alder,46.1,7.2,Damson,46.06,7.22,80,V,4.7,17.5,Planned\n"
    (tmp_path / "n.csv").write_text(with_column("Status", "Live", "Live", "Live") + spur + plan)
    lines = cli("import", "n.csv", "--join-within", "50", cwd=tmp_path).stdout.splitlines()
    assert [re.split(r"\s{2,}", line) for line in lines[-6:]] == [
        ["Sites", "4"],
        ["Links", "5: 4 radio, 1 out of service (L5)"],
        ["Bands", "15 GHz (1), 18 GHz (1), 23 GHz (2)"],
        ["Rings", "1"],
        ["Gateway", "Cedar"],
        ["Sites with a single path", "1: Damson"],
    ]


@given(st.lists(st.permutations(range(7)).map(lambda nodes: nodes[:2]), min_size=1, max_size=10))
def test_a_site_has_a_single_path_if_one_cut_parts_it_from_its_gateway(pairs):
    links = {str(i): Link(str(i), (str(a), str(b)), 1) for i, (a, b) in enumerate(pairs)}
    outline = outline_of(Network({str(n): Node(str(n)) for n in range(7)}, links))
    graph = nx.MultiGraph(link.ends for link in links.values())
    cut_off = set()
    for edge in graph.edges(keys=True):
        rest = nx.restricted_view(graph, [], [edge])
        cut_off |= {n for n in graph if not any(nx.has_path(rest, n, g) for g in outline.gateways)}
    assert set(outline.single_path) == cut_off
    assert outline.rings == len(nx.cycle_basis(nx.Graph(graph)))

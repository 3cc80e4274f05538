import json
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
import topohub
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.results.reading import read_json
from testbed.scenario.importing import Sources, import_network
from testbed.simulator.simulation import Simulation
from tests.support import RAINFADE, ROOT, cli, on_a_fair_run, shared
from topologies.importers.hints import Hints


@pytest.fixture
def imported(tmp_path_factory):
    def run(source, content=None, levels=None, largest=False, overrides=(), **hints):
        folder = tmp_path_factory.mktemp("import")
        if content is not None:
            source = folder / source
            source.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = import_network(
            Sources(source, levels=[levels] if levels else []),
            folder / "out.yaml",
            Hints(**hints),
            largest,
        ).notes
        return testbed.load(folder / "out.yaml", overrides=overrides), "\n".join(notes)

    return run


def sizes(scenario):
    return len(scenario.network.nodes), len(scenario.network.links)


# From the data's own README. Two of Interoute's 158 edges are self-loops.
ZOO = {
    "KentmanJul2005": (16, 17),
    "Abilene": (11, 14),
    "Oxford": (20, 26),
    "Interoute": (110, 156),
    "Ai3": (10, 9),
}
SNDLIB = {"polska": (12, 18, 66), "abilene": (12, 15, 132)}


@pytest.mark.parametrize("name", ZOO)
def test_the_zoo_imports_alike_from_each_of_its_forms(imported, name):
    scenarios = [
        imported(path)[0] for path in sorted(shared("data/topology/zoo").glob(f"{name}.*"))
    ]
    assert {sizes(each) for each in scenarios} == {ZOO[name]}
    assert scenarios[0].network == scenarios[-1].network


@pytest.mark.parametrize("name", SNDLIB)
def test_sndlib_imports_alike_from_each_of_its_forms(imported, name):
    native, xml = (
        imported(shared(f"data/topology/sndlib/{name}.{form}"))[0] for form in ("txt", "xml")
    )
    assert (*sizes(native), len(native.services)) == SNDLIB[name]
    assert (native.network, native.services) == (xml.network, xml.services)


def test_what_is_odd_in_a_file_gets_a_rule_and_a_note(imported):
    scenario, notes = imported(shared("data/topology/zoo/Interoute.graphml"))
    for said in (
        "5 repeated node names",
        "2 links from a node to itself",
        "placed 14 nodes",
        "10 links that are parallel",
    ):
        assert said in notes
    assert all(node.position for node in scenario.network.nodes.values())
    kent, _ = imported(shared("data/topology/zoo/KentmanJul2005.gml"))
    assert {34e6, 155e6} <= {link.capacity_bps for link in kent.network.links.values()}


@pytest.mark.parametrize("name", ["sndlib/polska", "topozoo/Abilene", "gabriel/25/0"])
def test_topohub_networks_have_the_sizes_and_lengths_that_topohub_gives(imported, name):
    theirs = topohub.get(name)
    network = imported(Path(topohub.__file__).parent / "data" / f"{name}.json")[0].network
    assert (len(network.nodes), len(network.links)) == (
        theirs["graph"]["stats"]["nodes"],
        theirs["graph"]["stats"]["links"],
    )
    for link in network.links.values():
        a, b = (network.nodes[end].position for end in link.ends)
        assert abs(complex(*a) - complex(*b)) == pytest.approx(link.length_m, rel=0.03)


@pytest.mark.parametrize(("name", "links"), [("openrainer", 151), ("openmrg", 364)])
def test_the_link_tables_import_whole(imported, name, links):
    scenario, notes = imported(shared(f"data/cml/{name}_links.csv"))
    assert len(scenario.network.links) == links
    assert "groups that no link joins" in notes


def test_opensense_netcdf_brings_its_levels(imported):
    scenario, _ = imported(shared("data/cml/netcdf/openMRG_cmls_20150827_12hours.nc"), largest=True)
    table, _ = imported(
        shared("data/cml/openmrg_links.csv"),
        levels=shared("data/cml/openmrg_rsl_dbm.csv"),
        largest=True,
    )
    assert sizes(scenario) == sizes(table) == (48, 47)
    first, second = (
        [(c.at_s, c.dlink.link, c.capacity_bps) for c in each.script] for each in (scenario, table)
    )
    assert len(set(first) ^ set(second)) < 0.02 * len(first)  # the CSV is rounded


def test_no_service_of_openrainer_is_dead_from_the_start(imported):
    scenario, notes = imported(
        shared("data/cml/openrainer_links.csv"),
        levels=shared("data/cml/openrainer_rsl_dbm.csv"),
        largest=True,
        overrides=["weather.from=2022-08-19T03:00Z", "weather.to=2022-08-19T03:30Z", "scheme=none"],
    )
    assert "no path goes there: 1134, 164, 1133" in notes
    assert {link.name for link in scenario.out_of_service} == {"1134", "164", "1133", "245"}
    assert min(x.delivered for x in Simulation(scenario).run().results.services.values()) > 0.3


CLEAN = """\
Link,Site A,Site B,Lat A,Lon A,Lat B,Lon B,Length (km),Frequency (GHz),Pol,Capacity
007,NO,Köln,50.9,6.9,50.9,6.95,3.5,23.5,H,
fibre,Köln,007,50.9,6.95,50.95,6.95,5.56,,,100 Mbps
"""


def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes for the planner"])
    sheet = book.create_sheet()
    for row in [["Links, 2026"], [], *(line.split(",") for line in CLEAN.splitlines())]:
        sheet.append([float(cell) if re.fullmatch(r"\d+\.\d+", cell) else cell for cell in row])
    book.save(tmp_path / "links.xlsx")
    return tmp_path / "links.xlsx"


def test_a_planners_table_means_what_it_says(imported, tmp_path):
    scenario, _ = imported("links.csv", CLEAN)
    radio, fibre = scenario.network.links.values()
    assert list(scenario.network.nodes) == ["NO", "Köln", "007"]
    assert (radio.name, radio.length_m, radio.budget.frequency_hz, radio.budget.polarization) == (
        "007",
        3500,
        23.5e9,
        "H",
    )
    assert (fibre.capacity_bps, fibre.budget) == (100e6, None)
    assert imported(workbook(tmp_path))[0].network == scenario.network


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        *((CLEAN.encode(each), {}) for each in ("utf-8-sig", "utf-16", "cp1252")),
        (("Połączenia\n" + CLEAN).encode("cp1250"), {"encoding": "cp1250"}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        ("Backhaul plan\n\n" + CLEAN.replace("\nfibre", "\n,,\nfibre"), {}),
        (CLEAN.replace("Site A,Site B", "SITE_A,site-b").replace("Lat A", "latitude_a"), {}),
        (CLEAN.replace("100 Mbps", "100M"), {}),
        (CLEAN.replace("Capacity", "Capacity (Mbit/s)").replace(" Mbps", ""), {}),
        (CLEAN.replace(" (GHz)", "").replace("23.5", "23500"), {}),
        (CLEAN.replace(" (GHz)", "").replace("23.5", "23.5 GHz"), {}),
        (CLEAN.replace(" (km)", ""), {}),
        (CLEAN.replace(" (GHz)", "").replace("23.5", '"23,500"'), {}),
        (CLEAN.replace(" (GHz)", "").replace("23.5", "23\N{NO-BREAK SPACE}500 MHz"), {}),
        (CLEAN.replace(",", ";").replace(".", ",").replace("100 M", "100.000 k"), {}),
        (CLEAN.replace(" Mbps", "000").replace("\n007", "\n,,,°,°,°,°,,-,,[kbit/s]\n007"), {}),
        (
            CLEAN.replace("Lat", "x").replace("Lon", "Lat").replace("x", "Lon"),
            {"coordinates": "swapped"},
        ),
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_ones_network(imported, content, hints):
    assert (
        imported("links.csv", content, **hints)[0].network
        == imported("links.csv", CLEAN)[0].network
    )


@pytest.mark.parametrize(
    ("cells", "decimal", "mbits"),
    [
        (["1,000", "2.5"], None, [1000, 2.5]),
        (["1,000", "2,5"], None, [1, 2.5]),
        (["1.000", "2,5"], None, [1000, 2.5]),
        (["1.000", "25"], None, [1, 25]),
        (["1,000", "1,200.5"], None, [1000, 1200.5]),
        (["1.200,5", "1'000"], None, [1200.5, 1000]),
        (["1,000", "0,125"], None, [1, 0.125]),
        (["1,000", "25"], "point", [1000, 25]),
        (["1,000", "1.000"], "comma", [1, 1000]),
    ],
)
def test_a_mark_of_thousands_is_told_from_a_decimal_one(imported, cells, decimal, mbits):
    content = "from;to;capacity\nM;KM;{}\nKM;b;{}\n".format(*cells)
    links = imported("l.csv", content, decimal=decimal)[0].network.links.values()
    assert [link.capacity_bps / 1e6 for link in links] == mbits


def test_sites_that_are_named_like_units_are_no_row_of_units(imported):
    assert len(imported("l.csv", "from,to\nM,KM\nKM,b\n")[0].network.links) == 2


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("l.csv", 'from,to,capacity\na,b,"1,000"\n', "l.csv:2: 1,000 may be .* 1000; .*--decimal"),
        ("g.gml", "\n", "g.gml: the file is empty"),
        (
            "l.csv",
            CLEAN.replace(" (GHz)", "").replace("23.5", "900"),
            r"l.csv:1: .*MHz or GHz; .*--frequency-unit",
        ),
        ("l.csv", "from,to,length\na,b,5\n", r"l.csv:1: .*m or km; .*--length-unit"),
        (
            "l.csv",
            CLEAN.replace("Lat", "x").replace("Lon", "Lat").replace("x", "Lon"),
            "--coordinates swapped",
        ),
        ("l.csv", CLEAN.replace("50.9", "150.9"), "latitude 150.9.*--coordinates swapped"),
        ("l.csv", "from,to\nШиши,Ишим\n".encode("cp1251"), r"l.csv:2: .*--encoding"),
        ("l.csv", CLEAN.replace(",H,", ",X,"), "l.csv:2: 'X' is not a polarization"),
        (
            "l.csv",
            CLEAN.replace("fibre,Köln,007,50.9", "fibre,Köln,007,51.9"),
            "l.csv:3: Köln is .* from where an earlier row",
        ),
        ("l.csv", "colour,size\nred,5\n", "needs columns for each link's two ends"),
        ("l.xlsx", b"PK not a zip", "not a workbook"),
        ("l.nc", b"not netcdf", "not NetCDF"),
        ("g.gml", "graph [ node [ id 0 ] edge [ source 0 target 9 ] ]", "not valid GML"),
        ("g.gml", "graph [" + " a [" * 5000, "nested too deeply"),
        (
            "g.json",
            '{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}',
            "ends at '2', which is not among",
        ),
        ("g.json", '{"nodes": ' + "[" * 100_000, "nested too deeply"),
        ("g.xml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities is refused"),
        ("s.txt", "NODES (\n a ( 1 )\n)", "s.txt:2: this is not an entry of NODES"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_file_that_is_wrong_or_ambiguous_says_why_and_what_settles_it(
    imported, name, content, message
):
    with pytest.raises(testbed.BadInput, match=message):
        imported(name, content)


SAMPLES = [
    CLEAN,
    'graph [ node [ id 0 label "a" Latitude 1 Longitude 2 ] node [ id 1 ] edge [ source 0 '
    "target 1 LinkSpeedRaw 9000 ] ]",
    '{"graph": {"demands": {"1": {"2": 3}}}, "nodes": [{"id": 1, "pos": [1, 2]}, {"id": '
    '2}], "edges": [{"source": 1, "target": 2, "dist": 4}]}',
    "NODES (\n a ( 1 2 )\n b ( 2 3 )\n)\nLINKS (\n l ( a b ) 0 0 0 0 ( 5 1 )\n)\nDEMANDS "
    "(\n d ( a b ) 1 2 UNLIMITED\n)\n",
]


@given(
    st.sampled_from(SAMPLES),
    st.integers(0, 150),
    st.integers(0, 5),
    st.sampled_from(['"', "", "-", "nan", "0", "1e999", ",", "\n", "[]", "null", "é"]),
)
def test_a_damaged_file_imports_or_is_bad_input(imported, sample, at, length, text):
    with suppress(testbed.BadInput):
        assert imported("any.txt", sample[:at] + text + sample[at + length :])[0].network.links


def test_names_stay_text_and_nothing_is_overwritten(tmp_path):
    (tmp_path / "n.csv").write_text('from,to\n"a: {b}, #c",null\nnull,*star\n')
    assert (
        "Wrote n.yaml: 3 nodes, 2 links, 2 services" in cli("import", "n.csv", cwd=tmp_path).stdout
    )
    assert list(testbed.load(tmp_path / "n.yaml").network.nodes) == ["a: {b}, #c", "null", "*star"]
    assert (
        cli("new", "other.yaml", cwd=tmp_path).returncode
        == cli("check", "other.yaml", cwd=tmp_path).returncode
        == 0
    )
    before = (tmp_path / "n.yaml").read_text()
    assert (
        cli("import", "n.csv", cwd=tmp_path).returncode
        == cli("new", "n.yaml", cwd=tmp_path).returncode
        == 2
    )
    assert (tmp_path / "n.yaml").read_text() == before


@pytest.mark.root
@pytest.mark.timeout(400)
@pytest.mark.untimed
def test_the_docs_openrainer_commands_run_simulated_and_live(tmp_path):
    page = (ROOT / "docs/networks.md").read_text()
    (block,) = re.findall(r"```sh\n([^`]*openrainer[^`]*)```", page)
    script = block.replace("sudo ./lab", RAINFADE).replace("./lab", RAINFADE)
    simulated = []

    def run():
        folder = tmp_path / str(len(simulated))
        folder.mkdir()
        for name in ("openrainer_links.csv", "openrainer_rsl_dbm.csv", "openrainer_tsl_dbm.csv"):
            (folder / name).symlink_to(shared(f"data/cml/{name}"))
        done = subprocess.run(
            ["bash", "-ec", script], capture_output=True, text=True, cwd=folder, timeout=170
        )
        assert done.returncode == 0, done.stderr
        # The data's largest group has 66 sites and 69 links, and one more link starts 12 m from it.
        assert "67 nodes, 70 links" in done.stdout
        ranked = json.loads((folder / "compared/comparison.json").read_text())["at_true_speed"]
        assert [each["scheme"] for each in ranked] == ["linear-protection", "ecmp", "none"]
        for each in ranked:
            # Rainfade rounds a share down, so that only a service that lost nothing shows 100 %.
            basis_points = (int(1e4 * each[key]) for key in ("delivered", "worst_delivered"))
            shares = (f"{points / 100:.2f} %" for points in basis_points)
            assert " | ".join([f"`{each['scheme']}`", *shares]) in page
        simulated.append(read_json(folder / "simulated/results.json", testbed.Results))
        return read_json(folder / "live/results.json", testbed.Results)

    def check(live):
        assert (simulated[-1].mode, live.mode) == ("simulated", "live")
        assert live.delivered == pytest.approx(simulated[-1].delivered, abs=0.05)
        assert live.delivered < 0.97

    on_a_fair_run(run, check)

"""Mininet's topologies, through the API and `import --mininet`."""

import pytest
from mininet.topo import SingleSwitchTopo, Topo
from mininet.topolib import TorusTopo, TreeTopo

import testbed
from tests.support import ROOT, cli
from topologies.network import QueueSize

EXAMPLE = ROOT / "examples/mininet_topo.py"
SCRIPT = """
from mininet.net import Mininet
from mininet.topo import LinearTopo
try:
    net = Mininet(topo=LinearTopo(3))
except Exception:
    pass
open("went-on", "w")
"""


@pytest.mark.parametrize("topo", [TreeTopo(depth=3), TorusTopo(3, 3), SingleSwitchTopo(12)])
def test_mininets_own_topologies_keep_their_nodes_and_links(topo):
    network = testbed.from_mininet(topo).network
    assert list(network.nodes) == topo.nodes()
    assert sorted(link.ends for link in network.links.values()) == sorted(topo.links())


def test_link_options_mean_what_they_mean_to_mininet_and_others_are_named():
    topo = Topo()
    a, b = topo.addHost("a", cpu=0.5), topo.addSwitch("b")
    topo.addLink(a, b, bw=1.5, delay="2.5ms", jitter=300, loss=2, max_queue_size=7)
    topo.addLink(a, b, delay="1s", enable_ecn=True)
    traffic = [{"name": "data", "from": "a", "to": "b", "rate": "1Mbit"}]
    scenario = testbed.from_mininet(topo, traffic=traffic, scheme="none", duration="3s")
    shaped, bare = scenario.network.links.values()
    assert (shaped.capacity_bps, shaped.queue) == (1.5e6, QueueSize(7, "packets"))
    assert shaped.impairment == pytest.approx((0.0025, 0.0003, 0.02, 1))
    assert (bare.capacity_bps, bare.delay_s) == (1e9, 1)
    assert scenario.notes[0] == "assumed 1000 Mbit/s where a link has no `bw`: a-b"
    assert scenario.notes[1].endswith("cpu, enable_ecn")
    assert testbed.simulate(scenario).delivered == pytest.approx(0.98, abs=0.005)


@pytest.mark.parametrize(
    ("topo", "keys", "said"),
    [
        ("tree", {}, "is not a Mininet Topo"),
        (TreeTopo, {}, r"give an instance of the Topo, such as TreeTopo\(\)"),
        (SingleSwitchTopo(lopts={"delay": "soon"}), {}, "SingleSwitchTopo.*delay.*soon"),
        (TreeTopo(), {"trafic": []}, "traffic"),
    ],
)
def test_the_api_refuses_what_is_wrong(topo, keys, said):
    with pytest.raises(testbed.BadInput, match=said):
        testbed.from_mininet(topo, **keys)


def test_the_command_says_that_it_runs_the_file_and_passes_arguments(tmp_path):
    done = cli("import", "--mininet", EXAMPLE, "--topo", "backhaul,hop_mbit=70", cwd=tmp_path)
    assert (done.returncode, "as Python" in " ".join(done.stderr.split())) == (0, True)
    hop = testbed.load(tmp_path / "mininet_topo.yaml").network.links["s1-s2"]
    assert (hop.capacity_bps, hop.delay_s, hop.loss) == (70e6, 0.005, 0.001)


def test_a_script_runs_only_with_the_flag_and_only_until_it_would_build_its_network(tmp_path):
    (tmp_path / "net.py").write_text("open('ran', 'w')\n" + SCRIPT)
    refused = cli("import", "net.py", cwd=tmp_path)
    assert ("add --mininet" in refused.stderr, (tmp_path / "ran").exists()) == (True, False)
    assert cli("import", "--mininet", "net.py", cwd=tmp_path).returncode == 0
    assert len(testbed.load(tmp_path / "net.yaml").network.nodes) == 6
    assert not (tmp_path / "went-on").exists()


@pytest.mark.parametrize(
    ("source", "options", "said"),
    [
        ("x = 1\n1 / 0\n", [], "net.py:2: ZeroDivisionError"),
        ("x = 1\n", [], "net.py: it defines no subclass of Topo"),
        ("from mininet.net import Mininet\nMininet()\n", [], "builds its network without a Topo"),
        ("topos = {'a': int, 'b': int}\n", [], "choose with --topo among a, b"),
        ("topos = {'ring': int}\n", ["--topo", "rign"], "ring"),
        ("x = 1\n", ["--largest"], "--largest does not go with --mininet"),
    ],
)
def test_the_command_refuses_a_wrong_file_and_writes_nothing(tmp_path, source, options, said):
    (tmp_path / "net.py").write_text(source)
    done = cli("import", "--mininet", "net.py", *options, cwd=tmp_path)
    assert (done.returncode, said in " ".join(done.stderr.split())) == (2, True), done.stderr
    assert not (tmp_path / "net.yaml").exists()

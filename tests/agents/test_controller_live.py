"""The controlled schemes on real packets, on both datapaths."""

import json

import psutil
import pytest

import testbed
from tests.support import (
    cli,
    event,
    on_a_fair_run,
    play,
    protection,
    ring,
    service,
    switches,
    tshark,
    until,
    write_scenario,
)

pytestmark = pytest.mark.root

on_both = pytest.mark.parametrize("datapath", ["kernel", "openflow"])


def mesh(text):
    links = [{"between": list(name), "name": name, "capacity": "100Mbit"} for name in text.split()]
    return {"nodes": sorted(set(text.replace(" ", ""))), "links": links}


def a_to_z(name="data", rate="4Mbit", **more):
    return service(name, rate, **{"from": "a", "to": "z", "flows": 16} | more)


def reaches(lab, name="data"):
    one = lab.show().services[name]
    return not lab.exec(one.src, ["ping", "-c1", "-W1", one.dst_address], host=True).returncode


def captured(tmp_path, datapath, **content):
    path = write_scenario(tmp_path, duration="1s", **content)
    with testbed.Lab(path, datapath=datapath, captures=tmp_path / "captures") as lab:
        results = play(lab)
        assert reaches(lab)
        status = lab.show().services["data"]

    def seen(*fields):
        where = f"udp && ip.dst == {status.dst_address}"
        return {
            (link, *row)
            for link in lab.scenario.network.links
            for row in tshark(tmp_path / f"captures/{link}.pcap", where, *fields)
        }

    return lab.scenario, results, status, seen


@on_both
def test_captures_show_each_tunnels_labels_on_its_links_and_no_flow_on_two(tmp_path, datapath):
    traffic = [a_to_z(rate="500kbit")]
    _, results, status, seen = captured(
        tmp_path, datapath, network=mesh("az ab bz"), traffic=traffic, scheme="backup-nophy"
    )
    assert (results.delivered, results.datapath) == (1, datapath)
    rows = seen("mpls.label", "udp.srcport")
    labels = [*status.lsps["main"].labels, *status.lsps["backup"].labels]
    assert {row[:2] for row in rows} == set(zip(["az", "ab", "bz"], map(str, labels), strict=True))
    main, backup = ({port for link, _, port in rows if link == each} for each in ("az", "bz"))
    assert (len(main), len(backup), main & backup) == (8, 8, set())


@on_both
@pytest.mark.parametrize("case", [{}, {"gateway": "g"}], ids=["case II", "case I"])
def test_captures_show_each_planes_mark_on_its_links(tmp_path, datapath, case):
    scenario, results, status, seen = captured(
        tmp_path,
        datapath,
        network=mesh("ab bz bg ac cz cg" if case else "az ab bz ac cz"),
        traffic=[a_to_z(rate="250kbit")],
        scheme={"name": "mpr", **case},
    )
    planned = set()
    for plane, path_share in enumerate(scenario.planned.path_shares(scenario.services[0])):
        to_gateway = bool(case)
        for dlink in path_share.path if path_share.share else ():
            planned.add((dlink.link, str(plane + 8 * to_gateway), "1"))
            to_gateway &= dlink.dst != "g"
    assert sum(share > 0 for share in status.shares.values()) > 1
    assert seen("ip.dsfield.dscp", "ip.checksum.status") == planned
    assert results.delivered == 1


def test_a_plane_is_a_routing_table_that_the_kernel_chooses_by_the_dscp(lab_of):
    lab = lab_of(network=mesh("az ab bz"), traffic=[a_to_z()], scheme="mpr")
    address = lab.show().services["data"].dst_address
    for tos, port in (("0", "to-z"), ("4", "to-b")):
        route = lab.exec("a", ["ip", "-json", "route", "get", address, "tos", tos]).stdout
        assert json.loads(route)[0]["dev"] == port


@on_both
def test_ecmp_spreads_flows_at_every_node_and_recovers_from_a_cut_and_a_flap(lab_of, datapath):
    lab = lab_of(
        datapath=datapath,
        network=mesh("ab ac bd be cf dz ez fz"),
        traffic=[a_to_z(flows=64)],
        scheme={"name": "ecmp", "reaction": "300ms"},
        duration="0.5s",
    )
    assert play(lab).delivered == 1
    series = lab.outcome().series.values
    carried = {
        link: series["link", link, link[0], "carried_mbit"].sum() for link in ("dz", "ez", "fz")
    }
    assert min(carried.values()) > 0.1 * sum(carried.values())
    lab.link("ab", state="cut")
    assert lab.wait_for("switch").cause == "ab has been down for 0.3 s; now a > c > f > z"
    assert play(lab).delivered == 1
    for state in ("down", "up"):
        lab.link("cf", state=state)
    until(lambda: reaches(lab))


@on_both
@pytest.mark.parametrize(
    "scheme", ["ideal", {"name": "backup-nophy", "reaction": "0s"}], ids=["routes", "tunnels"]
)
def test_updates_are_make_before_break(lab_of, datapath, scheme):
    """The traffic moves again and again, but never because a link that it is on has failed."""
    if scheme == "ideal":
        events = [event(0.2 + i / 5, "bz", capacity=f"{(10, 100)[i % 2]}Mbit") for i in range(6)]
    else:
        events = [event(0.2, "ab", state="up"), event(0.6, "bz", capacity="10Mbit")]
    lab = lab_of(
        datapath=datapath,
        network=mesh("ab bz ac cd dz ae ef fg gz cb"),
        traffic=[a_to_z()],
        scheme=scheme,
        events=events,
        duration="1.6s",
    )
    if scheme != "ideal":
        lab.link("ab", state="cut")
        lab.wait_for("switch", path="main")
    results = play(lab)
    assert any("; now a > b > z" in (each.cause or "") for each in results.events)
    assert results.services["data"].lost_packets == 0


@on_both
def test_admission_sees_the_radio_and_blocked_flows_never_enter(lab_of, datapath):
    traffic = [a_to_z(rate="3.2Mbit", start="0.6s", stop="1.4s")]
    events = [event(0, "az", capacity="0"), event(0, "ab", capacity="1.7Mbit")]
    lab = lab_of(
        datapath=datapath,
        network=mesh("az ab bz"),
        traffic=traffic,
        scheme="qmpr",
        events=events,
        duration="1.6s",
    )
    simulated = testbed.simulate(lab.scenario)

    def check(results):
        for each in (results, simulated):
            admissions = {(e.state, e.path, e.flows) for e in each.events if e.kind == "admission"}
            assert admissions == {("admitted", "plane-1", 8), ("blocked", None, 8)}
            assert (each.metrics.blocked_flows, each.delivered) == (8, pytest.approx(0.5, abs=0.03))
        assert results.links["ab"].queue_drops["a"] == 0

    on_a_fair_run(lambda: play(lab), check)


@on_both
def test_forwarding_goes_on_when_the_controller_dies(lab_of, datapath):
    lab = lab_of(
        datapath=datapath, traffic=[service(flows=8)], scheme="backup-nophy", duration="1s"
    )
    lab.play()
    family = psutil.Process(lab.pid).children(recursive=True)
    next(each for each in family if each.name() == "controller").kill()
    assert "controller died" in lab.wait_for("alarm").cause
    results = lab.wait(30)
    assert (results.complete, results.delivered, reaches(lab)) == (True, 1, True)
    assert any("controller died" in warning for warning in results.fidelity.warnings)


def test_a_switch_that_reconnects_gets_its_flows_again_and_loses_those_of_others(lab_of):
    lab = lab_of(datapath="openflow", scheme="none")

    def ofctl(*words):
        return lab.exec(
            "hill", ["ovs-ofctl", "-OOpenFlow13", words[0], "br-hill", *words[1:]]
        ).stdout

    assert reaches(lab)
    ofctl("del-flows")
    ofctl("add-flow", "priority=999,actions=drop")
    until(lambda: not reaches(lab))  # so it was the switch that forwarded
    lab.exec("hill", ["ovs-appctl", "bridge/reconnect", "br-hill"])
    until(lambda: reaches(lab))
    # Each direction has a match and a swap, for IPv4's one label and for IPv6's two.
    assert ofctl("dump-flows").count("mpls_label") == 2 * 2 * 2


@pytest.mark.parametrize("architecture", ["1:1", "1+1"])
def test_openflow_carries_linear_protection(lab_of, architecture):
    scheme = protection(architecture=architecture, bfd={"interval": "150ms"})
    events = [event(0.5, state="cut")]
    lab = lab_of(datapath="openflow", scheme=scheme, events=events, duration="3s")
    results = play(lab)
    assert switches(results) == [("data", "protection")]
    assert results.services["data"].duplicate_packets == 0
    assert results.delivered > 0.75
    assert reaches(lab)


def test_on_openflow_a_full_link_drops_in_its_own_queue_and_starves_no_other(lab_of):
    traffic = [service(rate="20Mbit"), service("other", working=["west", "valley", "east"])]
    lab = lab_of(
        datapath="openflow",
        network=ring(hop="5Mbit"),
        traffic=traffic,
        scheme="none",
        duration="1s",
    )
    results = play(lab)
    assert results.services["other"].lost_packets == 0
    assert results.services["data"].lost_packets == results.links["hop"].queue_drops["hill"] > 0


def test_openflow_refuses_a_pseudowire_before_it_builds_anything(tmp_path):
    path = write_scenario(tmp_path, traffic=[service(vlan=7)])
    done = cli("run", path, "--datapath", "openflow", cwd=tmp_path)
    assert (done.returncode, "use --datapath kernel" in done.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == [path]


def test_tunnels_share_a_pseudowires_flows_too(lab_of):
    lab = lab_of(traffic=[service(flows=8, vlan=7)], scheme="k-paths", duration="0.5s")
    assert play(lab).delivered == 1
    assert all(lsp.arrived_packets > 20 for lsp in lab.show().services["data"].lsps.values())


def test_compare_plays_live_too(tmp_path):
    path = write_scenario(tmp_path, events=[event(0.2, capacity="0")], duration="0.8s")
    done = cli("compare", path, "--schemes", "none,ideal", "--live", "--json", cwd=tmp_path)
    comparison = json.loads(done.stdout)
    assert (comparison["mode"], comparison["best_possible"]) == ("live", 1)
    assert [entry["scheme"] for entry in comparison["schemes"]] == ["ideal", "none"]

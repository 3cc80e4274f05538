"""`monitoring: per-tunnel`: its plan, its advice, and its behaviour beside BFD for each LSP."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from datapath.kinds import Kind
from datapath.layout import Layout
from datapath.support import require_support
from routing.walk import delivery_faults
from testbed.properties.random_scenarios import random_scenario
from testbed.results.causes import Causes
from tests.support import cli, event, protection, ring, service, switches, write_scenario

TUNNELS = protection(monitoring="per-tunnel")
BACK = {"from": "east", "to": "west"}


def many(count, rate="10kbit"):
    return [service(f"s{i}", rate) for i in range(count)]


def test_services_that_share_both_paths_share_two_sessions_whichever_way_they_run(scenario):
    other_way = {"working": ["west", "valley", "east"]}
    traffic = [*many(3), service("back", **BACK), service("other", **other_way)]
    state = scenario(traffic=traffic, scheme=TUNNELS).planned
    riders = {
        (target.name, target.role): [lsp.id.service for lsp in lsps]
        for target, lsps in state.monitored_by.items()
    }
    assert riders == {
        (name, role): services
        for name, services in [("tunnel-1", ["s0", "s1", "s2", "back"]), ("tunnel-2", ["other"])]
        for role in ("working", "protection")
    }
    assert state.bfd_sessions.keys() == state.monitored_by.keys()
    assert list(delivery_faults(state)) == []
    # A transit node knows one label for each direction of each tunnel, and none of a service.
    assert sum(node == "hill" for node, _ in state.label_table) == 4
    assert state.connections["s0"].overhead_bytes == 14 + 2 * 4


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    options=st.sampled_from(
        [
            {"balancer": "none"},
            {"balancer": "none", "hold_off": "200ms", "revertive": False},
            {"architecture": "1+1"},
            {"architecture": "1:N"},
            {"mode": "aps"},
        ]
    ),
)
def test_on_random_networks_tunnels_make_the_same_switches(tmp_path, seed, options):
    chance = random.Random(seed)
    content = random_scenario(chance, 12)
    for each in content["traffic"]:
        each |= {"vlan": 1 + int(each["name"][1:])} if chance.random() < 0.3 else {}
    made = []
    for monitoring in ("per-lsp", "per-tunnel"):
        scheme = protection(monitoring=monitoring, **options)
        loaded = testbed.load(write_scenario(tmp_path, **content, scheme=scheme))
        events = testbed.simulate(loaded).events
        made.append(
            sorted((e.service, round(e.t, 6), e.path) for e in events if e.kind == "switch")
        )
    assert made[0] == made[1]
    state = loaded.planned
    assert list(delivery_faults(state)) == []
    layout = Layout(loaded.network, loaded.services, state)
    for tunnel in state.tunnels.values():  # the kernel finds an LSP's counters by this offset
        for dlink in tunnel.labels:
            riders = state.monitored_by[tunnel.id]
            assert len({layout.segment(lsp, dlink) - lsp.labels[dlink] for lsp in riders}) == 1


def test_a_balancer_moves_one_service_and_a_cut_moves_the_rest(scenario):
    traffic = [service("voice", "40Mbit", criticality=2), service("data", "40Mbit")]
    events = [event(1, capacity="70Mbit"), event(3, state="cut")]
    results = testbed.simulate(scenario(traffic=traffic, events=events, scheme=TUNNELS))
    assert switches(results) == [("data", "protection"), ("voice", "protection")]
    downs = [(e.tunnel, e.path, e.service) for e in results.events if e.detects_failure]
    assert downs == [("tunnel-1", "working", None)] * 2
    last = [e for e in results.events if e.kind == "switch"][-1]
    _, detection_ms, coordination_ms = Causes(results).switchover(last).phases_ms
    assert (6.6 < detection_ms < 9.9, coordination_ms) == (True, 0)


def test_what_needs_the_bfd_of_single_services_is_refused(scenario):
    with pytest.raises(testbed.BadInput, match=r"test.yaml.*balancer.*its own BFD.*per-lsp"):
        scenario(scheme=TUNNELS | {"balancer": "queue-growth"})
    with pytest.raises(testbed.BadInput, match=r"per-tunnel.*OpenFlow.*--datapath kernel"):
        require_support(Kind.OPENFLOW, scenario(scheme=TUNNELS).planned, "linear-protection")


def test_check_advises_tunnels_where_a_link_or_the_host_cannot_carry_the_bfd(tmp_path):
    path = write_scenario(tmp_path, network=ring(hop="100Mbit"), traffic=many(300))
    said = " ".join(cli("check", path).stdout.split())
    advice = "; `monitoring: per-tunnel` needs 2 BFD sessions instead of 600"
    assert f"can be as low as 100 Mbit/s{advice}" in said
    assert f"about 1.5 CPUs, which is more than this host can give them{advice}" in said
    assert "BFD" not in cli("check", path, "--set", "scheme.monitoring=per-tunnel").stdout


def test_tunnels_are_not_advised_where_they_would_save_nothing(scenario):
    (note,) = scenario(network=ring(hop="500kbit"), traffic=many(1)).notes
    assert note.endswith("a longer bfd.interval takes less")

"""Large labs within Linux's default limits. `./lab qemu` has those, and slow timers suit it."""

from itertools import combinations
from pathlib import Path

import pytest

from tests.support import event, play, protection, ring, service, until

pytestmark = [pytest.mark.root, pytest.mark.untimed]

DEFAULTS = {"core/netdev_max_backlog": 1000, "ipv4/neigh/default/gc_thresh3": 1024}


@pytest.fixture(autouse=True)
def stock_limits(pytestconfig):
    if any(int(Path("/proc/sys/net", name).read_text()) != n for name, n in DEFAULTS.items()):
        lacking = pytest.fail if pytestconfig.getoption("--whole-kernel") else pytest.skip
        lacking("this kernel lacks the default limits, which have been raised")


def test_a_routed_lab_has_more_neighbours_than_the_table_may_learn(lab_of):
    nodes = [f"n{i}" for i in range(34)]
    links = [{"between": pair, "capacity": "10Mbit"} for pair in combinations(nodes, 2)]
    assert 2 * len(links) > DEFAULTS["ipv4/neigh/default/gc_thresh3"]
    traffic = [service(sender="none") | {"from": "n0", "to": "n33"}]
    lab = lab_of(network={"nodes": nodes, "links": links}, traffic=traffic, scheme="ecmp")
    for node in ("n0", "n33"):
        pings = "; ".join(f"ping -c1 -W20 -{v} {far}-host" for far in nodes for v in (4, 6))
        assert lab.exec(node, ["sh", "-ec", pings], host=True, timeout_s=600).returncode == 0


@pytest.mark.parametrize(("count", "monitoring"), [(256, "per-lsp"), (1000, "per-tunnel")])
def test_many_services_switch_without_overflowing_the_backlog(lab_of, count, monitoring):
    lab = lab_of(
        network=ring("1Gbit"),
        traffic=[service(f"s{i}", sender="none") for i in range(count)],
        scheme=protection(monitoring=monitoring, balancer="none", bfd={"interval": "1s"}),
        events=[event(2, state="cut")],
        duration="20s",
    )
    results = play(lab)
    assert results.fidelity.host_dropped_packets == 0
    until(lambda: {each.path for each in lab.show().services.values()} == {"protection"}, 120)
    address = lab.show().services[f"s{count - 1}"].dst_address
    assert lab.exec("west", ["ping", "-c1", "-W20", address], host=True).returncode == 0

"""A lab that would exceed one of Linux's default limits is given the exact remedy."""

from itertools import combinations

import pytest

from testbed.lab.host_limits import KernelLimit, overloads
from tests.support import protection, service


@pytest.fixture
def remedies(scenario, monkeypatch):
    monkeypatch.setattr(KernelLimit, "value", property(lambda limit: limit.default))
    return lambda **content: [each.split("`")[1] for each in overloads(scenario(**content))]


@pytest.mark.parametrize(("services", "is_too_many"), [(256, False), (500, True)])
def test_a_burst_of_bfd_beyond_the_backlog(remedies, services, is_too_many):
    traffic = [service(f"s{i}", "10kbit") for i in range(services)]
    found = remedies(traffic=traffic, scheme=protection(bfd={"interval": "100ms"}))
    assert found == ["sudo sysctl -w net.core.netdev_max_backlog=16384"] * is_too_many


@pytest.mark.parametrize(("scheme", "learns"), [("ospf", True), ("ecmp", False)])
def test_more_neighbours_than_the_table_may_learn(remedies, scheme, learns):
    nodes = ["west", "east", *(f"n{i}" for i in range(22))]
    links = [{"between": pair, "capacity": "1Gbit"} for pair in combinations(nodes, 2)]
    found = remedies(network={"nodes": nodes, "links": links}, scheme=scheme)
    assert found == ["sudo sysctl -w net.ipv4.neigh.default.gc_thresh3=16384"] * learns

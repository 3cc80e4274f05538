"""Which CPUs a lab takes."""

import pytest

from testbed.lab.cpus import choose_cpus

PER_SERVICE = 5 / (0.875 * 0.0033)
"""The link crossings each second of one end's CC packets, on paths of three links and of two."""


@pytest.mark.parametrize(
    ("cpus", "services", "clocks", "sender", "agents"),
    [
        ([7], 256, {7}, 7, {7}),
        ([1, 0], 1, {1}, 1, {0, 1}),
        ([1, 0], 128, {1}, 0, {0}),
        ([1, 0], 256, {0, 1}, 1, {0, 1}),
        (range(63, -1, -1), 1, {63}, 63, {62, 63}),
        (range(63, -1, -1), 1000, {62, 63}, 61, {60, 61}),
    ],
)
def test_a_lab_takes_only_the_cpus_that_its_bfd_needs(cpus, services, clocks, sender, agents):
    chosen = choose_cpus(cpus, dict.fromkeys(("west", "east"), services * PER_SERVICE))
    assert (set(chosen.clock_of_node.values()), chosen.sender) == (clocks, sender)
    assert (chosen.agents, chosen.all) == (agents, clocks | agents)


def test_a_lab_with_no_bfd_still_has_a_cpu_for_its_delay_lines():
    assert choose_cpus([3, 2, 1], {}).all == {2, 3}

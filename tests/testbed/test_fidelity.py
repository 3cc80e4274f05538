"""The verdict on a host, for troubles that a test cannot bring about at will."""

from dataclasses import replace

import pytest

from agents.events import Event
from routing.reasons import Reason
from testbed.results.fidelity import judge
from testbed.results.recording import Ending, HostHealth, Recording
from tests.support import service
from traffic.iperf import IperfResult
from traffic.meters import Outage, Reading

SOUND = HostHealth(
    prio=True,
    netem=True,
    switch_in_kernel=None,
    run_fault=None,
    real_time=True,
    cpu_percent=50,
    stolen_percent=0,
    dropped_packets=0,
    lost_captures=0,
    late_s={},
)


@pytest.mark.parametrize(
    ("trouble", "told"),
    [
        ({"stolen_percent": 2, "late_s": {"radios": 0.02}}, []),
        (
            {"stolen_percent": 12.4},
            ["the hypervisor took 12% of a CPU, so a full link may have carried that much less"],
        ),
        ({"late_s": {"psc": 0.5}, "bfd_slow_percent": 10}, []),
        ({"late_s": {"psc": 0.501}}, ["the agents' PSC ran up to 501 ms late"]),
        (
            {"bfd_slow_percent": 35},
            ["the BFD clock ran 35% slow, so failures took that much longer to detect"],
        ),
        ({"late_s": {"radios": 0.021}}, ["the radios ran up to 21 ms late"]),
        ({"dropped_packets": 3}, ["the host, not the network, dropped 3 packets"]),
    ],
    ids=["within bounds", "stolen time", "catching up", "late PSC", "slow clock", "late", "drops"],
)
def test_each_trouble_of_the_host_is_named(scenario, trouble, told):
    loaded = scenario(duration="1s")
    recording = Recording(loaded, "kernel")
    recording.readings[loaded.services[0].id] = Reading(sent_packets=893)
    recording.ending = Ending(True, 1, {}, {}, {}, {}, {}, {}, host=replace(SOUND, **trouble))
    fidelity = judge(loaded, recording, [], None)
    assert (fidelity.ok, fidelity.warnings) == (not told, told)


@pytest.mark.parametrize(
    ("start_s", "length_s", "is_named"), [(3, 7, True), (3, 6, False), (9.7, 0.3, False)]
)
def test_tcp_that_never_resumes_on_a_repaired_path_is_named(scenario, start_s, length_s, is_named):
    loaded = scenario(traffic=[service(sender="iperf3-tcp")], duration="10s")
    recording, stream = Recording(loaded, "kernel"), loaded.services[0].id
    outages, reports = {stream: [Outage(start_s, length_s, 5)]}, {stream: IperfResult()}
    recording.ending = Ending(True, 10, outages, reports, {}, {}, {}, {}, host=SOUND)
    warnings = judge(loaded, recording, [], None).warnings
    assert ["did not resume in the last 7.0 s" in each for each in warnings] == [True] * is_named


TIMEOUT = Event(0.5, "bfd", service="data", state="down", reason=Reason.LOSS_OF_CONTINUITY)


@pytest.mark.parametrize(
    ("in_kernel", "before", "is_named"),
    [
        (False, [Event(0.4, "capacity", "hop", "hill", mbit=70)], True),
        (False, [Event(0.4, "capacity", "hop", "hill", mbit=0)], False),
        (False, [Event(0.4, "state", "hop", "hill", state="cut")], False),
        (True, [], False),
    ],
    ids=["fade", "no capacity", "cut", "module"],
)
def test_a_timeout_that_open_vswitch_may_have_caused_is_named(
    scenario, in_kernel, before, is_named
):
    loaded = scenario(traffic=[service(sender="none")], duration="1s")
    recording, host = Recording(loaded, "openflow"), replace(SOUND, switch_in_kernel=in_kernel)
    recording.ending = Ending(True, 1, {}, {}, {}, {}, {}, {}, host=host)
    warnings = judge(loaded, recording, [*before, TIMEOUT], None).warnings
    assert ["BFD timed out at 0.500 s" in each for each in warnings] == [True] * is_named

"""The kernel switches by itself, which these tests show by stopping the node agents."""

import time
from contextlib import contextmanager

import psutil
import pytest

from agents.protocols import frames, psc
from agents.protocols.frames import Channel
from tests.support import event, inject, on_a_fair_run, protection, service, switches, until

pytestmark = pytest.mark.root

NAMES = ["one", "two"]


@contextmanager
def agents_stopped(lab):
    family = psutil.Process(lab.pid).children(recursive=True)
    (agents,) = (each for each in family if each.name() == "node-agents")
    agents.suspend()
    try:
        yield
    finally:
        agents.resume()


def answers(lab, address):
    return not lab.exec("west", ["ping", "-c1", "-W0.3", address], host=True).returncode


def states(lab):
    return {end.psc for each in lab.show().services.values() for end in each.ends.values()}


def quiet_lab(lab_of, **options):
    """Without a balancer, an end accepts only the selected LSP, so a reply needs both to move."""
    scheme = protection(balancer="none", bfd={"interval": "50ms"}, **options)
    lab = lab_of(traffic=[service(name, sender="none") for name in NAMES], scheme=scheme)
    return lab, [lab.show().services[name].dst_address for name in NAMES]


@pytest.mark.untimed
@pytest.mark.parametrize(
    ("monitoring", "src"), [("per-lsp", None), ("per-lsp", "hill"), ("per-tunnel", "ridge")]
)
def test_both_ends_leave_a_cut_path_without_their_agents(lab_of, monitoring, src):
    lab, addresses = quiet_lab(lab_of, monitoring=monitoring)
    with agents_stopped(lab):
        lab.link("hop", state="cut", src=src)
        until(lambda: all(answers(lab, each) for each in addresses))
    until(lambda: states(lab) == {"PF:W:L"})
    assert all(answers(lab, each) for each in addresses)


@pytest.mark.untimed
def test_the_kernel_obeys_a_lockout_and_leaves_a_failed_protection_path(lab_of):
    lab, (locked, forced) = quiet_lab(lab_of, monitoring="per-tunnel", wait_to_restore="300ms")
    lab.protect("one", "lockout")
    until(lambda: states(lab) == {"UA:LO:L", "UA:LO:R", "N"})
    with agents_stopped(lab):
        lab.link("hop", state="cut")
        until(lambda: answers(lab, forced))
        assert not answers(lab, locked)
    lab.link("hop", state="up")
    lab.protect("one", "clear")
    until(lambda: states(lab) == {"N"})
    lab.protect("two", "force")
    until(lambda: states(lab) == {"PA:F:L", "PA:F:R", "N"})
    with agents_stopped(lab):
        lab.link("detour", state="cut")
        until(lambda: answers(lab, forced))
    until(lambda: states(lab) == {"UA:P:L"})


@pytest.mark.untimed
def test_the_kernel_waits_out_a_hold_off(lab_of):
    lab, (address, _) = quiet_lab(lab_of, hold_off="100ms")
    with agents_stopped(lab):
        lab.link("hop", state="cut")
        assert not any(answers(lab, address) for _ in range(3))
    until(lambda: answers(lab, address))


def test_decisions_from_before_a_failure_do_not_undo_the_kernels_switch(lab_of):
    """The agent works through 400 old requests, of which every second one selects working."""
    lab = lab_of(
        traffic=[service(rate="1Mbit", reverse_rate="1Mbit", packet_size=100)],
        scheme=protection(balancer="none"),
        events=[event(0.7, state="cut")],
        duration="1.6s",
    )
    header = frames.lsp_header(
        "02:00:00:00:00:01", lab.show().services["data"].lsps["protection"].labels[-1]
    )
    requests = psc.Message(psc.Request.MS, 1, 1), psc.Message(psc.Request.NR, 0, 0)
    stale = [header + frames.ach(Channel.PSC) + frames.build_psc(each) for each in requests]

    def run():
        lab.link("hop", state="up")
        until(lambda: states(lab) == {"N"})
        lab.play()
        with agents_stopped(lab):
            inject(lab, "valley", "to-east", *stale * 200)
            time.sleep(1.1)  # `show` needs the agents, so it cannot tell when the cut has come
        return lab.wait(30)

    def check(results):
        assert switches(results) == [("data", "protection")]
        for stream in results.services["data"].streams:
            (outage,) = stream.outages
            assert (outage.gap_ms < 50, stream.lost_packets) == (True, outage.lost_packets)
        (switch,) = (each for each in results.events if each.kind == "switch")
        assert 0.7 < switch.t < 0.75

    on_a_fair_run(run, check)

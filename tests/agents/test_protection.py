"""Two protection ends, joined by a channel that loses and delays their PSC messages."""

import tempfile
from collections import deque
from functools import cache
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from agents.protection import COMMANDS, ProtectionEnd, commands_of
from agents.protocols.psc import Cause
from agents.site import Site
from routing.forwarding import Role
from tests.support import protection, write_scenario
from topologies.scheduler import Scheduler

WORKING, PROTECTION = Role.WORKING, Role.PROTECTION


@cache
def planned(**options):
    with tempfile.TemporaryDirectory() as folder:
        return testbed.load(write_scenario(Path(folder), scheme=protection(**options)))


class Node:
    """One end, and the equipment through which it acts."""

    def __init__(self, name, scenario, scheduler, **options):
        self.outgoing = deque()
        self.selected = WORKING
        self.armed = self.bridges_both = False
        self.known_failures = set()
        self.moves_onto_failures = 0
        self.alarms = set()
        services = {each.name: each for each in scenario.services}
        site = Site(name, scenario.network, services, scenario.planned, scheduler, self)
        self.end = ProtectionEnd(
            site,
            scenario.planned.connections["data"],
            scenario.planned.protection_groups["data"],
            lambda: None,
            **options,
        )

    def select(self, service, role, armed):
        self.armed = armed
        if role is self.selected:
            return
        self.selected = role
        machine = self.end.psc
        # The far end's SF-P and the operator's commands bind an end, whatever it knows.
        binding = {Cause.FORCED, Cause.LOCKOUT} & {machine.command, machine.remote}
        if role in self.known_failures and not binding:
            self.moves_onto_failures += machine.remote is not Cause.PROTECTION_FAILED

    def bridge_both(self, service, both):
        self.bridges_both = both

    def send_psc(self, service, message):
        self.outgoing.append(message)

    def record(self, event):
        if event.kind == "alarm":
            (self.alarms.add if event.state == "raised" else self.alarms.remove)(event.cause)

    def learn(self, role, failed):
        """An armed selector is one that the kernel moves, so PSC must make the same move."""
        kernel_moves = failed and role is self.selected and self.armed
        assert not (self.armed and self.known_failures)
        is_first = failed and role is self.selected and not self.known_failures
        far_end_has_failure = self.end.psc.remote is Cause.WORKING_FAILED
        (self.known_failures.add if failed else self.known_failures.discard)(role)
        self.end.on_defect(role, failed)
        if kernel_moves or (is_first and not far_end_has_failure):
            assert kernel_moves == (self.selected is role.other)


class Domain:
    """A protection domain. Each end's BFD learns of a failure or a repair in its own time."""

    def __init__(self, scenario, **options):
        self.scheduler = Scheduler()
        self.nodes = [Node(name, scenario, self.scheduler, **options) for name in ("west", "east")]
        self.cuts = {role: set() for role in Role}
        """The ends whose frames each path loses."""

    def cut(self, i, role, bidirectional=True):
        self.cuts[role] |= {0, 1} if bidirectional else {i}

    def repair(self, i, role):
        """A failure that one end has seen reaches the other too, as BFD is coordinated."""
        if any(role in node.known_failures for node in self.nodes) and self.cuts[role]:
            self.detect(0, role)
            self.detect(1, role)
        self.cuts[role].clear()

    def detect(self, i, role):
        self.nodes[i].learn(role, bool(self.cuts[role]))

    def deliver(self, i):
        if (outgoing := self.nodes[i].outgoing) and i not in self.cuts[PROTECTION]:
            self.nodes[1 - i].end.on_message(outgoing.popleft())
        else:
            self.lose(i)

    def lose(self, i):
        if self.nodes[i].outgoing:
            self.nodes[i].outgoing.popleft()

    def repeat(self, i):
        self.nodes[i].outgoing.append(self.nodes[i].end.psc.message)

    def operate(self, i, command):
        if command in commands_of(self.nodes[i].end.config.mode):
            self.nodes[i].end.operate(COMMANDS[command])

    def degrade(self, i, role, degraded):
        if self.nodes[i].end.config.mode == "aps":
            self.nodes[i].end.on_degrade(role, degraded)

    def wait(self, i, time_s):
        until_s = self.scheduler.now_s + time_s
        while (next_s := self.scheduler.next_s) is not None and next_s <= until_s:
            self.scheduler.now_s = next_s
            self.scheduler.fire_next()
        self.scheduler.now_s = until_s

    def exchange(self):
        for _ in range(100):
            if not any(node.outgoing for node in self.nodes):
                return
            self.deliver(0)
            self.deliver(1)
        raise AssertionError("the ends never stop talking")

    def detect_all(self):
        for role in Role:
            self.detect(0, role)
            self.detect(1, role)
        self.exchange()

    def settle(self):
        self.detect_all()
        for _ in range(4):
            self.wait(0, 2)
            self.repeat(0)
            self.repeat(1)
            self.exchange()

    @property
    def selected(self):
        return [node.selected for node in self.nodes]


ACTIONS = [
    *(("cut", role, bidirectional) for role in Role for bidirectional in (True, False)),
    *[("repair", role) for role in Role] * 2,
    *[("detect", role) for role in Role] * 4,
    *(("operate", command) for command in (*COMMANDS, "clear")),
    *(("degrade", role, degraded) for role in Role for degraded in (True, False)),
    *(("wait", time_s) for time_s in (0.1, 0.4, 2)),
    *[("deliver",)] * 6,
    ("lose",),
    ("repeat",),
]
histories = st.lists(st.tuples(st.integers(0, 1), st.sampled_from(ACTIONS)), min_size=10)
schemes = st.fixed_dictionaries(
    {
        "architecture": st.sampled_from(["1:1", "1+1"]),
        "mode": st.sampled_from(["psc", "aps"]),
        "revertive": st.booleans(),
        "hold_off": st.sampled_from(["0s", "500ms"]),
    }
)


def check_steady_state(domain, scheme):
    sound = {role for role in Role if not domain.cuts[role]}
    commands = {node.end.operator_command for node in domain.nodes}
    assert [node.alarms for node in domain.nodes] == [set(), set()]
    if not sound and scheme["hold_off"] != "0s":
        return  # each end stays where it is, and neither can tell the other
    west, east = domain.selected
    assert west is east
    if Cause.LOCKOUT in commands:
        assert west is WORKING
    elif Cause.FORCED in commands:
        assert west is PROTECTION
        assert west in sound or not sound
    elif sound:
        assert west in sound
        defects = set.union(*(node.end.psc.defects for node in domain.nodes))
        wants_protection = Cause.MANUAL in commands or Cause.WORKING_DEGRADED in defects
        if scheme["revertive"] and WORKING in sound and not wants_protection:
            assert west is WORKING
        if defects == {Cause.WORKING_DEGRADED}:
            assert west is PROTECTION
        if len(sound) == 2 and not commands - {None} and scheme["architecture"] == "1:1":
            assert {node.bridges_both for node in domain.nodes} == {bool(defects)}


@settings(max_examples=1000)
@given(schemes, histories)
def test_the_ends_come_to_agree_on_a_sound_path_after_any_history(scheme, history):
    domain = Domain(planned(**scheme))
    for i, (action, *arguments) in history:
        getattr(domain, action)(i, *arguments)
    domain.settle()
    check_steady_state(domain, scheme)
    for i in (0, 1):
        domain.operate(i, "clear")
    domain.settle()
    check_steady_state(domain, scheme)
    for role in Role:
        domain.repair(0, role)
        domain.settle()
        check_steady_state(domain, scheme)
    if scheme["hold_off"] != "0s":
        assert [node.moves_onto_failures for node in domain.nodes] == [0, 0]


def test_a_request_that_the_far_end_ignored_is_sent_again_as_soon_as_it_listens():
    domain = Domain(planned())
    domain.cut(0, PROTECTION)
    domain.detect_all()
    domain.repair(0, PROTECTION)
    domain.detect(0, PROTECTION)
    domain.operate(0, "lockout")
    domain.exchange()
    far_end = domain.nodes[1].end.psc
    assert far_end.remote is None
    domain.detect(1, PROTECTION)
    domain.exchange()
    assert far_end.remote is Cause.LOCKOUT


def test_a_message_that_was_lost_during_a_hold_off_is_sent_again_and_raises_no_alarm():
    domain = Domain(planned(hold_off="2s"))
    domain.operate(0, "manual")
    domain.exchange()
    domain.cut(0, PROTECTION)
    domain.detect_all()
    domain.operate(0, "clear")
    domain.exchange()
    domain.wait(0, 1)
    assert [node.alarms for node in domain.nodes] == [set(), set()]
    domain.repair(0, PROTECTION)
    domain.detect_all()
    assert domain.selected == [WORKING, WORKING]


def test_a_working_path_whose_cc_a_balancer_may_have_suppressed_is_still_a_fallback():
    domain = Domain(planned(hold_off="500ms"), cc_may_be_suppressed=True)
    for failing, fallback in ((WORKING, PROTECTION), (PROTECTION, WORKING)):
        domain.cut(0, failing)
        domain.settle()
        assert domain.selected == [fallback, fallback]

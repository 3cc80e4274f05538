"""One end of a service under linear protection (RFC 6378), in PSC mode or in APS mode.

A `ProtectionEnd` wraps the PSC state machine. It feeds the machine BFD defects, the far end's
messages, commands and the time. After each input it moves the selector, sends the PSC message and
records events to match the machine's new state.

Hold-off stands between BFD and PSC. It withholds a failure of the path in use until that failure
has lasted long enough. It also withholds a failure of the protection path while the working path is
down too, since SF-P would move the traffic there. A failure of the standby path counts at once.
A degrade of the path in use is withheld in the same way.

The selector is *armed* whenever a failure of the path in use would move it at once. A lab's kernel
then makes that move itself, and PSC catches up.
"""

from collections.abc import Callable
from functools import partial

from agents.events import Event
from agents.protocols import aps, psc
from agents.protocols.psc import Cause, ProtectionType, Request
from agents.site import Site
from routing.forwarding import Connection, Protected, Role
from routing.forwarding.selections import Mode
from routing.reasons import Explanation, Reason

COMMANDS = {
    "force": Cause.FORCED,
    "manual": Cause.MANUAL,
    "lockout": Cause.LOCKOUT,
    "manual-working": Cause.MANUAL_TO_WORKING,
    "exercise": Cause.EXERCISE,
    "clear": None,
}
_MACHINES: dict[Mode, type[psc.Machine]] = {Mode.PSC: psc.Machine, Mode.APS: aps.Machine}

_DEFECTS = {Role.WORKING: Cause.WORKING_FAILED, Role.PROTECTION: Cause.PROTECTION_FAILED}
_DEGRADES = {Role.WORKING: Cause.WORKING_DEGRADED, Role.PROTECTION: Cause.PROTECTION_DEGRADED}
_CAUSE_TEXT = {
    Cause.LOCKOUT: "lockout of protection",
    Cause.FORCED: "forced switch",
    Cause.MANUAL: "manual switch",
    Cause.WORKING_FAILED: "signal fail on the working path",
    Cause.PROTECTION_FAILED: "signal fail on the protection path",
    Cause.MANUAL_TO_WORKING: "manual switch to working",
    Cause.EXERCISE: "exercise",
    Cause.WORKING_DEGRADED: "signal degrade on the working path",
    Cause.PROTECTION_DEGRADED: "signal degrade on the protection path",
}


def commands_of(mode: Mode) -> list[str]:
    """Returns the names of the commands that an operator has in this mode."""
    return [name for name, cause in COMMANDS.items() if cause in (*_MACHINES[mode].commands, None)]


class ProtectionEnd:
    """Runs PSC for one service at one node.

    Commands come from the operator, or from a policy of the node, which ranks lower.

    If `cc_may_be_suppressed`, a balancer sheds load by suppressing BFD CC packets on working LSPs,
    so a working path that BFD has declared down may still carry traffic.
    """

    def __init__(
        self,
        site: Site,
        connection: Connection,
        config: Protected,
        on_change: Callable[[], None],
        cc_may_be_suppressed: bool = False,
    ) -> None:
        self.connection = connection
        self.config = config
        self.service = site.services[connection.service]
        self.role = Role.WORKING
        self.last_defect_change_s = -float("inf")
        """When a signal fail of either path last began or ended. Damping counts from then."""
        bridges_both = config.bridges_both
        self.psc = _MACHINES[config.mode](
            max(config.wait_to_restore_s, config.damping_s),
            config.revertive,
            ProtectionType.BIDIRECTIONAL_PERMANENT
            if bridges_both
            else ProtectionType.BIDIRECTIONAL_SELECTOR,
        )
        self._site = site
        self._on_change = on_change
        # Under 1+1 the traffic is on both paths, and only the sink's choice moves it.
        self._moves_traffic = site.node == (self.service.dst if bridges_both else self.service.src)
        self._by_operator = False
        self._state, self._sent = self.psc.state, self.psc.message
        self._mismatches: set[psc.Mismatch] = set()
        self._timer = site.scheduler.timer(self._on_timer)
        self._cc_may_be_suppressed = cc_may_be_suppressed
        self._failed_since_s: dict[Role, float] = {}  # as BFD detects it, before any hold-off
        self._degraded_since_s: dict[Role, float] = {}
        self._duplicates = False
        self._hold_off = site.scheduler.timer(self._signal_failures)
        self._far_end_may_ignore_us = False
        self._armed = self._may_arm
        site.equipment.select(self.service.name, self.role, self._armed)
        site.equipment.send_psc(self.service.name, self._sent)

    @property
    def _now_s(self) -> float:
        return self._site.scheduler.now_s

    @property
    def _may_arm(self) -> bool:
        return not (self.config.hold_off_s or self._failed_since_s) and self.psc.would_switch()

    @property
    def operator_command(self) -> Cause | None:
        return self.psc.command if self._by_operator else None

    def on_defect(self, role: Role, failed: bool) -> None:
        if failed == (role in self._failed_since_s):
            return
        if failed:
            self._failed_since_s[role] = self._now_s
        else:
            del self._failed_since_s[role]
        self.psc.interrupted = Role.PROTECTION in self._failed_since_s
        self._signal_failures()
        if not failed:
            self._signal_repair(role)
        elif role is Role.PROTECTION:
            self.psc.advance(self._now_s)  # this stops the timer of a path mismatch
            self._apply_state(Reason.SIGNAL_FAIL, _CAUSE_TEXT[Cause.PROTECTION_FAILED])

    def on_degrade(self, role: Role, degraded: bool) -> None:
        """Handles the start or the end of a signal degrade. The end must be in APS mode."""
        if degraded:
            self._degraded_since_s.setdefault(role, self._now_s)
            self._signal_failures()
        elif self._degraded_since_s.pop(role, None) is not None:
            self.psc.signal(_DEGRADES[role], False, self._now_s)
            text = f"the {role} path is no longer degraded"
            self._apply_state(Reason.SIGNAL_DEGRADE_CLEARED, text)

    def _signal_failures(self) -> None:
        """Passes to PSC each failure and each degrade that hold-off does not withhold."""
        for role, since_s in self._failed_since_s.items():
            if self._is_due(_DEFECTS[role], role, since_s):
                is_held_off = role is self.role and self.config.hold_off_s
                if not (is_held_off and role is Role.PROTECTION and self._working_is_down):
                    self._raise(_DEFECTS[role], Reason.SIGNAL_FAIL)
        for role, since_s in self._degraded_since_s.items():
            if self._is_due(_DEGRADES[role], role, since_s):
                self._raise(_DEGRADES[role], Reason.SIGNAL_DEGRADE)

    def _is_due(self, defect: Cause, role: Role, since_s: float) -> bool:
        if defect in self.psc.defects:
            return False
        if role is self.role and self._now_s < (due_s := since_s + self.config.hold_off_s):
            self._hold_off.no_later_than(due_s)
            return False
        return True

    def _raise(self, defect: Cause, reason: Reason) -> None:
        self.last_defect_change_s = self._now_s
        self.psc.signal(defect, True, self._now_s)
        self._apply_state(reason, _CAUSE_TEXT[defect])

    @property
    def _working_is_down(self) -> bool:
        return Role.WORKING in self._failed_since_s and not self._cc_may_be_suppressed

    def _signal_repair(self, role: Role) -> None:
        if _DEFECTS[role] in self.psc.defects:
            self.last_defect_change_s = self._now_s
            self.psc.signal(_DEFECTS[role], False, self._now_s)
        else:
            self.psc.advance(self._now_s)
        reason, text = Reason.SIGNAL_FAIL_CLEARED, f"the {role} path is sound again"
        # Our last PSC message may have been lost while the protection path was down.
        send_again = role is Role.PROTECTION
        self._far_end_may_ignore_us |= send_again
        if send_again and Cause.WORKING_FAILED in (self.psc.remote, *self.psc.defects):
            reason, text = Reason.SIGNAL_FAIL, f"{_CAUSE_TEXT[Cause.WORKING_FAILED]}, and {text}"
        self._apply_state(reason, text, send_again)

    def on_message(self, message: psc.Message) -> None:
        # The far end ignores messages during its SF-P, which may outlast ours. Our message is sent
        # again as soon as that SF-P ends, since the next periodic copy may be seconds away.
        ignored = self._far_end_may_ignore_us
        self._far_end_may_ignore_us = psc.cause_of(message) is Cause.PROTECTION_FAILED
        sent = self._sent
        self._receive(message)
        if ignored and not self._far_end_may_ignore_us and self._sent is sent:
            self._site.equipment.send_psc(self.service.name, sent)

    def _receive(self, message: psc.Message) -> None:
        if message == self.psc.received and message.path == self._sent.path and self.psc.remote:
            return  # a repeat cannot change anything while its request stands
        is_new, before = message != self.psc.received, self.psc.remote
        waiting = self.psc.state is psc.State.WAIT_TO_RESTORE
        self.psc.receive(message, self._now_s)
        if not is_new and self.psc.state is self._state:
            return
        if before in _DEFECTS.values():
            self.last_defect_change_s = self._now_s
        if self.psc.remote:
            text = f"the far end reports {_CAUSE_TEXT[self.psc.remote]}"
            self._apply_state(Reason.FAR_END_REQUEST, text)
        elif waiting and message.request is Request.NR:
            self._apply_state(Reason.WAIT_TO_RESTORE_EXPIRED, "wait to restore has ended")
        else:
            self._apply_state(Reason.FAR_END_REQUEST, f"the far end sends {message}")

    def operate(self, command: Cause | None) -> str | None:
        """Applies the operator's command, or clears it if `command` is None.

        If a higher request outranks the command, it applies nothing and returns that request's
        name.
        """
        if command is None:
            if self.operator_command or self.psc.can_clear:
                self.psc.clear(self._now_s)
                self._apply_state(Reason.OPERATOR, "the operator cleared the command")
            return None
        # Any command but an exercise replaces a policy's.
        own = self.psc.command if command is Cause.EXERCISE else self.operator_command
        highest = self.psc.highest(own, self.psc.remote, *self.psc.defects, command)
        if highest and highest is not command:
            return _CAUSE_TEXT[highest]
        self.psc.command, self._by_operator = None, True
        if not self.psc.order(command, self._now_s):
            return f"the state {self.psc.state}"
        self._apply_state(Reason.OPERATOR, f"{_CAUSE_TEXT[command]} by the operator")
        return None

    def request(self, command: Cause | None, why: Explanation) -> None:
        """Applies a policy's command, or clears it if None, unless an operator's command stands."""
        if self.operator_command or command is self.psc.command:
            return
        self._by_operator = False
        if command:
            self.psc.order(command, self._now_s)
        else:
            self.psc.clear(self._now_s)
        self._apply_state(*why)

    def _on_timer(self) -> None:
        self.psc.advance(self._now_s)
        self._apply_state(Reason.WAIT_TO_RESTORE_EXPIRED, "wait to restore has ended")

    def _apply_state(self, reason: Reason, cause: str, send_again: bool = False) -> None:
        """Brings the selector, the PSC message and the events into line with the state machine.

        The selector moves before the far end is told, as RFC 6378 s4.3.1 requires.
        """
        equipment, name = self._site.equipment, self.service.name
        event = partial(Event, self._now_s, service=name, node=self._site.node)
        role = Role.PROTECTION if self.psc.on_protection else Role.WORKING
        moved, self.role = role is not self.role, role
        if self.psc.duplicates != self._duplicates and not self.config.bridges_both:
            self._duplicates = self.psc.duplicates
            equipment.bridge_both(name, self._duplicates)
        was_armed, self._armed = self._armed, self._may_arm
        if moved or self._armed != was_armed:
            equipment.select(name, role, self._armed)
        if send_again or self.psc.message != self._sent:
            self._sent = self.psc.message
            equipment.send_psc(name, self._sent)
        if self.psc.state is not self._state:
            self._state = self.psc.state
            equipment.record(
                event("psc", state=self._state.value, path=role.value, cause=cause, reason=reason)
            )
        if moved and self._moves_traffic:
            equipment.record(event("switch", path=role.value, cause=cause, reason=reason))
        mismatches = self.psc.mismatches
        for mismatch in mismatches ^ self._mismatches:
            state = "raised" if mismatch in mismatches else "cleared"
            equipment.record(
                event("alarm", state=state, cause=mismatch.value, reason=Reason.PSC_MISMATCH)
            )
        self._mismatches = mismatches
        self._timer.set(self.psc.deadline_s)
        if moved:  # a failure that was being held off is now one of the standby path
            self._signal_failures()
        self._on_change()

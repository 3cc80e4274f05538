"""One end of Protection State Coordination (RFC 6378, corrected by RFC 7324).

A protected service has a working path and a protection path, and PSC keeps its two ends on the same
one. An end's inputs are operator commands, signal fail on either path (SF-W, SF-P), the far end's
messages, and the wait-to-restore (WTR) timer.

The code has no transition table. An end remembers every standing request, local and remote, and the
one of highest priority decides the state (6378 s4.3.2, 7324 s6). The previous state matters only
when no request is left: the end then returns to Normal, waits to restore, or does not revert (DNR).
docs/state-machines.md lists the transitions that result. aps.py has the protocol's other mode.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum
from typing import ClassVar


class Request(IntEnum):
    """The Request field (6378 s4.2.2, 7271 s10.1)."""

    NR = 0
    DNR = 1
    RR = 2
    EXER = 3
    WTR = 4
    MS = 5
    SD = 7
    SF = 10
    FS = 12
    LO = 14


APS_REQUESTS = Request.RR, Request.EXER, Request.SD


class ProtectionType(IntEnum):
    UNIDIRECTIONAL_PERMANENT = 1
    BIDIRECTIONAL_SELECTOR = 2
    BIDIRECTIONAL_PERMANENT = 3


@dataclass(frozen=True, slots=True)
class Message:
    request: Request
    fpath: int
    """The path that has failed or is blocked: 0 for protection, 1 for working."""
    path: int
    """The path that carries the traffic: 0 for working, 1 for protection."""
    protection_type: ProtectionType = ProtectionType.BIDIRECTIONAL_SELECTOR
    revertive: bool = True
    capabilities: int = 0
    """The flags of the Capabilities TLV (7271 s9.1). PSC mode has none, and sends no TLV."""

    def __str__(self) -> str:
        return f"{self.request.name}({self.fpath},{self.path})"


class Cause(IntEnum):
    """A command or defect that can stand as a request, in RFC 6378's order of rising priority.

    Only APS mode has the last four.
    """

    MANUAL = 1
    WORKING_FAILED = 2
    PROTECTION_FAILED = 3
    FORCED = 4
    LOCKOUT = 5
    MANUAL_TO_WORKING = 6
    EXERCISE = 7
    WORKING_DEGRADED = 8
    PROTECTION_DEGRADED = 9


DEGRADES = Cause.WORKING_DEGRADED, Cause.PROTECTION_DEGRADED

SIGNALS = {
    Cause.LOCKOUT: (Request.LO, 0),
    Cause.FORCED: (Request.FS, 1),
    Cause.PROTECTION_FAILED: (Request.SF, 0),
    Cause.WORKING_FAILED: (Request.SF, 1),
    Cause.PROTECTION_DEGRADED: (Request.SD, 0),
    Cause.WORKING_DEGRADED: (Request.SD, 1),
    Cause.MANUAL_TO_WORKING: (Request.MS, 0),
    Cause.MANUAL: (Request.MS, 1),
    Cause.EXERCISE: (Request.EXER, 0),
}
"""The Request and FPath of each cause. A cause that wins also sets the Path to its FPath."""


class State(StrEnum):
    """The extended states of 6378 Appendix A."""

    NORMAL = "N"
    LOCKOUT_LOCAL = "UA:LO:L"
    LOCKOUT_REMOTE = "UA:LO:R"
    PROTECTION_FAILED_LOCAL = "UA:P:L"
    PROTECTION_FAILED_REMOTE = "UA:P:R"
    WORKING_FAILED_LOCAL = "PF:W:L"
    WORKING_FAILED_REMOTE = "PF:W:R"
    FORCED_LOCAL = "PA:F:L"
    FORCED_REMOTE = "PA:F:R"
    MANUAL_LOCAL = "PA:M:L"
    MANUAL_REMOTE = "PA:M:R"
    WAIT_TO_RESTORE = "WTR"
    DO_NOT_REVERT = "DNR"


class Mismatch(Enum):
    PROTECTION_TYPE = "the ends are set to different protection types"
    CAPABILITIES = "only one end is in APS mode"
    REVERTIVE = "only one end is revertive"
    PATH = "the ends are on different paths"


_LOCAL, _REMOTE = (
    {
        cause: State[name]
        for cause in Cause
        if (name := f"{cause.name}_{origin}") in State.__members__
    }
    for origin in ("LOCAL", "REMOTE")
)
_CAUSES = {signal: cause for cause, signal in SIGNALS.items()}
_RECOVERY = {Request.WTR: State.WAIT_TO_RESTORE, Request.DNR: State.DO_NOT_REVERT}
# The states from which Appendix A lets an end follow the far end into WTR or DNR.
_MAY_FOLLOW = {
    Request.WTR: {State.WORKING_FAILED_REMOTE},
    Request.DNR: {State.WORKING_FAILED_REMOTE, State.FORCED_REMOTE, State.MANUAL_REMOTE},
}

_APS_PRIORITIES = [
    Cause.MANUAL,
    Cause.WORKING_FAILED,
    Cause.FORCED,
    Cause.PROTECTION_FAILED,
    Cause.LOCKOUT,
]

PATH_MISMATCH_S = 0.05  # RFC 7271 s12


def cause_of(message: Message) -> Cause | None:
    """FPath tells two causes apart where they share a request, and is otherwise ignored."""
    request, fpath = message.request, message.fpath
    if request is Request.MS and not message.capabilities:
        return Cause.MANUAL
    return _CAUSES.get((request, fpath)) or _CAUSES.get((request, 1 - fpath))


class Machine:
    """The PSC state machine of one end of one service.

    After any input, `message` is the message to send, and `on_protection` says which path carries
    the traffic.

    Under the RFCs alone, messages that cross can leave the ends on different paths permanently.
    Unless `strict`, two more rules prevent that: an end with no request follows a far end that is
    in WTR or DNR, and an end that followed into DNR returns to Normal when the far end leaves DNR.

    PSC travels on the protection path, so neither end can withdraw a request once that path has
    failed. Unless `strict`, two rules of APS mode therefore apply. SF-P outranks a forced switch
    (RFC 7271 s4), which would otherwise hold the far end on the failed path permanently (7271
    Appendix A). And any message received before SF-P cleared is forgotten (RFC 8234 s4.3).
    """

    capabilities: ClassVar[int] = 0
    commands: ClassVar[tuple[Cause, ...]] = Cause.FORCED, Cause.MANUAL, Cause.LOCKOUT

    def __init__(
        self,
        wait_to_restore_s: float,
        revertive: bool = True,
        protection_type: ProtectionType = ProtectionType.BIDIRECTIONAL_SELECTOR,
        strict: bool = False,
    ) -> None:
        self.state: StrEnum = State.NORMAL
        self.command: Cause | None = None
        self.defects: set[Cause] = set()
        self.received: Message | None = None
        """The far end's last message, for as long as it can be trusted."""
        self.interrupted = False
        """Whether the protection path has failed, even if hold-off still withholds SF-P."""
        self.restore_at_s: float | None = None
        self.duplicates = False
        """Whether a selector bridge must send on both paths for now, as in APS mode."""
        self._held_on_protection: bool | None = None
        """Where the traffic stays while a mismatch forbids all switching."""
        self._remote_capabilities = self.capabilities
        self._remote_revertive = revertive
        self._remote_type = protection_type
        self._wait_to_restore_s = wait_to_restore_s
        self._revertive = revertive
        self._type = protection_type
        self._strict = strict
        self._paths_differ_since_s: float | None = None
        self._path_mismatch = False
        self.message = Message(Request.NR, 0, 0, protection_type, revertive, self.capabilities)

    @property
    def remote(self) -> Cause | None:
        return cause_of(self.received) if self.received else None

    @property
    def revertive(self) -> bool:
        """Whether this end reverts. If either end is revertive, both are (7324 s4.2)."""
        return self._revertive or self._remote_revertive

    @property
    def can_clear(self) -> bool:
        """Whether the operator's Clear does anything even though no command stands."""
        return False

    @property
    def on_protection(self) -> bool:
        if self._held_on_protection is not None:
            return self._held_on_protection
        # 7324 s4.3: ends that cannot agree on how to protect keep to the working path.
        return bool(self.message.path) and not self._types_differ

    @property
    def _types_differ(self) -> bool:
        return self._remote_type is not self._type

    @property
    def mismatches(self) -> set[Mismatch]:
        found = set()
        if self._types_differ:
            found.add(Mismatch.PROTECTION_TYPE)
        if self._remote_capabilities != self.capabilities:
            found.add(Mismatch.CAPABILITIES)
        if self._remote_revertive != self._revertive:
            found.add(Mismatch.REVERTIVE)
        if self._path_mismatch:
            found.add(Mismatch.PATH)
        return found

    @property
    def deadline_s(self) -> float | None:
        """The time at which `advance` must next be called, or None if no timer is running."""
        deadlines = [] if self.restore_at_s is None else [self.restore_at_s]
        if self._paths_differ_since_s is not None and not self._path_mismatch:
            deadlines.append(self._paths_differ_since_s + PATH_MISMATCH_S)
        return min(deadlines, default=None)

    def highest(self, *causes: Cause | None) -> Cause | None:
        """Returns the cause that outranks the others, ignoring None."""
        priorities = list(Cause) if self._strict else _APS_PRIORITIES
        return max(filter(None, causes), key=priorities.index, default=None)

    def would_switch(self) -> bool:
        """Returns whether signal fail on the path in use would move the traffic to a sound path."""
        in_use, standby = Cause.WORKING_FAILED, Cause.PROTECTION_FAILED
        if self.on_protection:
            in_use, standby = standby, in_use
        standing = self.command, self.remote, *self.defects
        if self._held_on_protection is not None or self._types_differ or standby in standing:
            return False
        return self.highest(in_use, *standing) is in_use

    def order(self, command: Cause, now_s: float) -> bool:
        """Applies an operator command, and returns whether it is now in force.

        A command that is outranked, now or later, is forgotten.
        """
        self.command = max(command, self.command or command)
        self._apply_highest_request()
        self.advance(now_s)
        return self.command is command

    def clear(self, now_s: float) -> None:
        had_command, self.command = self.command, None
        if not self._apply_highest_request() and had_command:
            self._enter(State.NORMAL)
        self.advance(now_s)

    def signal(self, defect: Cause, failed: bool, now_s: float) -> None:
        """Raises signal fail on one of the paths, or clears it if `failed` is false."""
        (self.defects.add if failed else self.defects.discard)(defect)
        self._forget_remote_during_sf_p()
        if not self._apply_highest_request():
            if self.state is State.WORKING_FAILED_LOCAL:
                self._begin_recovery(now_s)
            elif self.state is State.PROTECTION_FAILED_LOCAL:
                self._enter(State.NORMAL)
        self.advance(now_s)

    def receive(self, message: Message, now_s: float) -> None:
        """Handles a message from the far end. Pass every valid one, including repeats."""
        if not self._accept(message):
            return
        self._forget_remote_during_sf_p()
        if not self._apply_highest_request():
            if message.request in _RECOVERY:
                self._follow_into_recovery(message.request)
            else:
                self._handle_no_request(message, now_s)
        self.advance(now_s)

    def advance(self, now_s: float) -> None:
        if self.restore_at_s is not None and now_s >= self.restore_at_s:
            self._enter(State.WAIT_TO_RESTORE, path=1)  # sends NR, so the far end reverts first
        # Differing paths are a protocol failure only while PSC can be exchanged.
        psc_is_down = self.interrupted or Cause.PROTECTION_FAILED in (self.remote, *self.defects)
        if psc_is_down or self.received is None or self.received.path == self.message.path:
            self._paths_differ_since_s = None
        elif self._paths_differ_since_s is None:
            self._paths_differ_since_s = now_s
        since_s = self._paths_differ_since_s
        self._path_mismatch = since_s is not None and now_s >= since_s + PATH_MISMATCH_S

    def _accept(self, message: Message, is_at_odds: bool = False) -> bool:
        """Takes a message, unless it shows a mismatch that forbids all switching (7271 s12)."""
        is_at_odds |= message.capabilities != self.capabilities
        self._held_on_protection = self.on_protection if is_at_odds else None
        self._remote_revertive, self._remote_type = message.revertive, message.protection_type
        self._remote_capabilities = message.capabilities
        self.received = None if is_at_odds else message
        return not is_at_odds

    def _forget_remote_during_sf_p(self) -> None:
        if Cause.PROTECTION_FAILED in self.defects and not self._strict:
            self.received = None

    def _apply_highest_request(self) -> bool:
        """Enters the state of the highest standing request. Returns False if there is none."""
        defect = max(self.defects, default=None)
        remote = self.remote
        highest = self.highest(self.command, defect, remote)
        if highest is None:
            return False
        if self.command is not highest:
            self.command = None
        request, path = SIGNALS[highest]
        if highest in (self.command, defect):  # a local request outranks an equal remote one
            self._enter(_LOCAL[highest], request, path, path)
        elif defect:  # 6378 s3.6.1: a local defect is still signalled when it is outranked
            self._enter(_REMOTE[highest], *SIGNALS[defect], path)
        else:
            self._enter(_REMOTE[highest], path=path)
        return True

    def _begin_recovery(self, now_s: float) -> None:
        request = Request.WTR if self.revertive else Request.DNR
        self._enter(_RECOVERY[request], request, path=1)
        if self.revertive:
            self.restore_at_s = now_s + self._wait_to_restore_s

    def _follow_into_recovery(self, request: Request) -> None:
        recovering = self.state in _RECOVERY.values()
        if self.state in _MAY_FOLLOW[request] or not (self._strict or recovering):
            self._enter(_RECOVERY[request], path=1)

    def _handle_no_request(self, message: Message, now_s: float) -> None:
        sending_recovery = self.message.request in _RECOVERY
        if self.state is State.WORKING_FAILED_REMOTE and message.path:
            self._begin_recovery(now_s)  # 7324 s5: both ends recovered at once
        elif not sending_recovery and not (self._strict and self.state is State.DO_NOT_REVERT):
            self._enter(State.NORMAL)

    def _enter(
        self, state: StrEnum, request: Request = Request.NR, fpath: int = 0, path: int = 0
    ) -> None:
        self.state, self.restore_at_s = state, None
        self.message = Message(request, fpath, path, self._type, self._revertive, self.capabilities)

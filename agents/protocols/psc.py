"""One end of Protection State Coordination (RFC 6378, corrected by RFC 7324).

There is no table here. The end remembers every standing request, its own and the far end's, and
the highest decides the state (6378 s4.3.2, 7324 s6). Only when none is left does it matter how
the last one ended: that is recovery.
"""

from dataclasses import dataclass
from enum import Enum, IntEnum, StrEnum
from typing import NamedTuple


class Request(IntEnum):
    """The Request field (6378 s4.2.2)."""

    NR = 0
    DNR = 1
    WTR = 4
    MS = 5
    SF = 10
    FS = 12
    LO = 14


class ProtectionType(IntEnum):
    UNIDIRECTIONAL_PERMANENT = 1
    BIDIRECTIONAL_SELECTOR = 2
    BIDIRECTIONAL_PERMANENT = 3


@dataclass(frozen=True, slots=True)
class Message:
    request: Request
    fpath: int
    """The path at fault or blocked: 0 protection, 1 working."""
    path: int
    """1 when the protection path carries the traffic."""
    protection_type: ProtectionType = ProtectionType.BIDIRECTIONAL_SELECTOR
    revertive: bool = True

    def __str__(self) -> str:
        return f"{self.request.name}({self.fpath},{self.path})"


class Cause(IntEnum):
    """What can stand as a request, from the lowest priority to the highest under RFC 6378."""

    MANUAL = 1
    WORKING_FAILED = 2
    PROTECTION_FAILED = 3
    FORCED = 4
    LOCKOUT = 5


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
    REVERTIVE = "only one end is revertive"
    PATH = "the ends are on different paths"


class _Effect(NamedTuple):
    request: Request
    fpath: int
    path: int
    local: State
    remote: State


_EFFECTS = {
    Cause.LOCKOUT: _Effect(Request.LO, 0, 0, State.LOCKOUT_LOCAL, State.LOCKOUT_REMOTE),
    Cause.FORCED: _Effect(Request.FS, 1, 1, State.FORCED_LOCAL, State.FORCED_REMOTE),
    Cause.PROTECTION_FAILED: _Effect(
        Request.SF, 0, 0, State.PROTECTION_FAILED_LOCAL, State.PROTECTION_FAILED_REMOTE
    ),
    Cause.WORKING_FAILED: _Effect(
        Request.SF, 1, 1, State.WORKING_FAILED_LOCAL, State.WORKING_FAILED_REMOTE
    ),
    Cause.MANUAL: _Effect(Request.MS, 1, 1, State.MANUAL_LOCAL, State.MANUAL_REMOTE),
}
_COMMANDS = {Request.LO: Cause.LOCKOUT, Request.FS: Cause.FORCED, Request.MS: Cause.MANUAL}
_RECOVERY = {Request.WTR: State.WAIT_TO_RESTORE, Request.DNR: State.DO_NOT_REVERT}
# The states that Appendix A lets follow the far end into recovery.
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
    if message.request is Request.SF:
        return Cause.WORKING_FAILED if message.fpath else Cause.PROTECTION_FAILED
    return _COMMANDS.get(message.request)


class Machine:
    """After any input, `message` is what to send, and `on_protection` where the traffic goes.

    Under the RFCs alone, messages that cross can leave the ends on different paths for good.
    Unless `strict`, two more rules prevent that: an end with no request follows a far end that is
    in WTR or DNR, and a follower in DNR returns to normal when the far end no longer is.

    PSC travels on the protection path, so neither end can withdraw a request once that path has
    failed. Unless `strict`, two rules of APS mode apply. SF-P outranks a forced switch (RFC 7271
    s4), which would otherwise hold the far end on the dead path for good (7271 Appendix A). And
    what the far end said before SF-P cleared is forgotten (RFC 8234 s4.3).
    """

    def __init__(
        self,
        wait_to_restore_s: float,
        revertive: bool = True,
        protection_type: ProtectionType = ProtectionType.BIDIRECTIONAL_SELECTOR,
        strict: bool = False,
    ) -> None:
        self.state = State.NORMAL
        self.command: Cause | None = None
        self.defects: set[Cause] = set()
        self.received: Message | None = None
        """The far end's last message, for as long as it can be trusted."""
        self.interrupted = False
        """Whether the protection path has failed, even if hold-off still withholds SF-P."""
        self.restore_at_s: float | None = None
        self._far_revertive = revertive
        self._far_type = protection_type
        self._wait_to_restore_s = wait_to_restore_s
        self._revertive = revertive
        self._type = protection_type
        self._strict = strict
        self._differing_since_s: float | None = None
        self._path_mismatch = False
        self.message = Message(Request.NR, 0, 0, protection_type, revertive)

    @property
    def remote(self) -> Cause | None:
        return cause_of(self.received) if self.received else None

    @property
    def revertive(self) -> bool:
        """7324 s4.2: if either end is revertive, both are."""
        return self._revertive or self._far_revertive

    @property
    def on_protection(self) -> bool:
        # 7324 s4.3: ends that cannot agree on how to protect keep to the working path.
        return bool(self.message.path) and not self._types_differ

    @property
    def _types_differ(self) -> bool:
        return self._far_type is not self._type

    @property
    def mismatches(self) -> set[Mismatch]:
        found = {
            Mismatch.PROTECTION_TYPE: self._types_differ,
            Mismatch.REVERTIVE: self._far_revertive != self._revertive,
            Mismatch.PATH: self._path_mismatch,
        }
        return {mismatch for mismatch, standing in found.items() if standing}

    @property
    def deadline_s(self) -> float | None:
        """When `advance` next has something to do."""
        deadlines = [] if self.restore_at_s is None else [self.restore_at_s]
        if self._differing_since_s is not None and not self._path_mismatch:
            deadlines.append(self._differing_since_s + PATH_MISMATCH_S)
        return min(deadlines, default=None)

    def highest(self, *causes: Cause | None) -> Cause | None:
        """Returns the cause that outranks the others, ignoring None."""
        priorities = list(Cause) if self._strict else _APS_PRIORITIES
        return max(filter(None, causes), key=priorities.index, default=None)

    def order(self, command: Cause, now_s: float) -> bool:
        """An operator command. One that is outranked, now or later, is forgotten."""
        self.command = max(command, self.command or command)
        self._obey_highest()
        self.advance(now_s)
        return self.command is command

    def clear(self, now_s: float) -> None:
        had_command, self.command = self.command, None
        if not self._obey_highest() and had_command:
            self._enter(State.NORMAL)
        self.advance(now_s)

    def signal(self, defect: Cause, failed: bool, now_s: float) -> None:
        """Signal fail on one of the paths, or the end of it."""
        (self.defects.add if failed else self.defects.discard)(defect)
        self._forget_if_cut_off()
        if not self._obey_highest():
            if self.state is State.WORKING_FAILED_LOCAL:
                self._begin_recovery(now_s)
            elif self.state is State.PROTECTION_FAILED_LOCAL:
                self._enter(State.NORMAL)
        self.advance(now_s)

    def receive(self, message: Message, now_s: float) -> None:
        """Every valid message, repeats included."""
        self.received = message
        self._far_revertive, self._far_type = message.revertive, message.protection_type
        self._forget_if_cut_off()
        if not self._obey_highest():
            if message.request in _RECOVERY:
                self._follow(message.request)
            else:
                self._far_end_is_idle(message, now_s)
        self.advance(now_s)

    def advance(self, now_s: float) -> None:
        if self.restore_at_s is not None and now_s >= self.restore_at_s:
            self._enter(State.WAIT_TO_RESTORE, path=1)  # the far end reverts first, and tells us
        # Differing paths are a protocol failure only while PSC can be exchanged.
        cut_off = self.interrupted or Cause.PROTECTION_FAILED in (self.remote, *self.defects)
        if cut_off or self.received is None or self.received.path == self.message.path:
            self._differing_since_s = None
        elif self._differing_since_s is None:
            self._differing_since_s = now_s
        since_s = self._differing_since_s
        self._path_mismatch = since_s is not None and now_s >= since_s + PATH_MISMATCH_S

    def _forget_if_cut_off(self) -> None:
        if Cause.PROTECTION_FAILED in self.defects and not self._strict:
            self.received = None

    def _obey_highest(self) -> bool:
        """Enters the state of the highest standing request. False if none stands."""
        defect = max(self.defects, default=None)
        remote = self.remote
        highest = self.highest(self.command, defect, remote)
        if highest is None:
            return False
        if self.command is not highest:
            self.command = None
        effect = _EFFECTS[highest]
        if highest in (self.command, defect):  # ours outranks the same from the far end
            self._enter(effect.local, effect.request, effect.fpath, effect.path)
        elif defect:  # 6378 s3.6.1: it is still reported, though outranked
            self._enter(effect.remote, Request.SF, _EFFECTS[defect].fpath, effect.path)
        else:
            self._enter(effect.remote, path=effect.path)
        return True

    def _begin_recovery(self, now_s: float) -> None:
        request = Request.WTR if self.revertive else Request.DNR
        self._enter(_RECOVERY[request], request, path=1)
        if self.revertive:
            self.restore_at_s = now_s + self._wait_to_restore_s

    def _follow(self, request: Request) -> None:
        recovering = self.state in _RECOVERY.values()
        if self.state in _MAY_FOLLOW[request] or not (self._strict or recovering):
            self._enter(_RECOVERY[request], path=1)

    def _far_end_is_idle(self, message: Message, now_s: float) -> None:
        leading = self.message.request in _RECOVERY
        if self.state is State.WORKING_FAILED_REMOTE and message.path:
            self._begin_recovery(now_s)  # 7324 s5: both ends recovered at once
        elif not leading and not (self._strict and self.state is State.DO_NOT_REVERT):
            self._enter(State.NORMAL)

    def _enter(
        self, state: State, request: Request = Request.NR, fpath: int = 0, path: int = 0
    ) -> None:
        self.state, self.restore_at_s = state, None
        self.message = Message(request, fpath, path, self._type, self._revertive)

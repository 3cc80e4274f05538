"""One end of PSC in APS mode (RFC 7271, updated by RFC 8234).

APS mode makes PSC behave as protection does in SDH, OTN and Ethernet. It adds signal degrade (SD),
a manual switch to the working path (MS-W) and an exercise of the protocol (EXER). It also lets the
end of an operator's command lead to do-not-revert (DNR).

As in psc.py, the code has no transition table. The request of highest priority, local or remote,
decides the state (7271 s10.2). The previous state matters only when no request is left. The numbers
in brackets are the notes to the tables of 7271 s11, against which the tests check every cell.
"""

from enum import StrEnum

from agents.protocols import psc
from agents.protocols.psc import DEGRADES, SIGNALS, Cause, Message, ProtectionType, Request

CAPABILITIES = 0xF800_0000  # 7271 s9.2.2


class State(StrEnum):
    """The extended states of 7271 s11 that PSC mode lacks, or calls by another name."""

    PROTECTION_DEGRADED_LOCAL = "UA:DP:L"
    PROTECTION_DEGRADED_REMOTE = "UA:DP:R"
    WORKING_DEGRADED_LOCAL = "PF:DW:L"
    WORKING_DEGRADED_REMOTE = "PF:DW:R"
    FORCED_LOCAL = "SA:F:L"
    FORCED_REMOTE = "SA:F:R"
    MANUAL_TO_WORKING_LOCAL = "SA:MW:L"
    MANUAL_TO_WORKING_REMOTE = "SA:MW:R"
    MANUAL_LOCAL = "SA:MP:L"
    MANUAL_REMOTE = "SA:MP:R"
    EXERCISE_LOCAL = "E::L"
    EXERCISE_REMOTE = "E::R"


_BY_NAME: dict[str, StrEnum] = {each.name: each for each in (*psc.State, *State)}
_LOCAL = {cause: _BY_NAME[f"{cause.name}_LOCAL"] for cause in Cause}
_REMOTE = {cause: _BY_NAME[f"{cause.name}_REMOTE"] for cause in Cause}
_NORMAL, _WTR, _DNR = psc.State.NORMAL, psc.State.WAIT_TO_RESTORE, psc.State.DO_NOT_REVERT

_PRIORITIES = {
    Cause.EXERCISE: 1,
    **dict.fromkeys((Cause.MANUAL, Cause.MANUAL_TO_WORKING), 2),
    **dict.fromkeys(DEGRADES, 3),
    Cause.WORKING_FAILED: 4,
    Cause.FORCED: 5,
    Cause.PROTECTION_FAILED: 6,
    Cause.LOCKOUT: 7,
}
_WORKING_DEFECTS = Cause.WORKING_FAILED, Cause.WORKING_DEGRADED
_PROTECTING_FAR_END = {_REMOTE[cause] for cause in _WORKING_DEFECTS}
_MAY_FOLLOW = {
    Request.WTR: {_NORMAL, _DNR, *_PROTECTING_FAR_END},
    Request.DNR: {_NORMAL, *_PROTECTING_FAR_END}
    | {_REMOTE[cause] for cause in (Cause.FORCED, Cause.MANUAL, Cause.EXERCISE)},
}


class Machine(psc.Machine):
    capabilities = CAPABILITIES
    commands = (*psc.Machine.commands, Cause.MANUAL_TO_WORKING, Cause.EXERCISE)

    def __init__(
        self,
        wait_to_restore_s: float,
        revertive: bool = True,
        protection_type: ProtectionType = ProtectionType.BIDIRECTIONAL_SELECTOR,
    ) -> None:
        super().__init__(wait_to_restore_s, revertive, protection_type)
        self._first_degrade: Cause | None = None
        self._degrade_prevails = False
        """Whether our SD outranks a far end's that comes at the same time, for the other path."""
        self._has_heard = False

    @property
    def revertive(self) -> bool:
        """The ends interwork even if only one of them reverts (7271 s12)."""
        return self._revertive

    @property
    def can_clear(self) -> bool:
        return self.state is _WTR

    def highest(self, *causes: Cause | None) -> Cause | None:
        """Of causes with equal priority, the first wins."""
        return max(filter(None, causes), key=_PRIORITIES.__getitem__, default=None)

    def order(self, command: Cause, now_s: float) -> bool:
        obeyed = next((cause for cause, state in _REMOTE.items() if state is self.state), None)
        standing = self.highest(self.command, self._defect, self.remote, obeyed, command)
        is_waiting = self.state is _WTR or (self.received and self.received.request is Request.WTR)
        if standing is not command or (command is Cause.EXERCISE and is_waiting):
            return False
        self.command = command
        self._evaluate(now_s)
        return True

    def clear(self, now_s: float) -> None:
        self.command = None
        if self.state is _WTR:
            self._enter(_WTR, path=1)  # (4)
        elif self.state in (_LOCAL[cause] for cause in self.commands):
            keeps_path = self.state is State.EXERCISE_LOCAL or not self._revertive  # (1), (3), (5)
            self._suppose(_DNR if self.message.path and keeps_path else _NORMAL, now_s)
        self._settle(now_s)

    def signal(self, defect: Cause, failed: bool, now_s: float) -> None:
        if failed == (defect in self.defects):
            return
        self.defects ^= {defect}
        if self._first_degrade not in self.defects:
            self._first_degrade = next((each for each in DEGRADES if each in self.defects), None)
        if failed or self.state is not _LOCAL[defect]:
            self._evaluate(now_s)
            return
        if defect is Cause.PROTECTION_FAILED:
            self.received = None  # 8234 s4.3
        is_quiet = not self.received or self.received.request is Request.NR
        if defect in _WORKING_DEFECTS and is_quiet and not self._defect:
            self._begin_recovery(now_s)  # (2)
            self._settle(now_s)
        else:
            self._suppose(_NORMAL, now_s)  # (1), (2)

    def receive(self, message: Message, now_s: float) -> None:
        is_first, self._has_heard = not self._has_heard, True
        if not self._accept(message, self._type is not message.protection_type):
            return
        if is_first and self.remote is Cause.EXERCISE and self.state is _NORMAL:
            self._enter(_DNR if message.path else _NORMAL, path=message.path)  # 8234 s4.1
        if self.remote is Cause.MANUAL_TO_WORKING and self.command is Cause.MANUAL:
            self.command = None  # 7271 s10.2.1
        self._evaluate(now_s)

    def advance(self, now_s: float) -> None:
        super().advance(now_s)
        # If each end's SD prevails, which the RFC does not foresee, the working path is taken.
        if self._path_mismatch and self.state is State.WORKING_DEGRADED_LOCAL:
            self._degrade_prevails = False
            self._apply_highest_request()
            super().advance(now_s)

    @property
    def _defect(self) -> Cause | None:
        """The highest local defect. SD counts once the far end has been heard (8234 s4.1)."""
        failures = self.defects.difference(DEGRADES)
        return self.highest(*failures, self._first_degrade if self._has_heard else None)

    def _suppose(self, state: StrEnum, now_s: float) -> None:
        """Weighs all requests again, as if the end were in Normal or in DNR (7271 s11)."""
        self._enter(state, Request.DNR if state is _DNR else Request.NR, path=int(state is _DNR))
        self._evaluate(now_s)

    def _evaluate(self, now_s: float) -> None:
        if not self._apply_highest_request():
            self._follow_far_end(now_s)
        self._settle(now_s)

    def _settle(self, now_s: float) -> None:
        """Traffic takes both paths during any SD, and during the wait that follows (7271 s7.3)."""
        is_degraded = self._first_degrade is not None or self.remote in DEGRADES
        self.duplicates = is_degraded or (self.duplicates and self.state is _WTR)
        self.advance(now_s)

    def _apply_highest_request(self) -> bool:
        defect, remote = self._defect, self.remote
        local = self.highest(self.command, defect)
        highest = self.highest(*((remote, local) if self._yields(local) else (local, remote)))
        if self.command is not highest:
            self.command = None  # 7271 s10.3
        if highest is None or (highest is Cause.EXERCISE and self.state is _WTR):
            return False
        request, fpath = SIGNALS[highest]
        path = self.message.path if highest is Cause.EXERCISE else fpath
        if highest is local:
            if highest in DEGRADES and self.state is not _LOCAL[highest]:
                has_yielded = self.state in (_REMOTE[cause] for cause in DEGRADES)
                self._degrade_prevails = not path if has_yielded else path == self.message.path
            self._enter(_LOCAL[highest], request, fpath, path)
        elif highest is Cause.EXERCISE:
            self._enter(_REMOTE[highest], Request.RR, path=path)
        else:
            self._enter(_REMOTE[highest], *SIGNALS[defect] if defect else (Request.NR, 0), path)
        return True

    def _yields(self, local: Cause | None) -> bool:
        """Returns whether a local SD gives way to the far end's SD of the other path.

        The first to come wins. Of two that come at once, that of the standby path wins, so that
        nothing is switched in vain (7271 s10.2.1). A far end whose Path is not the one that its own
        SD calls for has already given way: (7), (8).
        """
        message, remote = self.received, self.remote
        if not (message and local in DEGRADES and remote in DEGRADES and remote is not local):
            return False
        prevails = self.state is _LOCAL[local] and self._degrade_prevails
        return message.path == message.fpath and not prevails

    def _follow_far_end(self, now_s: float) -> None:
        """Acts on the far end's WTR, DNR, RR or NR, while no request stands."""
        if not (message := self.received):
            return
        state, request = self.state, message.request
        if state in _MAY_FOLLOW.get(request, ()):
            if request is Request.WTR:
                self._enter(_WTR, path=1)  # (9), (13)
            else:
                self._enter(_DNR, Request.DNR, path=1)
        elif request is Request.NR and state in _PROTECTING_FAR_END and message.path:
            self._begin_recovery(now_s)  # (11)
        elif request is Request.NR and (state in _REMOTE.values() or state is _WTR):
            if self.restore_at_s is None:  # (12)
                self._enter(_NORMAL)
        elif state in _REMOTE.values() and state is not State.EXERCISE_REMOTE:
            self._enter(state, path=self.message.path)  # a defect that has cleared is not signalled

"""Why something happened: an enum for programs to test, beside a sentence for people to read."""

from enum import StrEnum
from typing import NamedTuple

from topologies.errors import some


class Reason(StrEnum):
    """The `reason` field of an event. docs/results.md explains each value."""

    # A node has detected a defect, or has been told of one.
    LOSS_OF_CONTINUITY = "loss-of-continuity"
    LOSS_OF_CARRIER = "loss-of-carrier"
    LOSS_OF_SIGNAL = "loss-of-signal"
    MISCONNECTIVITY = "misconnectivity"
    REMOTE_DEFECT = "remote-defect"
    AIS = "ais"
    AIS_CLEARED = "ais-cleared"

    # PSC has had an input.
    SIGNAL_FAIL = "signal-fail"
    SIGNAL_FAIL_CLEARED = "signal-fail-cleared"
    SIGNAL_DEGRADE = "signal-degrade"
    SIGNAL_DEGRADE_CLEARED = "signal-degrade-cleared"
    FAR_END_REQUEST = "far-end-request"
    WAIT_TO_RESTORE_EXPIRED = "wait-to-restore-expired"
    OPERATOR = "operator"
    SHARED_PROTECTION = "shared-protection"

    # A balancer has acted.
    BALANCER = "balancer"
    QUEUE_BUILDUP = "queue-buildup"

    # A controller has acted. A queue balancer also gives CAPACITY_CHANGE.
    CAPACITY_CHANGE = "capacity-change"
    LINK_FAILURE = "link-failure"
    LINK_REPAIR = "link-repair"
    FADE_FORECAST = "fade-forecast"
    COST_CHANGE = "cost-change"
    TRAFFIC_CHANGE = "traffic-change"
    CONVERGENCE = "convergence"
    TIMER = "timer"

    # An alarm has been raised or cleared.
    PSC_MISMATCH = "psc-mismatch"
    CONTROLLER_LOST = "controller-lost"


class Explanation(NamedTuple):
    reason: Reason
    text: str

    def adding(self, detail: str) -> "Explanation":
        return Explanation(self.reason, f"{self.text}; {detail}")


def summarise(changes: list[Explanation]) -> Explanation | None:
    """Joins simultaneous changes. A failure among them gives the reason, or else the first does."""
    if not changes:
        return None
    reasons = [each.reason for each in changes]
    reason = Reason.LINK_FAILURE if Reason.LINK_FAILURE in reasons else reasons[0]
    return Explanation(reason, some([each.text for each in changes], 3))

"""Fills in the typed fields that the first release's results.json lacks.

That release said some things only in words. Its words can no longer change, so they are matched
here, once, as a file is read. Nothing else reads meaning out of a text.
"""

from typing import Any

from routing.reasons import Reason

_OPERATOR_CAUSES = (
    "forced switch by the operator",
    "manual switch by the operator",
    "lockout of protection by the operator",
    "the operator cleared the command",
)


def upgrade_event(event: dict[str, Any]) -> dict[str, Any]:
    """Gives a `reason` to the events whose reason the analysis of a run depends on."""
    if event.get("cause") in _OPERATOR_CAUSES:
        return {"reason": Reason.OPERATOR} | event
    if event.get("state") == "checks stopped":
        return {"reason": Reason.QUEUE_BUILDUP} | event
    return event


def upgrade_path(path: Any) -> Any:
    """Gives `protected` to a path that has a reservation, and therefore counts its packets."""
    if isinstance(path, dict) and path.get("sent_packets") is not None:
        return {"protected": str(path.get("role")).startswith("protected")} | path
    return path

"""1:N protection. RFC 6378 does not define it, so this is Rainfade's own policy on top of 1:1.

Services whose protection LSPs take the same path share it, and one at a time may use it: the most
critical of those that need it. One node arbitrates, by locking out all the other services.
"""

from collections.abc import Iterator, Mapping, Sequence

from agents.protection import ProtectionEnd
from agents.protocols.psc import Cause
from routing.forwarding import Architecture, Role
from routing.reasons import Explanation, Reason


def shared_groups(node: str, ends: Mapping[str, ProtectionEnd]) -> Iterator[list[ProtectionEnd]]:
    """Yields each group whose first service starts at this node, which arbitrates for the group."""
    groups: dict[frozenset[str], list[ProtectionEnd]] = {}
    for end in ends.values():
        if end.config.architecture is Architecture.ONE_TO_N:
            links = frozenset(dlink.link for dlink in end.connection.lsps[Role.PROTECTION].path)
            groups.setdefault(links, []).append(end)
    return (group for group in groups.values() if group[0].service.src == node)


def arbitrate(group: Sequence[ProtectionEnd]) -> None:
    claimants = [end for end in group if _priority(end)]
    holder = max(claimants, key=lambda end: (_priority(end), end.service.criticality), default=None)
    if holder is None:
        for end in group:
            end.request(None, _why("the shared protection path is free"))
        return
    for end in group:
        if end is not holder:
            end.request(
                Cause.LOCKOUT, _why(f"the shared protection path goes to {holder.service.name}")
            )
    holder.request(
        None, _why("it is the most critical service that needs the shared protection path")
    )


def _why(text: str) -> Explanation:
    return Explanation(Reason.SHARED_PROTECTION, text)


def _priority(end: ProtectionEnd) -> int:
    """Returns the priority of a service's claim to the shared path, or 0 if it has no claim.

    An end that is locked out still knows of its own signal fail, and still receives the far end's.
    """
    standing = {end.operator_command, end.psc.remote, *end.psc.defects}
    if Cause.LOCKOUT in standing:
        return 0
    if Cause.FORCED in standing:
        return 3
    if Cause.WORKING_FAILED in standing:
        return 2
    return int(end.role is Role.PROTECTION)

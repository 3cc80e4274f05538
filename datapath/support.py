"""What each datapath can forward. A lab checks a planned state against this before it is built."""

from collections.abc import Iterator
from typing import NamedTuple

from datapath.kinds import Kind
from routing.forwarding import (
    AisProtected,
    Engineered,
    Fixed,
    ForwardingState,
    Hashed,
    IpTransport,
    LinkBfd,
    LspTransport,
    Metered,
    OneWayLspTransport,
    Protected,
    Pseudowire,
    ReservedLspTransport,
    Selection,
    Transport,
    Tunnel,
)
from routing.forwarding.igp import Igp
from topologies.errors import BadInput, some

Variant = type[Transport | Selection | Pseudowire | Tunnel | LinkBfd | Igp]

_MPLS_LABELS = 2**20


class Support(NamedTuple):
    title: str
    variants: frozenset[Variant]
    """A subclass is not supported along with its base, so a new variant starts out refused."""


_EVERYWHERE = frozenset[Variant]({LspTransport, IpTransport, Fixed, Protected, Hashed})

SUPPORT = {
    Kind.KERNEL: Support(
        "kernel",
        _EVERYWHERE
        | {OneWayLspTransport, ReservedLspTransport, Pseudowire, Tunnel, LinkBfd, Igp}
        | {AisProtected, Engineered, Metered},
    ),
    Kind.OPENFLOW: Support("OpenFlow", _EVERYWHERE),
}


def require_support(kind: Kind, state: ForwardingState, scheme: str) -> None:
    """Raises BadInput if the datapath cannot forward the state that the named scheme planned."""
    used = list(_variants(state))
    for variant, _ in used:
        if variant in SUPPORT[kind].variants:
            continue
        services = [service for each, service in used if each is variant and service]
        subject = f"the `vlan` of {some(services)}" if services else scheme
        if variant is Tunnel:
            subject = "`monitoring: per-tunnel`"
        able = [other for other, support in SUPPORT.items() if variant in support.variants]
        raise BadInput(
            f"{subject} needs {variant.requirement}, which the {SUPPORT[kind].title} datapath lacks"
            + (f"; use --datapath {able[0]}" if able else "")
        )
    if any(span.stop > _MPLS_LABELS for span in state.label_spans.values()):
        raise BadInput(f"{scheme} would need more labels than MPLS has; use fewer services")


def _variants(state: ForwardingState) -> Iterator[tuple[Variant, str | None]]:
    """Yields each variant in use, with the service that asks for it, or None if the scheme does."""
    for name, connection in state.connections.items():
        yield type(connection.transport), None
        yield type(connection.selection), None
        if isinstance(connection.transport, LspTransport) and connection.transport.pseudowire:
            yield Pseudowire, name
    if state.tunnels:
        yield Tunnel, None
    for shared in (state.igp, state.link_bfd):
        if shared:
            yield type(shared), None

"""MPLS-TP linear protection (RFC 6378): a working and a protection LSP for each service."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Self

from pydantic import Field, model_validator

from routing.forwarding import Architecture, ForwardingState, Protection, Role
from routing.labels import Labels
from routing.paths import PathFinder
from routing.risks import risk_note
from routing.schemes import Scheme
from topologies import units
from topologies.network import Network, Path, nodes_of
from topologies.options import Choice, Options, Time, between, wrong
from traffic.services import Service

_DEFAULT = Protection()


class Bfd(Options):
    """Continuity checks."""

    interval: Annotated[Time, between(units.TIME, "1ms", "10s")] = _DEFAULT.interval_s
    """The time between checks."""
    multiplier: int = Field(default=_DEFAULT.multiplier, ge=2, le=255)
    """How many intervals of silence mean a failure."""

    def timers(self) -> Protection:
        return Protection(interval_s=self.interval, multiplier=self.multiplier)


class Psc(Options):
    """The cadence of PSC messages."""

    rapid: Annotated[Time, between(units.TIME, "1ms", "20ms")] = _DEFAULT.psc_rapid_s
    """The time between the three copies of a new message."""
    repeat: Annotated[Time, between(units.TIME, "100ms", "20s")] = _DEFAULT.psc_repeat_s
    """The time between later copies."""


class LinearProtection(Scheme):
    """MPLS-TP linear protection: BFD watches two LSPs, and PSC switches between them."""

    architecture: Architecture = Architecture.ONE_TO_ONE
    """1:1 sends on one LSP and 1+1 on both. Under 1:N, services share a protection path."""
    balancer: Choice | None = None
    """What moves services off a fading link: `measured` under 1:1, and otherwise `none`."""
    bfd: Bfd = Bfd()
    psc: Psc = Psc()
    revertive: bool = _DEFAULT.revertive
    """Whether traffic returns to a repaired working path."""
    wait_to_restore: Time = _DEFAULT.wait_to_restore_s
    """How long the working path must be sound before traffic returns."""
    hold_off: Annotated[Time, between(units.TIME, "0s", "10s")] = _DEFAULT.hold_off_s
    """How long a failure of the path in use must last before it causes a switch."""
    damping: Time = _DEFAULT.damping_s
    """How long a rise in capacity or a repair must last before it is believed."""

    @model_validator(mode="after")
    def _balance_only_one_to_one(self) -> Self:
        balanced = self.balancer and self.balancer.name != "none"
        if balanced and self.architecture is not Architecture.ONE_TO_ONE:
            raise wrong(f"only 1:1 can be balanced, not {self.architecture}", "balancer")
        return self

    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        protection = Protection(
            architecture=self.architecture,
            interval_s=self.bfd.interval,
            multiplier=self.bfd.multiplier,
            revertive=self.revertive,
            wait_to_restore_s=self.wait_to_restore,
            hold_off_s=self.hold_off,
            damping_s=self.damping,
            psc_rapid_s=self.psc.rapid,
            psc_repeat_s=self.psc.repeat,
        )
        state = connect_pairs(network, services, Labels(network), protection)
        default = Choice(name="measured") if self.architecture is Architecture.ONE_TO_ONE else None
        return replace(state, balancer=self.balancer or default)


def connect_pairs(
    network: Network, services: Sequence[Service], labels: Labels, protection: Protection | None
) -> ForwardingState:
    """Gives each service a working and a protection LSP, or one LSP and a note."""
    finder = PathFinder(network)
    pair, avoiding = cache(finder.disjoint_pair), cache(finder.avoiding)
    connections = {}
    notes: list[str] = []
    for service in services:
        working, standby = service.working, service.protection
        if working:
            standby = standby or avoiding(working)
        elif standby:
            working = avoiding(standby)
        else:
            working, standby = pair(service.src, service.dst) or (None, None)
        if working and standby:
            paths: dict[str, Path] = {Role.WORKING: working, Role.PROTECTION: standby}
            connections[service.name] = labels.connect(service, paths, protection)
            notes += _shared_fate(service, working, standby)
            notes += risk_note(network, service.name, paths.values())
        else:
            only = working or standby or finder.shortest(service.src, service.dst)
            assert only
            connections[service.name] = labels.connect(service, {Role.WORKING: only})
            notes.append(_unprotected(service))
    return ForwardingState(connections, notes=tuple(notes))


def _unprotected(service: Service) -> str:
    if service.working or service.protection:
        return f"{service.name} is unprotected: no path is disjoint from the one given"
    return (
        f"{service.name} is unprotected: "
        f"no pair of disjoint paths joins {service.src} and {service.dst}"
    )


def _shared_fate(service: Service, working: Path, standby: Path) -> Iterator[str]:
    links = {dlink.link for dlink in working} & {dlink.link for dlink in standby}
    nodes = set(nodes_of(working)[1:-1]) & set(nodes_of(standby))
    if links or nodes:
        kind, shared = ("link", links) if links else ("node", nodes)
        yield f"both paths of {service.name} use {kind} {', '.join(sorted(shared))}"

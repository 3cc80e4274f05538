"""MPLS-TP linear protection (RFC 6378): a working and a protection LSP for each service."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Self

from pydantic import model_validator

from routing.bfd_options import Bfd
from routing.forwarding import Architecture, ForwardingState, Protected
from routing.labels import Labels
from routing.protection_pairs import connect_pairs
from routing.schemes import Scheme
from topologies import units
from topologies.network import Network
from topologies.options import Choice, Options, Time, between, wrong
from traffic.services import Service

_DEFAULT = Protected()


class Psc(Options):
    """The timers of Protection State Coordination (PSC) messages."""

    rapid: Annotated[Time, between(units.TIME, "1ms", "20ms")] = _DEFAULT.psc_rapid_s
    """The time between the three copies of a new message."""
    repeat: Annotated[Time, between(units.TIME, "100ms", "20s")] = _DEFAULT.psc_repeat_s
    """The time between later copies."""


class LinearProtection(Scheme):
    """MPLS-TP linear protection: BFD monitors two LSPs, and PSC switches between them."""

    architecture: Architecture = Architecture.ONE_TO_ONE
    """1:1 sends on one LSP and 1+1 on both. Under 1:N, services share a protection path."""
    balancer: Choice | None = None
    """Moves services off a fading link. The default is `measured` under 1:1, and else `none`."""
    bfd: Bfd = Bfd()
    psc: Psc = Psc()
    revertive: bool = _DEFAULT.revertive
    """Whether traffic returns to a repaired working path."""
    wait_to_restore: Time = _DEFAULT.wait_to_restore_s
    """How long the working path must be free of faults before traffic returns."""
    hold_off: Annotated[Time, between(units.TIME, "0s", "10s")] = _DEFAULT.hold_off_s
    """How long a failure of the path in use must last before it causes a switch."""
    damping: Time = _DEFAULT.damping_s
    """How long a rise in capacity or a repair must last before it counts."""

    @model_validator(mode="after")
    def _balance_only_one_to_one(self) -> Self:
        balanced = self.balancer and self.balancer.name != "none"
        if balanced and self.architecture is not Architecture.ONE_TO_ONE:
            raise wrong(f"only 1:1 can be balanced, not {self.architecture}", "balancer")
        return self

    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        protection = Protected(
            architecture=self.architecture,
            bfd=self.bfd.timers(),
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

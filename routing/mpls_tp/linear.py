"""MPLS-TP linear protection (RFC 6378, 7271): a working and a protection LSP for each service."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Annotated, Self

from pydantic import model_validator

from routing.bfd_options import Bfd
from routing.forwarding import Architecture, ForwardingState, Protected
from routing.forwarding.selections import Mode
from routing.labels import Labels
from routing.protection_pairs import connect_pairs
from routing.schemes import Scheme
from topologies import units
from topologies.network import Network
from topologies.options import Choice, Options, Share, Time, between, wrong
from traffic.services import Service

_DEFAULT = Protected()
_SIGNAL_DEGRADE = "signal-degrade"


class Monitoring(StrEnum):
    PER_LSP = "per-lsp"
    PER_TUNNEL = "per-tunnel"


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
    mode: Mode = Mode.PSC
    """`aps` is the APS mode of RFC 7271, which has signal degrade and two more commands."""
    degrade_below: Share = _DEFAULT.degrade_below
    """A link raises signal degrade below this share of its clear-sky capacity: 50% by default."""
    balancer: Choice | None = None
    """Moves services off a fading link.

    The default is `signal-degrade` in APS mode, and otherwise `measured` under 1:1.
    """
    monitoring: Monitoring = Monitoring.PER_LSP
    """Under `per-tunnel`, services that share both paths share a pair of tunnels and their BFD."""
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
    def _options_agree(self) -> Self:
        name = self._balancer.name if self._balancer else "none"
        degrades, given = name == _SIGNAL_DEGRADE, self.model_fields_set
        if (
            name not in ("none", _SIGNAL_DEGRADE)
            and self.architecture is not Architecture.ONE_TO_ONE
        ):
            raise wrong(f"only 1:1 can be balanced, not {self.architecture}", "balancer")
        if (degrades or self.mode is Mode.APS) and self.architecture is Architecture.ONE_TO_N:
            raise wrong("APS mode has only 1:1 and 1+1", "architecture")
        if degrades and self.mode is Mode.PSC and "mode" in given:
            raise wrong("only APS mode has signal degrade", "balancer")
        if "degrade_below" in given and not degrades:
            cause = f"this needs `mode: aps`, with no balancer but {_SIGNAL_DEGRADE}"
            raise wrong(cause, "degrade_below")
        return self

    @property
    def _balancer(self) -> Choice | None:
        if self.balancer or self.mode is Mode.APS:
            return self.balancer or Choice(name=_SIGNAL_DEGRADE)
        return Choice(name="measured") if self.architecture is Architecture.ONE_TO_ONE else None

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
            mode=self.mode,
            degrade_below=self.degrade_below,
        )
        tunnelled = self.monitoring is Monitoring.PER_TUNNEL
        state = connect_pairs(network, services, Labels(network), protection, tunnelled)
        notes = state.notes
        if self.mode is Mode.APS and self.balancer and self.balancer.name != _SIGNAL_DEGRADE:
            notes += (f"with the balancer {self.balancer.name}, nothing raises signal degrade",)
        return replace(state, balancer=self._balancer, notes=notes)

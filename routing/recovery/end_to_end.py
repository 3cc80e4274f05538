"""Recovery at the ends of an LSP, once a report of the fault has reached them along it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from routing.bfd_options import Bfd
from routing.control import Controller, Decision
from routing.forwarding import AisProtected, ForwardingState
from routing.labels import Labels
from routing.notifications import AisNotification, Notification
from routing.protection_pairs import connect_pairs
from routing.reasons import Explanation, Reason
from routing.recovery.signaller import Signaller
from routing.schemes import ControlledScheme, Scheme
from topologies.network import Network, Path
from topologies.options import Time
from traffic.services import Service


class PathProtection(Scheme):
    """A disjoint LSP stands by, and each end turns to it when it is told of a fault."""

    bfd: Bfd = Bfd()

    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        labels = Labels(network)
        state = connect_pairs(network, services, labels, AisProtected())
        return replace(state, link_bfd=labels.link_bfd(self.bfd.timers(), sends_ais=True))


class Restoration(ControlledScheme):
    """Nothing stands by: told of a fault, the head end computes a new LSP and signals it."""

    bfd: Bfd = Bfd()
    signalling: Time = 0.01
    """For a Path message to pass each node, and again for a Resv."""
    cspf: bool = True
    """Whether LSPs take the shortest path that has room for their rate."""
    reaction: Time = 2.0
    """How long a repair must last before LSPs return to it."""

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        return _Restorer(network, services, self)


class _Restorer(Signaller):
    def __init__(self, network: Network, services: Sequence[Service], options: Restoration) -> None:
        super().__init__(network, services, options.reaction, options.cspf)
        self._signalling_s, self._reaction_s = options.signalling, options.reaction
        self._with_ais: dict[str, None] = {}
        self._signalled: dict[str, tuple[float, Path]] = {}
        self._failed: set[str] = set()
        self._return_s = math.inf
        self._provision(self._best_paths(self._costs), options.bfd, sends_ais=True, spare=0)

    def handle(self, notification: Notification, now_s: float) -> None:
        super().handle(notification, now_s)
        if (
            isinstance(notification, AisNotification)
            and notification.service not in self._signalled
        ):
            self._with_ais[notification.service] = None

    def decide(self, now_s: float) -> list[Decision]:
        """The links that have failed are known at once, but only a report moves an LSP off one."""
        links, decisions = self.links, list[Decision]()
        why = links.converge(now_s)
        failed = {dlink.link for dlink, bps in links.capacity_bps.items() if not bps}
        if self._failed - failed:  # however briefly it failed, some LSP may have left it
            self._return_s = now_s + self._reaction_s
        self._failed = failed
        if now_s >= self._return_s:
            self._return_s = math.inf
            why = why or Explanation(Reason.LINK_REPAIR, "a link has been repaired")
        costs = self._finder.without(links.weigh(self._finder, self._costs), failed)
        if self._with_ais:
            for name, path in self._best_paths(costs, self._with_ais).items():
                self._signalled[name] = now_s + 2 * len(path) * self._signalling_s, path
            self._with_ais = {}
        due = {name: path for name, (at_s, path) in self._signalled.items() if at_s <= now_s}
        self._signalled = {n: each for n, each in self._signalled.items() if n not in due}
        times_s = (self._return_s, *(at_s for at_s, _ in self._signalled.values()))
        self._timer_s = min(filter(math.isfinite, times_s), default=None)
        decisions += self._move(due, Explanation(Reason.AIS, "its head end received AIS"))
        if why:
            sound = {
                name
                for name in self.services.keys() - self._signalled.keys() - due.keys()
                if failed.isdisjoint(dlink.link for dlink in self._lsp(name).path)
            }
            decisions += self._move(self._best_paths(costs, sound), why)
        return decisions

    def _move(self, paths: dict[str, Path], why: Explanation) -> list[Decision]:
        moving = (name for name, path in paths.items() if path != self._lsp(name).path)
        return self._install((self._moved(name, paths[name]), why) for name in moving)

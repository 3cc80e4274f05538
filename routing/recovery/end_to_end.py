"""Recovery at the ends of an LSP, once a report of the fault has reached them along it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from routing.control import AisNotification, Controller, Decision, Notification
from routing.forwarding import ForwardingState, Lsp, Supervision
from routing.labels import Labels
from routing.mpls_tp.linear import Bfd, connect_pairs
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
        state = connect_pairs(network, services, labels, protection=None)
        probes = {name: labels.probe(link) for name, link in network.links.items()}
        return replace(state, supervision=Supervision(self.bfd.timers(), probes, reports=True))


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
        self._reported: dict[str, None] = {}
        self._signalled: dict[str, tuple[float, Path]] = {}
        self._failed: set[str] = set()
        self._return_s = math.inf
        self._begin(self._best_paths(self._costs), options.bfd.timers(), reports=True, spare=0)

    def handle(self, notification: Notification, now_s: float) -> None:
        super().handle(notification, now_s)
        if (
            isinstance(notification, AisNotification)
            and notification.service not in self._signalled
        ):
            self._reported[notification.service] = None

    def decide(self, now_s: float) -> list[Decision]:
        """The links that have failed are known at once, but only a report moves an LSP off one."""
        links, decisions = self.links, list[Decision]()
        why = links.converge(now_s)
        failed = {dlink.link for dlink, bps in links.capacity_bps.items() if not bps}
        if self._failed - failed:  # however briefly it failed, some LSP may have left it
            self._return_s = now_s + self._reaction_s
        self._failed = failed
        if now_s >= self._return_s:
            self._return_s, why = math.inf, why or "a link has been repaired"
        costs = self._graph.without(links.weigh(self._graph, self._costs), failed)
        if self._reported:
            for name, path in self._best_paths(costs, self._reported).items():
                self._signalled[name] = now_s + 2 * len(path) * self._signalling_s, path
            self._reported = {}
        due = {name: path for name, (at_s, path) in self._signalled.items() if at_s <= now_s}
        self._signalled = {n: each for n, each in self._signalled.items() if n not in due}
        times_s = (self._return_s, *(at_s for at_s, _ in self._signalled.values()))
        self._timer_s = min(filter(math.isfinite, times_s), default=None)
        decisions += self._install(self._moved(due), "its head end was told of a fault")
        if why:
            sound = {
                name
                for name in self.services.keys() - self._signalled.keys() - due.keys()
                if failed.isdisjoint(dlink.link for dlink in self._lsp(name).path)
            }
            decisions += self._install(self._moved(self._best_paths(costs, sound)), why)
        return decisions

    def _moved(self, paths: dict[str, Path]) -> list[Lsp]:
        olds = (self._lsp(name) for name, path in paths.items() if path != self._lsp(name).path)
        return [self._labels.signal(old.id, paths[old.id.service]) for old in olds]

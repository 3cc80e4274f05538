"""A scenario's services as flows in the fluid, and the meters at their ends."""

import numpy as np

from routing.forwarding import LspId, Role
from testbed.results.recording import LinkLoss, Sample
from testbed.scenario.scenario import Scenario
from testbed.simulator.fluid import Flow, Fluid
from topologies.network import Hop
from traffic.meters import Outage, Reading
from traffic.services import Sender, Service

_USUAL_FRAME_BITS = 1418 * 8


class Traffic:
    def __init__(self, scenario: Scenario) -> None:
        network, state = scenario.network, scenario.state
        self._network = network
        self._state = state
        self.services = {service.name: service for service in scenario.services}
        self.hops = {hop: i for i, hop in enumerate(network.hops)}
        self.flows = {lsp.id: i for i, lsp in enumerate(state.lsps())}
        self._places = {
            (lsp.id, hop): (self.flows[lsp.id], k)
            for lsp in state.lsps()
            for k, hop in enumerate(lsp.path)
        }
        self._frame_bits = {
            name: 8 * (service.packet_bytes + state.connections[name].overhead_bytes)
            for name, service in self.services.items()
        }
        self.frame_bps = {name: self._frame_bps(service) for name, service in self.services.items()}
        self.oam_bps = {hop: state.checks_bps(hop) for hop in network.hops}
        self._hop_frame_bits = {hop: self._mean_frame_bits(hop) for hop in network.hops}

        classes = sorted({each.traffic_class for each in state.connections.values()}, reverse=True)
        links = [network.links[hop.link] for hop in network.hops]
        self.fluid = Fluid(
            [
                Flow(
                    [self.hops[hop] for hop in lsp.path],
                    classes.index(state.connections[lsp.id.service].traffic_class),
                )
                for lsp in state.lsps()
            ],
            np.array(
                [
                    link.queue.limit
                    * (8 if link.queue.unit == "bytes" else self._hop_frame_bits[hop])
                    for hop, link in zip(network.hops, links, strict=True)
                ],
                float,
            ),
            np.array([link.delay_s for link in links]),
        )
        self.stale = True
        """Whether the fluid's inputs have changed in a way that matters since it was solved."""
        for hop, link in zip(network.hops, links, strict=True):
            self.set_rate(hop, link.capacity_bps)
            self.set_passing(hop, True)
        for name, service in self.services.items():
            self.select(name, service.src, Role.WORKING)
            self.select(name, service.dst, Role.WORKING)

        self._names = list(self.services)
        self._owners = np.array(
            [i for i, name in enumerate(self._names) for _ in state.connections[name].lsps], int
        )
        self._silent = np.zeros(len(self._names), bool)
        self._silent_since_s: dict[str, float] = {}
        self._outages: dict[str, list[Outage]] = {name: [] for name in self._names}

    def _frame_bps(self, service: Service) -> float:
        """TCP with no rate offers what its working path has under a clear sky."""
        if service.sender is Sender.NONE:
            return 0.0
        if service.rate_bps:
            return service.rate_bps * self._frame_bits[service.name] / (8 * service.packet_bytes)
        path = self._state.connections[service.name].lsps[Role.WORKING].path
        return min(
            self._network.links[hop.link].capacity_bps - self._state.checks_bps(hop) for hop in path
        )

    def _mean_frame_bits(self, hop: Hop) -> float:
        names = [lsp.id.service for lsp in self._state.lsps_over.get(hop, []) if hop in lsp.path]
        frames = sum(self.frame_bps[name] / self._frame_bits[name] for name in names)
        return sum(self.frame_bps[name] for name in names) / frames if frames else _USUAL_FRAME_BITS

    def set_rate(self, hop: Hop, rate_bps: float) -> None:
        i, fluid = self.hops[hop], self.fluid
        before_bps, fluid.room_bps[i] = fluid.room_bps[i], max(rate_bps - self.oam_bps[hop], 0)
        roomy = fluid.inflow_bps[i].sum() <= min(before_bps, fluid.room_bps[i])
        self.stale |= not roomy or bool(fluid.backlog_bits[i].any())

    def set_passing(self, hop: Hop, passing: bool) -> None:
        i = self.hops[hop]
        self.fluid.air[i] = passing * (1 - self._network.links[hop.link].loss)
        self.stale |= bool(self.fluid.inflow_bps[i].any() or self.fluid.backlog_bits[i].any())

    def select(self, service: str, node: str, role: Role) -> None:
        connection, fluid = self._state.connections[service], self.fluid
        protection = connection.protection
        for lsp in connection.lsps.values():
            flow, chosen = self.flows[lsp.id], lsp.id.role is role
            if node == connection.ends[0]:
                fluid.offered_bps[flow] = (
                    self.frame_bps[service] if chosen or connection.bridges_both else 0
                )
            elif not (protection and protection.merging):
                if fluid.accepted[flow] and not chosen:
                    fluid.discard_queued(flow)
                fluid.accepted[flow] = chosen
        self.stale = True

    def lsp_bps(self, lsp: LspId, hop: Hop) -> float:
        place = self._places.get((lsp, hop))
        return float(self.fluid.loads_bps[place]) if place else 0.0

    def queue(self, hop: Hop) -> tuple[float, float]:
        """Bytes waiting, and packets dropped so far."""
        i = self.hops[hop]
        return float(self.fluid.backlog_bits[i].sum() / 8), float(
            self.fluid.dropped_bits[i].sum() / self._hop_frame_bits[hop]
        )

    def is_queueing(self, hop: Hop) -> bool:
        i = self.hops[hop]
        return bool(self.fluid.growth_bps[i].any() or self.fluid.backlog_bits[i].any())

    def solve(self, now_s: float) -> None:
        self.fluid.solve()
        self.stale = False
        heard = np.bincount(
            self._owners, self.fluid.flowing * self.fluid.accepted, len(self._names)
        )
        silent = heard == 0
        for i in np.flatnonzero(silent != self._silent).tolist():
            name = self._names[i]
            if silent[i]:
                self._silent_since_s[name] = now_s
            else:
                self._outages[name] += self._outage(name, now_s)
                del self._silent_since_s[name]
        self._silent = silent

    def _outage(self, name: str, now_s: float) -> list[Outage]:
        since_s = self._silent_since_s.get(name, now_s)
        lost = round((now_s - since_s) * self.frame_bps[name] / self._frame_bits[name])
        return [Outage(since_s, now_s - since_s, lost)] if lost else []

    def outages(self, now_s: float) -> dict[str, list[Outage]]:
        return {name: ended + self._outage(name, now_s) for name, ended in self._outages.items()}

    def sample(self, now_s: float, outages: dict[str, list[Outage]] | None = None) -> Sample:
        """Gaps are given only with the `outages`."""
        fluid, readings, paths = self.fluid, {}, {}
        delivered, delays = (
            np.bincount(self._owners, each, len(self._names)).tolist()
            for each in (fluid.delivered_bits, fluid.delay_bit_s)
        )
        longest = np.zeros(len(self._names))
        np.maximum.at(longest, self._owners, fluid.longest_delay_s)
        for i, (name, service) in enumerate(self.services.items()):
            frame_bits, size = self._frame_bits[name], service.packet_bytes
            sent = self.frame_bps[name] * now_s / frame_bits
            received = min(delivered[i] / frame_bits, sent)
            gap_s = None
            if outages and sent:
                gap_s = max((each.length_s for each in outages[name]), default=0) + now_s / sent
            lost = round(sent - received)
            readings[name] = Reading(
                sent_packets=round(sent),
                received_packets=round(sent) - lost,
                sent_bytes=round(sent * size),
                received_bytes=round(received * size),
                total_delay_s=delays[i] / frame_bits,
                longest_delay_s=float(longest[i]),
                longest_gap_s=gap_s,
            )
        for lsp, bits in zip(self.flows, fluid.arrived_bits.tolist(), strict=True):
            paths[lsp] = round(
                bits / self._frame_bits[lsp.service] * self.services[lsp.service].packet_bytes
            )
        carried = zip(self.hops, fluid.carried_bits.tolist(), strict=False)
        return Sample(now_s, readings, paths, {hop: round(bits / 8) for hop, bits in carried})

    def losses(self) -> dict[Hop, LinkLoss]:
        return {
            hop: LinkLoss(
                round(self.queue(hop)[1]),
                round(self.fluid.lost_bits[i] / self._hop_frame_bits[hop]),
            )
            for hop, i in self.hops.items()
        }

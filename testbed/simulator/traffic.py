"""A scenario's services as flows in the fluid, and the meters at their ends."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from routing.forwarding import ForwardingState, LspId, Role
from routing.groups import Way, ways
from routing.walk import EVENLY, MOST_HOPS
from testbed.results.recording import LinkLoss, LossTimes, Sample
from testbed.scenario.scenario import Scenario
from testbed.simulator.fluid import Flow, Fluid
from testbed.simulator.losses import LossClock
from topologies.network import Hop, Path
from traffic.meters import Outage, Reading
from traffic.services import Sender, Service, Turn

_USUAL_FRAME_BITS = 1418 * 8


class Traffic:
    def __init__(self, scenario: Scenario) -> None:
        network, state = scenario.network, scenario.state
        self._network = network
        self.state = state
        self.services = {service.name: service for service in scenario.services}
        self.hops = {hop: i for i, hop in enumerate(network.hops)}
        self._frame_bits = {
            name: 8 * (service.packet_bytes + state.connections[name].overhead_bytes)
            for name, service in self.services.items()
        }
        self._full_bps = {name: self._frame_bps(each) for name, each in self.services.items()}
        self.frame_bps = {
            name: bps * self.services[name].starts_at_once for name, bps in self._full_bps.items()
        }
        """What each service offers now."""
        self._sent_bits = dict.fromkeys(self.services, (0.0, 0.0))
        """When each last changed its rate, and what it had sent by then."""
        self._calling = {name: set[int]() for name, each in self.services.items() if each.calls}
        self.oam_bps = {hop: state.checks_bps(hop) for hop in network.hops}
        self._hop_frame_bits = self._mean_frame_bits()

        classes = {
            LspId(name, role): connection.class_of(role, connection.ends[0])
            for name, connection in state.connections.items()
            for role in connection.roles
        }
        ranked = sorted(set(classes.values()), reverse=True)
        self._ranks = {role: ranked.index(each) for role, each in classes.items()}
        links = [network.links[hop.link] for hop in network.hops]
        limits_bits = [
            link.queue.limit * (8 if link.queue.unit == "bytes" else self._hop_frame_bits[hop])
            for hop, link in zip(network.hops, links, strict=True)
        ]
        lsps = list(state.lsps())
        self.fluid = Fluid(
            [self._flow(lsp.id, lsp.path) for lsp in lsps],
            np.array(limits_bits, float),
            np.array([link.delay_s for link in links]),
        )
        self._flows = {(lsp.id, lsp.path, True): i for i, lsp in enumerate(lsps)}
        """Every way that has been taken: its role, its path, and whether it delivers."""
        self._places = {
            (lsp.id, hop): (i, k) for i, lsp in enumerate(lsps) for k, hop in enumerate(lsp.path)
        }
        self._shares: dict[str, dict[int, float]] = {name: {} for name in self.services}
        self._names = list(self.services)
        self._roles = list(classes)
        self._repairing: set[Hop] = set()
        self._stranded: set[str] = set()
        """The services of which some flows have no route."""
        self._loss_clock = LossClock(len(self._names))
        self._doubled: dict[Hop, set[str]] = {}
        """The services that each hop carries beside a twin."""
        self._number_flows()
        self.stale = True
        """Whether the fluid's inputs have changed in a way that matters since it was solved."""
        for hop, link in zip(network.hops, links, strict=True):
            self.set_rate(hop, link.capacity_bps)
            self.set_passing(hop, True)
        self._place(self._names)
        for lsp in lsps:
            for hop in (*lsp.twins, *lsp.twins.values()):
                self._doubled.setdefault(hop, set()).add(lsp.id.service)
        for name, connection in state.connections.items():
            if connection.protection:
                self.select(name, connection.ends[1], Role.WORKING)

        self._silent = np.zeros(len(self._names), bool)
        self._silent_since: dict[str, tuple[float, float]] = {}
        """From when, and what the service had sent by then."""
        self._outages: dict[str, list[Outage]] = {name: [] for name in self._names}

    def _frame_bps(self, service: Service) -> float:
        """TCP with no rate offers what its first path has under a clear sky."""
        if service.sender is Sender.NONE:
            return 0.0
        if service.rate_bps:
            return service.frame_bps(self.state.connections[service.name].overhead_bytes)
        return min(
            self._network.links[hop.link].capacity_bps - self.state.checks_bps(hop)
            for hop in next(ways(self.state, service)).path
        )

    def _mean_frame_bits(self) -> dict[Hop, float]:
        bits, frames = dict.fromkeys(self.hops, 0.0), dict.fromkeys(self.hops, 0.0)
        for name, service in self.services.items():
            for hop in {hop for way in ways(self.state, service) for hop in way.path}:
                bits[hop] += self._full_bps[name]
                frames[hop] += self._full_bps[name] / self._frame_bits[name]
        return {hop: bits[hop] / n if n else _USUAL_FRAME_BITS for hop, n in frames.items()}

    def _flow(self, role: LspId, path: Path) -> Flow:
        return Flow([self.hops[hop] for hop in path], self._ranks[role])

    def _number_flows(self) -> None:
        services = {name: i for i, name in enumerate(self._names)}
        roles = {role: i for i, role in enumerate(self._roles)}
        self._owners = np.array([services[role.service] for role, _, _ in self._flows], int)
        self._flow_roles = np.array([roles[role] for role, _, _ in self._flows], int)
        self._delivering = np.array([delivers for _, _, delivers in self._flows], bool)
        self._looping = np.array(
            [not ok and len(path) == MOST_HOPS for _, path, ok in self._flows], bool
        )

    def push(self, state: ForwardingState) -> None:
        old, self.state = self.state, state
        self._place(
            name
            for name, connection in state.connections.items()
            if connection is not old.connections[name] or state.routes is not old.routes
        )

    def _place(self, names: Iterable[str]) -> None:
        """Puts services on the ways that the state gives them."""

        def taken(service: Service) -> Iterable[Way]:
            flows, calling = min(service.flows, EVENLY), self._calling.get(service.name)
            lsps = self.state.connections[service.name].lsps
            self._stranded.discard(service.name)
            for way in ways(self.state, service, flows, calling):
                if way.share and lsps:
                    repaired = way._replace(path=lsps[way.role].repaired(self._repairing))
                    yield from self._both_copies(repaired, lsps[way.role].twins)
                elif way.share:
                    if not way.delivers and len(way.path) < MOST_HOPS:
                        self._stranded.add(service.name)
                    yield from [way] if way.path else []

        new, shares = [], {}
        for name in names:
            shares[name] = by_flow = dict[int, float]()
            for role, path, share, delivers in taken(self.services[name]):
                if (key := (LspId(name, role), path, delivers)) not in self._flows:
                    self._flows[key] = len(self._flows)
                    new.append(self._flow(key[0], path))
                by_flow[self._flows[key]] = share
        if new:
            self.fluid.extend(new)
            self._number_flows()
            self.fluid.accepted *= self._delivering
        for name, by_flow in shares.items():
            self._offer(name, by_flow)

    def _both_copies(self, way: Way, twins: Mapping[Hop, Hop]) -> Iterator[Way]:
        """On each hop the twin that passes more delivers, and the other's copy is only load."""
        passing_bps, path = self.fluid.room_bps * self.fluid.air, []
        for hop in way.path:
            if twin := twins.get(hop):
                if passing_bps[self.hops[twin]] > passing_bps[self.hops[hop]]:
                    hop, twin = twin, hop
                yield way._replace(path=(twin,), delivers=False)
            path.append(hop)
        yield way._replace(path=tuple(path))

    def _offer(self, service: str, shares: dict[int, float]) -> None:
        for flow, share in (dict.fromkeys(self._shares[service], 0.0) | shares).items():
            self.fluid.offered_bps[flow] = share * self.frame_bps[service]
        self._shares[service] = shares
        self.stale = True

    def take_turn(self, turn: Turn) -> None:
        name, service = turn.service, self.services[turn.service]
        self._sent_bits[name] = turn.at_s, self._sent_by(name, turn.at_s)
        share = float(turn.on)
        if service.calls and service.rate_bps and turn.flow is not None:
            (self._calling[name].add if turn.on else self._calling[name].discard)(turn.flow)
            share = len(self._calling[name]) * service.calls.rate_bps / service.rate_bps
        self.frame_bps[name] = share * self._full_bps[name]
        if service.calls and self.state.connections[name].group:
            self._place([name])
        else:
            self._offer(name, self._shares[name])

    def _sent_by(self, service: str, now_s: float) -> float:
        since_s, bits = self._sent_bits[service]
        return bits + self.frame_bps[service] * (now_s - since_s)

    def set_rate(self, hop: Hop, rate_bps: float) -> None:
        i, fluid = self.hops[hop], self.fluid
        before_bps, fluid.room_bps[i] = fluid.room_bps[i], max(rate_bps - self.oam_bps[hop], 0)
        roomy = fluid.inflow_bps[i].sum() <= min(before_bps, fluid.room_bps[i])
        self.stale |= not roomy or bool(fluid.backlog_bits[i].any())
        self._place(self._doubled.get(hop, ()))

    def set_passing(self, hop: Hop, passing: bool) -> None:
        i = self.hops[hop]
        self.fluid.air[i] = passing * (1 - self._network.links[hop.link].loss)
        self.stale |= bool(self.fluid.inflow_bps[i].any() or self.fluid.backlog_bits[i].any())
        self._place(self._doubled.get(hop, ()))

    def set_repairing(self, hop: Hop, repairing: bool) -> None:
        (self._repairing.add if repairing else self._repairing.discard)(hop)
        over = self.state.lsps_over.get(hop, [])
        self._place([lsp.id.service for lsp in over if hop in lsp.bypasses])

    def select(self, service: str, node: str, role: Role) -> None:
        connection, fluid = self.state.connections[service], self.fluid
        flows = {each: self._flows[lsp.id, lsp.path, True] for each, lsp in connection.lsps.items()}
        if node == connection.ends[0] and not connection.bridges_both:
            self._offer(service, {flows[role]: 1})
        elif node == connection.ends[1] and not connection.merges:
            if fluid.accepted[flows[role.other]]:
                fluid.discard_queued(flows[role.other])
            fluid.accepted[[flows[role], flows[role.other]]] = 1, 0
            self.stale = True

    def carried_bps(self) -> dict[Hop, float]:
        return dict(
            zip(self.hops, (self.fluid.sending_bps * self.fluid.air).tolist(), strict=False)
        )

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
        silent = (heard == 0) & np.fromiter(self.frame_bps.values(), bool, len(self._names))
        for i in np.flatnonzero(silent != self._silent).tolist():
            name = self._names[i]
            if silent[i]:
                self._silent_since[name] = now_s, self._sent_by(name, now_s)
            else:
                self._outages[name] += self._outage(name, now_s)
                del self._silent_since[name]
        self._silent = silent
        if self.state.routes:
            offering, severed = self.fluid.offered_bps > 0, self.fluid.severed()
            black_holed, looping = (
                np.bincount(self._owners, offering & flows, len(self._names)) > 0
                for flows in (severed, self._looping & ~severed)
            )
            stranded = [name in self._stranded and self.frame_bps[name] > 0 for name in self._names]
            self._loss_clock.update(now_s, black_holed | np.array(stranded, bool), looping)

    def loss_times(self, now_s: float) -> dict[str, LossTimes]:
        times = self._loss_clock.times(now_s) if self.state.routes else []
        return dict(zip(self._names, times, strict=False))

    def expired(self) -> dict[str, int]:
        bits = np.bincount(self._owners, self.fluid.arrived_bits * self._looping, len(self._names))
        names = self._names if self.state.routes else []
        return {name: round(bits[i] / self._frame_bits[name]) for i, name in enumerate(names)}

    def _outage(self, name: str, now_s: float) -> list[Outage]:
        if name not in self._silent_since:
            return []
        since_s, sent_bits = self._silent_since[name]
        lost = round((self._sent_by(name, now_s) - sent_bits) / self._frame_bits[name])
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
            sent = self._sent_by(name, now_s) / frame_bits
            received = min(delivered[i] / frame_bits, sent)
            gap_s = None
            if outages and sent:
                gap_s = (
                    max((each.length_s for each in outages[name]), default=0)
                    + frame_bits / self._full_bps[name]
                )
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
        arrived = np.bincount(
            self._flow_roles, fluid.arrived_bits * self._delivering, len(self._roles)
        )
        for lsp, bits in zip(self._roles, arrived.tolist(), strict=True):
            paths[lsp] = round(
                bits / self._frame_bits[lsp.service] * self.services[lsp.service].packet_bytes
            )
        carried = zip(self.hops, fluid.carried_bits.tolist(), strict=False)
        return Sample(now_s, readings, paths, {hop: round(bits / 8) for hop, bits in carried})

    def path_packets(self) -> dict[LspId, tuple[int, int]]:
        sent, received = (
            np.bincount(self._flow_roles, bits * self._delivering, len(self._roles))
            for bits in (self.fluid.offered_bits, self.fluid.arrived_bits)
        )
        return {
            role: (
                round(sent[i] / bits),
                round(sent[i] / bits) - round((sent[i] - received[i]) / bits),
            )
            for i, role in enumerate(self._roles)
            if self.state.connections[role.service].reservations
            for bits in [self._frame_bits[role.service]]
        }

    def losses(self) -> dict[Hop, LinkLoss]:
        return {
            hop: LinkLoss(
                round(self.queue(hop)[1]),
                round(self.fluid.lost_bits[i] / self._hop_frame_bits[hop]),
            )
            for hop, i in self.hops.items()
        }

"""A scenario's services as flows in the fluid."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from routing.forwarding import ForwardingState, LspId, Role
from routing.groups import Way, ways
from routing.walk import EVENLY, MOST_HOPS
from testbed.scenario.scenario import Scenario
from testbed.simulator.fluid import Flow, Fluid
from topologies.network import Hop, Path
from traffic.services import Sender, Service, Turn

_USUAL_FRAME_BITS = 1418 * 8


class Traffic:
    def __init__(self, scenario: Scenario) -> None:
        network, state = scenario.network, scenario.state
        self._network = network
        self.state = state
        self.services = {service.name: service for service in scenario.services}
        self.hops = {hop: i for i, hop in enumerate(network.hops)}
        self.frame_bits = {
            name: 8 * (service.packet_bytes + state.connections[name].overhead_bytes)
            for name, service in self.services.items()
        }
        self.full_bps = {name: self._frame_bps(each) for name, each in self.services.items()}
        self.frame_bps = {
            name: bps * self.services[name].starts_at_once for name, bps in self.full_bps.items()
        }
        """What each service offers now."""
        self._sent_bits = dict.fromkeys(self.services, (0.0, 0.0))
        """When each last changed its rate, and what it had sent by then."""
        self._calling = {name: set[int]() for name, each in self.services.items() if each.calls}
        self.oam_bps = {hop: state.checks_bps(hop) for hop in network.hops}
        self.hop_frame_bits = self._mean_frame_bits()

        classes = {
            LspId(name, role): connection.class_of(role, connection.ends[0])
            for name, connection in state.connections.items()
            for role in connection.roles
        }
        ranked = sorted(set(classes.values()), reverse=True)
        self._ranks = {role: ranked.index(each) for role, each in classes.items()}
        links = [network.links[hop.link] for hop in network.hops]
        limits_bits = [
            link.queue.limit * (8 if link.queue.unit == "bytes" else self.hop_frame_bits[hop])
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
        self.names = list(self.services)
        self.roles = list(classes)
        self._repairing: set[Hop] = set()
        self.stranded: set[str] = set()
        """The services of which some flows have no route."""
        self._doubled: dict[Hop, set[str]] = {}
        """The services that each hop carries beside a twin."""
        self._number_flows()
        self.stale = True
        """Whether the fluid's inputs have changed in a way that matters since it was solved."""
        for hop, link in zip(network.hops, links, strict=True):
            self.set_rate(hop, link.capacity_bps)
            self.set_passing(hop, True)
        self._place(self.names)
        for lsp in lsps:
            for hop in (*lsp.twins, *lsp.twins.values()):
                self._doubled.setdefault(hop, set()).add(lsp.id.service)
        for name, connection in state.connections.items():
            if connection.protection:
                self.select(name, connection.ends[1], Role.WORKING)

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
                bits[hop] += self.full_bps[name]
                frames[hop] += self.full_bps[name] / self.frame_bits[name]
        return {hop: bits[hop] / n if n else _USUAL_FRAME_BITS for hop, n in frames.items()}

    def _flow(self, role: LspId, path: Path) -> Flow:
        return Flow([self.hops[hop] for hop in path], self._ranks[role])

    def _number_flows(self) -> None:
        services = {name: i for i, name in enumerate(self.names)}
        roles = {role: i for i, role in enumerate(self.roles)}
        self.owners = np.array([services[role.service] for role, _, _ in self._flows], int)
        self.flow_roles = np.array([roles[role] for role, _, _ in self._flows], int)
        self.delivering = np.array([delivers for _, _, delivers in self._flows], bool)
        self.looping = np.array(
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
            self.stranded.discard(service.name)
            for way in ways(self.state, service, flows, calling):
                if way.share and lsps:
                    repaired = way._replace(path=lsps[way.role].repaired(self._repairing))
                    yield from self._both_copies(repaired, lsps[way.role].twins)
                elif way.share:
                    if not way.delivers and len(way.path) < MOST_HOPS:
                        self.stranded.add(service.name)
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
            self.fluid.accepted *= self.delivering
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
        self._sent_bits[name] = turn.at_s, self.sent_by(name, turn.at_s)
        share = float(turn.on)
        if service.calls and service.rate_bps and turn.flow is not None:
            (self._calling[name].add if turn.on else self._calling[name].discard)(turn.flow)
            share = len(self._calling[name]) * service.calls.rate_bps / service.rate_bps
        self.frame_bps[name] = share * self.full_bps[name]
        if service.calls and self.state.connections[name].group:
            self._place([name])
        else:
            self._offer(name, self._shares[name])

    def sent_by(self, service: str, now_s: float) -> float:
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
            self.fluid.dropped_bits[i].sum() / self.hop_frame_bits[hop]
        )

    def is_queueing(self, hop: Hop) -> bool:
        i = self.hops[hop]
        return bool(self.fluid.growth_bps[i].any() or self.fluid.backlog_bits[i].any())

    def solve(self) -> None:
        self.fluid.solve()
        self.stale = False

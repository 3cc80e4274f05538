"""Maps a scenario's services onto the flows of the fluid model.

Each direction of a service that sends is a stream. The forwarding state divides a stream into path
shares, and each path that a stream has ever taken is one flow of the fluid. When a selector, a
bypass or the FIB changes, `Traffic` moves the stream's rate among those flows, adds any that are
new, and marks the fluid as stale.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from operator import itemgetter

import numpy as np

from routing.fib import Fib
from routing.forwarding import ForwardingState, LspId, PathShare, Role
from routing.forwarding.packets import EVENLY, MAX_HOPS
from testbed.results.recording import StreamRole
from testbed.simulator.fluid import Floats, Flow, Fluid
from topologies.impairments import Impairment
from topologies.network import DirectedLink, Network, Path
from traffic.services import FlowEvent, RateChange, Service, StreamId

_USUAL_FRAME_BITS = 1418 * 8


class Traffic:
    def __init__(self, network: Network, services: Sequence[Service], fib: Fib) -> None:
        self._network = network
        self._fib = fib
        state = fib.state
        self.services = {service.name: service for service in services}
        self._streams_of = {
            name: each.streams if each.reverse.active_sender.generates else (each,)
            for name, each in self.services.items()
        }
        self.streams = {each.id: each for both in self._streams_of.values() for each in both}
        self.numbers = {key: i for i, key in enumerate(self.streams)}
        """The index of each stream in the arrays that have a value for each."""
        self.dlinks = {dlink: i for i, dlink in enumerate(network.directed_links)}
        self.frame_bits = {
            key: 8 * (stream.packet_bytes + state.connections[key.service].overhead_bytes)
            for key, stream in self.streams.items()
        }
        self.full_bps = {key: self._frame_bps(each) for key, each in self.streams.items()}
        self.frame_bps = np.array(
            [self.full_bps[key] * each.starts_at_once for key, each in self.streams.items()], float
        )
        """The frame rate that each stream offers now."""
        self._changed_s, self._sent_bits = np.zeros((2, len(self.streams)))
        """When each stream last changed its rate, and the bits that it had sent by then."""
        self._earlier_rates: list[list[tuple[float, float, float]]] = [[] for _ in self.streams]
        """The same two values for each rate that a stream had before, and that rate."""
        self._active_flows = {
            name: set[int]() for name, each in self.services.items() if each.calls
        }
        self.oam_bps = {dlink: state.cc_bps(dlink) for dlink in network.directed_links}
        self.dlink_frame_bits = self._mean_frame_bits()

        classes = {
            StreamRole(key, role): state.connections[key.service].class_of(role, stream.src)
            for key, stream in self.streams.items()
            for role in state.connections[key.service].roles_from(stream.src)
        }
        ranked = sorted(set(classes.values()), reverse=True)
        self._ranks = {role: ranked.index(each) for role, each in classes.items()}
        links = [network.links[dlink.link] for dlink in network.directed_links]
        limits_bits = [
            queue.limit * (8 if queue.unit == "bytes" else self.dlink_frame_bits[dlink])
            for dlink in network.directed_links
            for queue in [network.queue(dlink)]
        ]
        self._losses = [link.loss for link in links]
        planned = [
            (StreamRole(key, role), lsp.leaving(stream.src))
            for key, stream in self.streams.items()
            for role, lsp in state.connections[key.service].lsps.items()
            if lsp.leaving(stream.src)
        ]
        self.fluid = Fluid(
            [self._flow(*each) for each in planned],
            np.array(limits_bits, float),
            np.array([link.delay_s for link in links]),
        )
        self._flows = {(role, path, True): i for i, (role, path) in enumerate(planned)}
        """The index of each flow in the fluid, by its role, its path, and whether it delivers."""
        self._load_indices = {
            (LspId(stream.service, role), dlink): int(self.fluid.starts[i]) + k
            for i, ((stream, role), path) in enumerate(planned)
            for k, dlink in enumerate(path)
        }
        self._shares: dict[StreamId, dict[int, float]] = {key: {} for key in self.streams}
        self.roles = list(classes)
        self._selected: dict[StreamId, Role] = {}
        self._duplicating: set[StreamId] = set()
        self._repairing: set[DirectedLink] = set()
        self.stranded: set[int] = set()
        """The numbers of the streams of which some flows have no route."""
        self._replicated: dict[DirectedLink, dict[str, None]] = {}
        """The services whose frames are replicated on each directed link of a hybrid pair."""
        self._role_numbers = {role: i for i, role in enumerate(self.roles)}
        self.flow_streams, self.flow_roles = np.zeros(0, int), np.zeros(0, int)
        self.delivering, self.looping = np.zeros(0, bool), np.zeros(0, bool)
        self.flow_paths: list[Path] = []
        self._number_flows()
        self.stale = True
        """Whether the fluid's inputs have changed in a way that matters since it was solved."""
        for dlink, capacity_bps in network.clear_sky_bps.items():
            self.set_rate(dlink, capacity_bps)
            self.set_passing(dlink, True)
        self._place(self.services)
        for lsp in state.lsps():
            for dlink in (*lsp.replicas, *lsp.replicas.values()):
                self._replicated.setdefault(dlink, {})[lsp.id.service] = None
        for stream in self.streams.values():
            self._accept(stream, Role.WORKING)

    @property
    def state(self) -> ForwardingState:
        return self._fib.state

    def _frame_bps(self, service: Service) -> float:
        """Returns the stream's full frame rate.

        TCP with no rate offers what its first path can carry under a clear sky.
        """
        if not service.active_sender.generates:
            return 0.0
        if service.rate_bps:
            return service.frame_bps(self.state.connections[service.name].overhead_bytes)
        return min(
            self._network.clear_sky_bps[dlink] - self.state.cc_bps(dlink)
            for dlink in next(self.state.path_shares(service)).path
        )

    def _mean_frame_bits(self) -> dict[DirectedLink, float]:
        bits, frames = dict.fromkeys(self.dlinks, 0.0), dict.fromkeys(self.dlinks, 0.0)
        for key, stream in self.streams.items():
            for dlink in {dlink for each in self.state.path_shares(stream) for dlink in each.path}:
                bits[dlink] += self.full_bps[key]
                frames[dlink] += self.full_bps[key] / self.frame_bits[key]
        return {dlink: bits[dlink] / n if n else _USUAL_FRAME_BITS for dlink, n in frames.items()}

    def _flow(self, role: StreamRole, path: Path) -> Flow:
        return Flow([self.dlinks[dlink] for dlink in path], self._ranks[role])

    def _number_flows(self) -> None:
        """Brings the arrays that describe the flows up to date with the flows that are new."""
        new = list(islice(self._flows, len(self.delivering), None))
        streams = np.array([self.numbers[role.stream] for role, _, _ in new], int)
        roles = np.array([self._role_numbers[role] for role, _, _ in new], int)
        delivering = np.array([delivers for _, _, delivers in new], bool)
        is_longest = np.array([len(path) == MAX_HOPS for _, path, _ in new], bool)
        self.flow_paths += [path for _, path, _ in new]
        self.flow_streams = np.append(self.flow_streams, streams)
        self.flow_roles = np.append(self.flow_roles, roles)
        self.delivering = np.append(self.delivering, delivering)
        self.looping = np.append(self.looping, is_longest & ~delivering)

    def follow(self, old: ForwardingState, state: ForwardingState) -> None:
        """Moves the services whose paths or shares may differ between the two states."""
        self.stale |= state.routes is not old.routes
        self._place(
            name
            for name, connection in state.connections.items()
            if connection is not old.connections[name]
            or not (
                state.routes is old.routes
                or all(
                    state.routes.agrees_with(old.routes, s.src, s.dst)
                    for s in self._streams_of[name]
                )
            )
        )

    def _active_path_shares(self, stream: Service) -> Iterator[PathShare]:
        """Yields the paths that carry some of the stream now, those of its copies included."""
        state, flows = self.state, min(stream.flows, EVENLY)
        active_flows = self._active_flows.get(stream.name)
        transport = state.connections[stream.name].transport
        self.stranded.discard(self.numbers[stream.id])
        now = active_flows, self._repairing, self.stream_bps(stream.id)
        for path_share in state.path_shares(stream, flows, None, *now):
            if not path_share.share:
                continue
            if not path_share.delivers and len(path_share.path) < MAX_HOPS:
                self.stranded.add(self.numbers[stream.id])
            if replicas := transport.replicas(path_share.role):
                yield from self._both_copies(path_share, replicas)
            elif path_share.path:
                yield path_share

    def _place(self, names: Iterable[str]) -> None:
        """Puts the services' traffic on the path shares that the forwarding state gives them."""
        new, shares = [], {}
        for stream in (each for name in names for each in self._streams_of[name]):
            shares[stream.id] = by_flow = dict[int, float]()
            for role, path, share, delivers in self._active_path_shares(stream):
                if (key := (StreamRole(stream.id, role), path, delivers)) not in self._flows:
                    self._flows[key] = len(self._flows)
                    new.append(self._flow(key[0], path))
                by_flow[self._flows[key]] = share
        if new:
            self.fluid.extend(new)
            self._number_flows()
            self.fluid.accepted *= self.delivering
        for each in shares.items():
            self._offer(*each)

    def _both_copies(
        self, path_share: PathShare, replicas: Mapping[DirectedLink, DirectedLink]
    ) -> Iterator[PathShare]:
        """Yields the path shares of a stream under replication and elimination.

        Of each hybrid pair, the link that passes more delivers, and the other's copy is only load.
        """
        passing_bps, path = self.fluid.capacity_bps * self.fluid.pass_ratio, []
        for dlink in path_share.path:
            if replica := replicas.get(dlink):
                if passing_bps[self.dlinks[replica]] > passing_bps[self.dlinks[dlink]]:
                    dlink, replica = replica, dlink
                yield path_share._replace(path=(replica,), delivers=False)
            path.append(dlink)
        yield path_share._replace(path=tuple(path))

    def _offer(self, stream: StreamId, shares: dict[int, float]) -> None:
        frame_bps = self.stream_bps(stream)
        for flow, share in (dict.fromkeys(self._shares[stream], 0.0) | shares).items():
            self.fluid.offered_bps[flow] = share * frame_bps
        self._shares[stream] = shares
        self.stale = True

    def apply_flow_event(self, event: FlowEvent) -> None:
        name, service = event.service, self.services[event.service]
        share = float(event.on)
        if service.calls and service.rate_bps and event.flow is not None:
            active = self._active_flows[name]
            (active.add if event.on else active.discard)(event.flow)
            share = len(active) * service.calls.rate_bps / service.rate_bps
        for stream in self._streams_of[name]:
            if not (event.on and stream.rate_steps):  # then its first change of rate starts it
                self._set_share(stream.id, share, event.at_s)
        if service.calls and self.state.connections[name].selection.depends_on_flows:
            self._place([name])

    def apply_rate_change(self, change: RateChange) -> None:
        declared_bps = self.streams[change.stream].rate_bps
        assert declared_bps
        self._set_share(change.stream, change.rate_bps / declared_bps, change.at_s)

    def _set_share(self, stream: StreamId, share: float, at_s: float) -> None:
        i = self.numbers[stream]
        self._earlier_rates[i].append(self._present_rate(i))
        self._changed_s[i], self._sent_bits[i] = at_s, self.sent_bits(at_s, i)
        self.frame_bps[i] = share * self.full_bps[stream]
        if self.state.connections[stream.service].selection.depends_on_rate:
            self._place([stream.service])
        else:
            self._offer(stream, self._shares[stream])

    def _present_rate(self, number: int) -> tuple[float, float, float]:
        changed_s, sent_bits = self._changed_s.item(number), self._sent_bits.item(number)
        return changed_s, sent_bits, self.frame_bps.item(number)

    def sent_bits(self, at_s: float, number: int) -> float:
        """Returns what a stream has sent by now, or had by an earlier time."""
        at_s, rate = max(at_s, 0), self._present_rate(number)
        if at_s < rate[0]:
            earlier = self._earlier_rates[number]
            rate = earlier[bisect_right(earlier, at_s, key=itemgetter(0)) - 1]
        since_s, sent_bits, rate_bps = rate
        return sent_bits + rate_bps * (at_s - since_s)

    def all_sent_bits(self, now_s: float) -> Floats:
        sent_bits: Floats = self._sent_bits + self.frame_bps * (now_s - self._changed_s)
        return sent_bits

    def stream_bps(self, stream: StreamId) -> float:
        """Returns the frame rate that the stream offers now."""
        number = self.numbers.get(stream)
        return 0.0 if number is None else self.frame_bps.item(number)

    def offered_bps(self, reverse: bool) -> dict[str, float]:
        """Returns each service's offered load in one direction."""
        return {name: self.stream_bps(StreamId(name, reverse)) for name in self.services}

    def feels(self, dlink: DirectedLink, rate_bps: float) -> bool:
        """Returns whether giving the directed link this rate could change the fluid's solution."""
        if dlink in self._replicated:
            return True
        i, fluid = self.dlinks[dlink], self.fluid
        lower_bps = min(fluid.capacity_bps.item(i), max(rate_bps - self.oam_bps[dlink], 0))
        return sum(fluid.inflow_bps[i].tolist()) > lower_bps or any(fluid.backlog_bits[i].tolist())

    def set_rate(self, dlink: DirectedLink, rate_bps: float) -> None:
        self.stale = self.stale or self.feels(dlink, rate_bps)
        self.fluid.capacity_bps[self.dlinks[dlink]] = max(rate_bps - self.oam_bps[dlink], 0)
        if dlink in self._replicated:
            self._place(self._replicated[dlink])

    def set_impairment(self, dlink: DirectedLink, impairment: Impairment) -> None:
        """Changes the delay now, and the loss at the next `set_passing`."""
        self._losses[self.dlinks[dlink]] = impairment.loss
        self.fluid.set_delay(self.dlinks[dlink], impairment.delay_s)

    def delay_s(self, path: Path) -> float:
        return sum(self.fluid.delays_s.item(self.dlinks[dlink]) for dlink in path)

    def set_passing(self, dlink: DirectedLink, passing: bool) -> None:
        i = self.dlinks[dlink]
        self.fluid.pass_ratio[i] = passing * (1 - self._losses[i])
        # Traffic may still be on its way to a link that the fluid has left idle.
        affected = self.fluid.inflow_bps[i], self.fluid.backlog_bits[i], self.fluid.path_delays_s
        self.stale |= any(each.any() for each in affected)
        if dlink in self._replicated:
            self._place(self._replicated[dlink])

    def set_repairing(self, dlink: DirectedLink, repairing: bool) -> None:
        (self._repairing.add if repairing else self._repairing.discard)(dlink)
        over = self.state.lsps_over.get(dlink, [])
        self._place([lsp.id.service for lsp in over if dlink in lsp.bypasses])

    def select(self, service: str, node: str, role: Role) -> None:
        for stream in self._streams_of[service]:
            if node == stream.dst:
                self._accept(stream, role)
            else:
                self._selected[stream.id] = role
                self._bridge(stream)

    def bridge_both(self, service: str, node: str, both: bool) -> None:
        for stream in (each for each in self._streams_of[service] if node == each.src):
            (self._duplicating.add if both else self._duplicating.discard)(stream.id)
            self._bridge(stream)

    def _bridge(self, stream: Service) -> None:
        if not self.state.connections[stream.name].selection.bridges_both:
            selected = self._selected.get(stream.id, Role.WORKING)
            roles = list(Role) if stream.id in self._duplicating else [selected]
            self._offer(stream.id, {self._lsp_flow(stream, role): 1 for role in roles})

    def _accept(self, stream: Service, role: Role) -> None:
        if self.state.connections[stream.name].selection.merges:
            return
        selected, other = self._lsp_flow(stream, role), self._lsp_flow(stream, role.other)
        if self.fluid.accepted[other]:
            self.fluid.discard_queued(other)
        self.fluid.accepted[[selected, other]] = 1, 0
        self.stale = True

    def _lsp_flow(self, stream: Service, role: Role) -> int:
        path = self.state.connections[stream.name].lsps[role].leaving(stream.src)
        return self._flows[StreamRole(stream.id, role), path, True]

    def carried_bps(self) -> dict[DirectedLink, float]:
        carried_bps = self.fluid.sending_bps * self.fluid.pass_ratio
        return dict(zip(self.dlinks, carried_bps.tolist(), strict=True))

    def lsp_bps(self, lsp: LspId, dlink: DirectedLink) -> float:
        index = self._load_indices.get((lsp, dlink))
        return 0.0 if index is None else self.fluid.loads_bps.item(index)

    def queue(self, dlink: DirectedLink) -> tuple[float, float]:
        """Returns the bytes that wait in the link's queues, and the packets dropped so far."""
        i = self.dlinks[dlink]
        dropped_packets = self.fluid.dropped_bits[i].sum() / self.dlink_frame_bits[dlink]
        return float(self.fluid.backlog_bits[i].sum() / 8), float(dropped_packets)

    def is_queueing(self, dlink: DirectedLink) -> bool:
        i = self.dlinks[dlink]
        return bool(self.fluid.growth_bps[i].any() or self.fluid.backlog_bits[i].any())

    def solve(self) -> None:
        self.fluid.solve()
        self.stale = False

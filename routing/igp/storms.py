"""An LSA storm in a flat OSPF network: the discrete-event model of the paper's section 3.

Many links fail at once, and the routers flood the resulting LSAs. Overloaded routers acknowledge
late and miss hellos, which causes retransmissions and lost adjacencies, and so yet more LSAs. The
model shows whether the network settles under each `Policy`. It carries no traffic, and no scheme
uses it.

Each router has one CPU, which serves a bounded queue. Sending a message costs as much CPU time as
receiving one. Every link's delay is one time slice, so each router can run a whole slice in one
tight loop.
"""

import random
from collections import deque
from dataclasses import dataclass, field
from enum import IntEnum
from statistics import fmean
from typing import NamedTuple

import networkx as nx

from topologies.network import Network

SLICE_S = 0.02
STORM_AT_S, END_S = 20, 125
HELLO_S, DEAD_S, RETRANSMIT_S, REFRESH_S, MIN_LS_INTERVAL_S = 10, 40, 10, 1800, 5
LSA_S, ACK_S = 0.001, 0.00025
QUEUE = 2000
CONGESTION_HOLD_S = 15
STABLE_DISPERSION = 5
"""The highest dispersion that periodic LSA refreshes alone cause."""

# The paper gives neither of the next two values.
SPF_S = 0.01
REROUTED = 4
"""How many other TE LSAs change when an adjacency does, as its LSPs move."""

_LSA, _ACK, _HELLO, _RETRANSMISSION = range(4)
_SLICES_A_SECOND = round(1 / SLICE_S)

Message = tuple[int, int, int]
"""A message's kind, the receiver's port, and either an LSA's instance or a hello's content."""
_Timer = tuple[float, int, tuple[int, ...]]
"""A retransmission timer: its expiry, the LSA's instance, and the ports it was sent on."""


class Policy(IntEnum):
    """A defence against LSA storms. Each policy includes those before it."""

    NONE = 0
    HELLO_FIRST = 1
    HELLO_AND_ACK_FIRST = 2
    CONGESTION_CONTROL = 3


class Second(NamedTuple):
    dispersion: int
    """The number of LSAs that some router has yet to process."""
    busiest_cpu: float
    congestion: int
    """The congestion level, from 0 to 2, of the router with the most adjacencies."""


@dataclass
class Outcome:
    seconds: list[Second] = field(default_factory=list)
    retransmissions: int = 0
    dropped: int = 0
    lost_adjacencies: int = 0

    @property
    def stable(self) -> bool:
        """Whether the dispersion and the busiest CPU's load have both come down by the end."""
        last = self.seconds[-RETRANSMIT_S:]
        return (
            min(s.dispersion for s in last) <= STABLE_DISPERSION
            and fmean(s.busiest_cpu for s in last) < 0.5
        )


@dataclass(slots=True)
class _Router:
    ports: list[int]
    database: dict[int, int] = field(default_factory=dict)
    queue: deque[Message] = field(default_factory=deque)
    urgent: deque[Message] = field(default_factory=deque)
    timers: list[deque[_Timer]] = field(default_factory=lambda: [deque(), deque(), deque()])
    """The retransmission timers, by congestion level. Timers of one level expire in order."""
    credit_s: float = 0.0
    """The CPU time left in this slice. It is negative when the router has spent time in advance."""
    busy_s: float = 0.0
    spf_pending: bool = False
    level: int = 0
    level_since_s: float = 0.0


class Storm:
    """Simulates one storm.

    Ports are numbered as `network.directed_links`, so the far end of port p is p ^ 1. Each LSA has
    a key. A traffic engineering (TE) LSA's key is its port's number, and the keys of router LSAs
    follow those. LSA instances are numbered in order of origination.
    """

    def __init__(self, network: Network, policy: Policy, seed: int) -> None:
        self._policy = policy
        self._rng = random.Random(seed)
        index = {node: i for i, node in enumerate(network.nodes)}
        self._owners = [index[dlink.src] for dlink in network.directed_links] + list(index.values())
        ports = self._ports = len(network.directed_links)
        self._routers = [_Router([]) for _ in index]
        for port in range(ports):
            self._routers[self._owners[port]].ports.append(port)
        self._hub = max(self._routers, key=lambda router: len(router.ports))
        self._link_up, self._adjacent = [True] * ports, [True] * ports
        self._last_hello_s, self._neighbour_level = [0.0] * ports, [0] * ports
        self._unacknowledged: list[dict[int, int]] = [{} for _ in range(ports)]
        self._keys: list[int] = []
        self._latest: dict[int, int] = {}
        self._lagging: dict[int, int] = {}
        """For each LSA key, the number of routers that lack its latest instance."""
        self._originated_s: dict[int, float] = {}
        self._to_originate: dict[int, None] = {}
        # Messages in flight, by receiving router. Each port's `_send` appends to its far end's
        # list.
        self._inboxes: list[list[Message]] = [[] for _ in index]
        self._urgent: list[list[Message]] = [[] for _ in index]
        far = [self._owners[port ^ 1] for port in range(ports)]
        self._send = [self._inboxes[router].append for router in far]
        send_urgent = [self._urgent[router].append for router in far]
        self._send_hello = send_urgent if policy >= Policy.HELLO_FIRST else self._send
        self._send_ack = send_urgent if policy >= Policy.HELLO_AND_ACK_FIRST else self._send
        self._now_s = 0.0
        self._outcome = Outcome()

    def run(self, size: int, until_stable: bool = False) -> Outcome:
        """Plays a storm of `size` LSAs. With `until_stable`, it stops once the storm is over."""
        rng = self._rng
        hellos: list[list[int]] = [[] for _ in range(HELLO_S * _SLICES_A_SECOND)]
        for port in range(self._ports):
            rng.choice(hellos).append(port)
        for tick in range(END_S * _SLICES_A_SECOND):
            self._now_s = tick * SLICE_S
            if tick == STORM_AT_S * _SLICES_A_SECOND:
                self._fail_links(size)
            if rng.random() < len(self._owners) * SLICE_S / REFRESH_S:
                self._to_originate[rng.randrange(len(self._owners))] = None
            self._deliver()
            self._originate()
            for port in hellos[tick % len(hellos)]:
                self._originate_hello(port)
            for router in self._routers:
                if router.queue or router.urgent or router.credit_s < 0:
                    self._serve(router)
                if tick % 5 == 0:
                    self._retransmit(router)
            if (tick + 1) % _SLICES_A_SECOND == 0:
                self._end_second()
                # By this time, even the slowest retransmission timer has expired once.
                if until_stable and self._now_s > STORM_AT_S + DEAD_S + 5 and self._outcome.stable:
                    break
        return self._outcome

    def _fail_links(self, size: int) -> None:
        """Fails enough links to originate `size` LSAs, but never disconnects the network."""
        links = self._rng.sample(range(0, self._ports, 2), self._ports // 2)
        joined: nx.utils.UnionFind[int] = nx.utils.UnionFind()
        spare, keys = [], set[int]()
        for port in links:
            ends = self._owners[port], self._owners[port + 1]
            spare += [port] * (joined[ends[0]] == joined[ends[1]])
            joined.union(*ends)
        while spare and len(keys) < size:
            for port in ((first := spare.pop()), first + 1):
                self._link_up[port] = self._adjacent[port] = False
                self._unacknowledged[port].clear()
                keys |= {port, self._ports + self._owners[port]}
        self._to_originate |= dict.fromkeys(sorted(keys)[:size])

    def _deliver(self) -> None:
        for router, inbox, urgent in zip(self._routers, self._inboxes, self._urgent, strict=True):
            if urgent:
                router.urgent += urgent
                urgent.clear()
            if inbox:
                free_slots = max(QUEUE - len(router.queue), 0)
                self._outcome.dropped += max(len(inbox) - free_slots, 0)
                router.queue += (
                    inbox if len(inbox) <= free_slots else self._rng.sample(inbox, free_slots)
                )
                inbox.clear()

    def _originate(self) -> None:
        for key in list(self._to_originate):
            router = self._routers[self._owners[key]]
            if (
                self._now_s
                >= self._originated_s.get(key, -99) + MIN_LS_INTERVAL_S * 2**router.level
            ):
                del self._to_originate[key]
                self._keys.append(key)
                instance = self._latest[key] = len(self._keys) - 1
                self._originated_s[key], self._lagging[key] = self._now_s, len(self._routers)
                self._accept(router, instance, -1)

    def _accept(self, router: _Router, instance: int, source: int) -> None:
        key = self._keys[instance]
        router.database[key], router.spf_pending = instance, True
        if instance == self._latest[key]:
            self._lagging[key] -= 1
            if not self._lagging[key]:
                del self._lagging[key]
        if source >= 0:
            self._unacknowledged[source].pop(key, None)
        up = self._adjacent
        self._flood(router, instance, *[p for p in router.ports if up[p] and p != source])

    def _flood(self, router: _Router, instance: int, *ports: int) -> None:
        key, send, unacknowledged = self._keys[instance], self._send, self._unacknowledged
        for port in ports:
            unacknowledged[port][key] = instance
            send[port]((_LSA, port ^ 1, instance))
        router.credit_s -= LSA_S * len(ports)
        due_s = self._now_s + RETRANSMIT_S * 2**router.level
        router.timers[router.level].append((due_s, instance, ports))

    def _retransmit(self, router: _Router) -> None:
        """Queues the retransmissions that are due. They wait for the CPU, but are never dropped."""
        unacknowledged, queue = self._unacknowledged, router.queue
        for timers in router.timers:
            while timers and timers[0][0] <= self._now_s:
                _, instance, ports = timers.popleft()
                key = self._keys[instance]
                for port in ports:
                    if unacknowledged[port].get(key) == instance:
                        queue.append((_RETRANSMISSION, port, instance))

    def _serve(self, router: _Router) -> None:
        queue, urgent, database, keys = router.queue, router.urgent, router.database, self._keys
        unacknowledged, acknowledge, up = self._unacknowledged, self._send_ack, self._adjacent
        router.credit_s += SLICE_S
        while router.credit_s > 0 and (urgent or queue):
            kind, port, instance = (urgent or queue).popleft()
            if kind == _RETRANSMISSION:
                if unacknowledged[port].get(keys[instance]) == instance:
                    self._outcome.retransmissions += 1
                    self._flood(router, instance, port)
                continue
            router.credit_s -= ACK_S if kind == _ACK else LSA_S
            if kind == _HELLO:
                self._on_hello(router, port, instance)
            elif not up[port]:
                continue
            elif unacknowledged[port].get(key := keys[instance]) == instance:
                del unacknowledged[port][key]  # an implied acknowledgement
            elif kind == _LSA:
                router.credit_s -= ACK_S
                acknowledge[port]((_ACK, port ^ 1, instance))
                if instance > database.get(key, -1):
                    self._accept(router, instance, port)
        idle_s = max(router.credit_s, 0)
        router.credit_s -= idle_s
        router.busy_s += SLICE_S - idle_s

    def _originate_hello(self, port: int) -> None:
        """Sends a hello, which gives the sender's congestion level and whether it sees its peer."""
        if not self._link_up[port]:
            return
        sees_peer = self._now_s - self._last_hello_s[port] < DEAD_S
        if self._adjacent[port] and not sees_peer:
            self._set_adjacency(port, False)
        router = self._routers[self._owners[port]]
        router.credit_s -= LSA_S
        self._send_hello[port]((_HELLO, port ^ 1, 2 * _level(router) + sees_peer))

    def _on_hello(self, router: _Router, port: int, content: int) -> None:
        self._neighbour_level[port], two_way = divmod(content, 2)
        self._last_hello_s[port] = self._now_s
        if self._link_up[port] and self._adjacent[port] != bool(two_way):
            self._set_adjacency(port, bool(two_way))
            peer_database = self._routers[self._owners[port ^ 1]].database
            for key, instance in router.database.items() if two_way else ():
                if instance > peer_database.get(key, -1):
                    self._flood(router, instance, port)

    def _set_adjacency(self, port: int, up: bool) -> None:
        self._adjacent[port] = up
        self._unacknowledged[port].clear()
        self._outcome.lost_adjacencies += not up
        others = self._rng.sample(range(self._ports), min(REROUTED, self._ports))
        self._to_originate |= dict.fromkeys([port, self._ports + self._owners[port], *others])

    def _end_second(self) -> None:
        busiest = min(max(router.busy_s for router in self._routers), 1)
        self._outcome.seconds.append(Second(len(self._lagging), busiest, self._hub.level))
        for router in self._routers:
            router.credit_s -= SPF_S * router.spf_pending
            router.busy_s, router.spf_pending = 0, False
            if self._policy is Policy.CONGESTION_CONTROL:
                neighbour_levels = (
                    self._neighbour_level[port] for port in router.ports if self._adjacent[port]
                )
                level = max(_level(router), *neighbour_levels, 0)
                may_step_down = (
                    level < router.level and self._now_s >= router.level_since_s + CONGESTION_HOLD_S
                )
                if level > router.level or may_step_down:
                    router.level, router.level_since_s = level, self._now_s


def _level(router: _Router) -> int:
    return min(3 * len(router.queue) // QUEUE, 2)


def largest_stable(network: Network, policy: Policy, seed: int) -> int:
    """Returns the size of the largest storm that the network recovers from, to within 5 %.

    The search doubles the size and then bisects. It tries no more LSAs than there are directed
    links.
    """
    low, high = 0, None
    while high is None or high - low > max(high // 20, 1):
        size = (low + high) // 2 if high else min(2 * low or 100, len(network.directed_links))
        if not Storm(network, policy, seed).run(size, until_stable=True).stable:
            high = size
        elif (low := size) == len(network.directed_links):
            break
    return low

"""An LSA storm in a flat OSPF network: the discrete-event model of the paper's section 3.

Each router has one processor, which serves a bounded queue. To send a message costs it as much as
to receive one. Every link takes one slice of time, so that routers can be played a slice at a time,
each in one tight loop.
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
CALMING_S = 15
CALM = 5
"""The most dispersion that refreshes alone cause."""

# The paper gives neither of these.
SPF_S = 0.01
REROUTED = 4
"""How many other TE LSAs change when an adjacency does, as its LSPs move."""

_LSA, _ACK, _HELLO, _RETRANSMISSION = range(4)
_SLICES_A_SECOND = round(1 / SLICE_S)

Message = tuple[int, int, int]
"""Its kind, the receiver's port, and an LSA's instance or what a hello says."""
_Timer = tuple[float, int, tuple[int, ...]]
"""When, an LSA's instance, and the ports that it was sent on."""


class Policy(IntEnum):
    """Each includes those before it."""

    NONE = 0
    HELLO_FIRST = 1
    HELLO_AND_ACK_FIRST = 2
    CONGESTION_CONTROL = 3


class Second(NamedTuple):
    dispersion: int
    """LSAs that some router has yet to process."""
    busiest_cpu: float
    congestion: int
    """From 0 to 2, at the router with the most adjacencies."""


@dataclass
class Outcome:
    seconds: list[Second] = field(default_factory=list)
    retransmissions: int = 0
    dropped: int = 0
    lost_adjacencies: int = 0

    @property
    def stable(self) -> bool:
        """Whether the dispersion and the busiest processor have both come down by the end."""
        last = self.seconds[-RETRANSMIT_S:]
        return min(s.dispersion for s in last) <= CALM and fmean(s.busiest_cpu for s in last) < 0.5


@dataclass(slots=True)
class _Router:
    ports: list[int]
    database: dict[int, int] = field(default_factory=dict)
    queue: deque[Message] = field(default_factory=deque)
    urgent: deque[Message] = field(default_factory=deque)
    timers: list[deque[_Timer]] = field(default_factory=lambda: [deque(), deque(), deque()])
    """For retransmission. Those set at one level of congestion run out in order."""
    credit_s: float = 0.0
    """Below 0, the processor's time that it has spent in advance."""
    busy_s: float = 0.0
    wants_spf: bool = False
    level: int = 0
    level_since_s: float = 0.0


class Storm:
    """Ports are numbered as `network.directed_links`, so that the far end of port p is p ^ 1.

    An LSA has a key: a port's for its TE LSA, and beyond those, a router's. Its instances are
    numbered in the order in which they are made.
    """

    def __init__(self, network: Network, policy: Policy, seed: int) -> None:
        self._policy = policy
        self._chance = random.Random(seed)
        index = {node: i for i, node in enumerate(network.nodes)}
        self._owners = [index[dlink.src] for dlink in network.directed_links] + list(index.values())
        ports = self._ports = len(network.directed_links)
        self._routers = [_Router([]) for _ in index]
        for port in range(ports):
            self._routers[self._owners[port]].ports.append(port)
        self._hub = max(self._routers, key=lambda router: len(router.ports))
        self._wired, self._up = [True] * ports, [True] * ports
        self._heard_s, self._heard_level = [0.0] * ports, [0] * ports
        self._unacknowledged: list[dict[int, int]] = [{} for _ in range(ports)]
        self._keys: list[int] = []
        self._latest: dict[int, int] = {}
        self._lagging: dict[int, int] = {}
        """By key: how many routers lack its latest instance."""
        self._made_s: dict[int, float] = {}
        self._wanted: dict[int, None] = {}
        # What is on its way, by the port that sent it. The ports that lead to a router share lists.
        self._inboxes: list[list[Message]] = [[] for _ in index]
        self._urgent: list[list[Message]] = [[] for _ in index]
        far = [self._owners[port ^ 1] for port in range(ports)]
        self._send = [self._inboxes[router].append for router in far]
        hurry = [self._urgent[router].append for router in far]
        self._send_hello = hurry if policy >= Policy.HELLO_FIRST else self._send
        self._send_ack = hurry if policy >= Policy.HELLO_AND_ACK_FIRST else self._send
        self._now_s = 0.0
        self._outcome = Outcome()

    def run(self, size: int, until_calm: bool = False) -> Outcome:
        """With `until_calm`, it ends once the storm has died down."""
        chance = self._chance
        hellos: list[list[int]] = [[] for _ in range(HELLO_S * _SLICES_A_SECOND)]
        for port in range(self._ports):
            chance.choice(hellos).append(port)
        for tick in range(END_S * _SLICES_A_SECOND):
            self._now_s = tick * SLICE_S
            if tick == STORM_AT_S * _SLICES_A_SECOND:
                self._fail_links(size)
            if chance.random() < len(self._owners) * SLICE_S / REFRESH_S:
                self._wanted[chance.randrange(len(self._owners))] = None
            self._deliver()
            self._originate()
            for port in hellos[tick % len(hellos)]:
                self._greet(port)
            for router in self._routers:
                if router.queue or router.urgent or router.credit_s < 0:
                    self._serve(router)
                if tick % 5 == 0:
                    self._retransmit(router)
            if (tick + 1) % _SLICES_A_SECOND == 0:
                self._end_second()
                # By then the slowest retransmission timer has run once.
                if until_calm and self._now_s > STORM_AT_S + DEAD_S + 5 and self._outcome.stable:
                    break
        return self._outcome

    def _fail_links(self, size: int) -> None:
        """As many as make `size` LSAs, if so many can fail without disconnecting the network."""
        links = self._chance.sample(range(0, self._ports, 2), self._ports // 2)
        joined: nx.utils.UnionFind[int] = nx.utils.UnionFind()
        spare, keys = [], set[int]()
        for port in links:
            ends = self._owners[port], self._owners[port + 1]
            spare += [port] * (joined[ends[0]] == joined[ends[1]])
            joined.union(*ends)
        while spare and len(keys) < size:
            for port in ((first := spare.pop()), first + 1):
                self._wired[port] = self._up[port] = False
                self._unacknowledged[port].clear()
                keys |= {port, self._ports + self._owners[port]}
        self._wanted |= dict.fromkeys(sorted(keys)[:size])

    def _deliver(self) -> None:
        for router, inbox, urgent in zip(self._routers, self._inboxes, self._urgent, strict=True):
            if urgent:
                router.urgent += urgent
                urgent.clear()
            if inbox:
                room = max(QUEUE - len(router.queue), 0)
                self._outcome.dropped += max(len(inbox) - room, 0)
                router.queue += inbox if len(inbox) <= room else self._chance.sample(inbox, room)
                inbox.clear()

    def _originate(self) -> None:
        for key in list(self._wanted):
            router = self._routers[self._owners[key]]
            if self._now_s >= self._made_s.get(key, -99) + MIN_LS_INTERVAL_S * 2**router.level:
                del self._wanted[key]
                self._keys.append(key)
                instance = self._latest[key] = len(self._keys) - 1
                self._made_s[key], self._lagging[key] = self._now_s, len(self._routers)
                self._accept(router, instance, -1)

    def _accept(self, router: _Router, instance: int, source: int) -> None:
        key = self._keys[instance]
        router.database[key], router.wants_spf = instance, True
        if instance == self._latest[key]:
            self._lagging[key] -= 1
            if not self._lagging[key]:
                del self._lagging[key]
        if source >= 0:
            self._unacknowledged[source].pop(key, None)
        up = self._up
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
        """Each waits its turn at the processor, but is never dropped."""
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
        unacknowledged, acknowledge, up = self._unacknowledged, self._send_ack, self._up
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
                del unacknowledged[port][key]  # a copy of what we sent is as good as an ack
            elif kind == _LSA:
                router.credit_s -= ACK_S
                acknowledge[port]((_ACK, port ^ 1, instance))
                if instance > database.get(key, -1):
                    self._accept(router, instance, port)
        idle_s = max(router.credit_s, 0)
        router.credit_s -= idle_s
        router.busy_s += SLICE_S - idle_s

    def _greet(self, port: int) -> None:
        """A hello says how full its sender's queue is, and whether it hears the other end."""
        if not self._wired[port]:
            return
        hears = self._now_s - self._heard_s[port] < DEAD_S
        if self._up[port] and not hears:
            self._set_adjacency(port, False)
        router = self._routers[self._owners[port]]
        router.credit_s -= LSA_S
        self._send_hello[port]((_HELLO, port ^ 1, 2 * _level(router) + hears))

    def _on_hello(self, router: _Router, port: int, says: int) -> None:
        self._heard_level[port], two_way = divmod(says, 2)
        self._heard_s[port] = self._now_s
        if self._wired[port] and self._up[port] != bool(two_way):
            self._set_adjacency(port, bool(two_way))
            theirs = self._routers[self._owners[port ^ 1]].database
            for key, instance in router.database.items() if two_way else ():
                if instance > theirs.get(key, -1):
                    self._flood(router, instance, port)

    def _set_adjacency(self, port: int, up: bool) -> None:
        self._up[port] = up
        self._unacknowledged[port].clear()
        self._outcome.lost_adjacencies += not up
        others = self._chance.sample(range(self._ports), min(REROUTED, self._ports))
        self._wanted |= dict.fromkeys([port, self._ports + self._owners[port], *others])

    def _end_second(self) -> None:
        busiest = min(max(router.busy_s for router in self._routers), 1)
        self._outcome.seconds.append(Second(len(self._lagging), busiest, self._hub.level))
        for router in self._routers:
            router.credit_s -= SPF_S * router.wants_spf
            router.busy_s, router.wants_spf = 0, False
            if self._policy is Policy.CONGESTION_CONTROL:
                heard = (self._heard_level[port] for port in router.ports if self._up[port])
                level = max(_level(router), *heard, 0)
                calmed = level < router.level and self._now_s >= router.level_since_s + CALMING_S
                if level > router.level or calmed:
                    router.level, router.level_since_s = level, self._now_s


def _level(router: _Router) -> int:
    return min(3 * len(router.queue) // QUEUE, 2)


def largest_stable(network: Network, policy: Policy, seed: int) -> int:
    """To a twentieth, by doubling and bisection. No storm has more LSAs than there are hops."""
    low, high = 0, None
    while high is None or high - low > max(high // 20, 1):
        size = (low + high) // 2 if high else min(2 * low or 100, len(network.directed_links))
        if not Storm(network, policy, seed).run(size, until_calm=True).stable:
            high = size
        elif (low := size) == len(network.directed_links):
            break
    return low

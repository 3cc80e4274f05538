"""The forwarding information base (FIB), which owns the forwarding state that is in force.

A scenario, a lab's layout and a node's agents hold only the `planned` state, which never changes.
A controller proposes later states, and they take effect only by being installed here. Whatever
forwards, be it a datapath or the simulator, subscribes to the FIB and keeps no copy of its own.
"""

from collections.abc import Callable

from routing.forwarding import ForwardingState

Subscriber = Callable[[ForwardingState, ForwardingState], None]
"""A subscriber is called with the old state and the new, after the FIB has taken the new one."""


class Fib:
    def __init__(self, planned: ForwardingState) -> None:
        self.state = planned
        self._subscribers: list[Subscriber] = []

    def subscribe(self, subscriber: Subscriber) -> None:
        self._subscribers.append(subscriber)

    def install(self, state: ForwardingState) -> None:
        old, self.state = self.state, state
        for subscriber in self._subscribers:
            subscriber(old, state)

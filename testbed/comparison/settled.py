"""What a scheme would deliver if it took no time to react.

The scenario is simulated with a pause after each change of a link or of a rate. In the pause the
world stands still and the scheme's timers run out. Only the time between the pauses counts, so the
loss that remains is that of the paths on which the scheme settles. Calls make no pauses.
"""

import copy
from dataclasses import replace

import numpy as np

from routing.paths import Floats
from testbed.comparison.offers import rate_steps, sending_streams
from testbed.scenario.scenario import Scenario
from testbed.simulator.simulation import Simulation
from traffic.calls import Call
from traffic.services import RateStep, Service

PAUSE_S = 1000.0
"""This outlasts the longest wait to restore of RFC 8150, which is 12 minutes."""


class _Pauses:
    def __init__(self, scenario: Scenario) -> None:
        moments_s = {0.0, *(change.at_s for change in scenario.script)}
        for stream in sending_streams(scenario):
            moments_s.update(at_s for span in stream.spans for at_s in span[:2])
        self._moments_s = np.array(sorted(t for t in moments_s if t < scenario.duration_s))

    def delayed(self, at_s: float) -> float:
        """Returns when something of the scenario happens, after the pauses that precede it."""
        return at_s + PAUSE_S * int(self._moments_s.searchsorted(at_s))

    def original(self, times_s: Floats) -> Floats:
        """Returns the scenario's own times. All of a pause is the moment at which it began."""
        starts_s = self._moments_s + PAUSE_S * np.arange(len(self._moments_s))
        last = starts_s.searchsorted(times_s, side="right") - 1
        return np.asarray(self._moments_s[last] + np.maximum(times_s - starts_s[last] - PAUSE_S, 0))

    def service(self, service: Service) -> Service:
        def steps(old: tuple[RateStep, ...]) -> tuple[RateStep, ...]:
            return tuple(RateStep(self.delayed(at_s), rate_bps) for at_s, rate_bps in old)

        calls = service.calls
        if calls:
            each = (Call(self.delayed(a), self.delayed(b), flow) for a, b, flow in calls.each)
            calls = replace(calls, each=tuple(each))
        return replace(
            service,
            start_s=self.delayed(service.start_s),
            stop_s=self.delayed(service.stop_s),
            rate_steps=steps(service.rate_steps),
            reverse_rate_steps=steps(service.reverse_rate_steps),
            calls=calls,
        )

    def scenario(self, scenario: Scenario) -> Scenario:
        services = tuple(map(self.service, scenario.services))
        if controller := copy.copy(scenario.controller):  # customers ask it for admission
            controller.services = {each.name: each for each in services}
        return replace(
            scenario,
            duration_s=self.delayed(scenario.duration_s),
            script=tuple(replace(each, at_s=self.delayed(each.at_s)) for each in scenario.script),
            services=services,
            controller=controller,
        )


def settled_loss(scenario: Scenario) -> float:
    """Returns the share of all packets that is lost. Every stream must have a rate."""
    pauses, end_s = _Pauses(scenario), scenario.duration_s
    delivery = Simulation(pauses.scenario(scenario)).delivery()
    changes_s, sent, lost = pauses.original(delivery.times_s), 0.0, 0.0
    numbers = {key: i for i, key in enumerate(delivery.streams)}
    for stream in sending_streams(scenario):
        times_s, rates_bps = rate_steps(stream, end_s)
        times_s = np.append(times_s, end_s)
        packets = np.append(0, np.diff(times_s) * rates_bps).cumsum() / 8 / stream.packet_bytes
        own = delivery.stream_numbers == numbers[stream.id]
        between = np.diff(np.interp(np.append(changes_s[own], end_s), times_s, packets))
        sent, lost = sent + packets[-1], lost + between @ (1 - delivery.shares[own])
    return float(lost / sent) if sent else 0.0

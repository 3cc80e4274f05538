"""Finds a scheme or a balancer that keeps moving a service although nothing around it changes."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable

from agents.events import Event
from testbed.scenario.scenario import Scenario
from traffic.services import flow_events

MAX_RETURNS = 8
"""How often a service may return to one path while the links and the traffic stay the same."""
MAX_TRANSITIONS = 500
"""How many PSC state changes a service may have in that time. PSC can cycle without switching."""

_INPUTS = ("capacity", "state", "cost")


def subject(scenario: Scenario) -> str:
    """Returns the words for what chooses the paths: the balancer if there is one, or the scheme."""
    balancer = scenario.planned.balancer
    if balancer and balancer.name != "none":
        return f"the balancer {balancer.name}"
    return f"the scheme {scenario.scheme}"


class OscillationDetector:
    def __init__(self, scenario: Scenario) -> None:
        self._subject = subject(scenario)
        # A new received level logs no event, but a predictive balancer may rightly act on it.
        self._changes_s = sorted(
            {each.at_s for each in flow_events(scenario.services)}
            | {step.at_s for s in scenario.services for step in s.rate_steps + s.reverse_rate_steps}
            | {e.at_s for e in scenario.script}
        )
        self._changes = 0
        self._restart()

    def _restart(self) -> None:
        self._switches: dict[str | None, list[Event]] = {}
        self._returns = Counter[tuple[str | None, str | None]]()
        self._transitions = Counter[str | None]()

    def observe(self, events: Iterable[Event]) -> str | None:
        """Takes the next events, in time order. Returns a description of any oscillation."""
        for event in events:
            changes = bisect_right(self._changes_s, event.t, self._changes)
            if changes > self._changes or event.kind in _INPUTS or event.by_operator:
                self._changes = changes
                self._restart()
            elif event.kind == "psc":
                self._transitions[event.service] += 1
                if self._transitions[event.service] > MAX_TRANSITIONS:
                    return self._verdict(event, f"changed its PSC state {MAX_TRANSITIONS} times")
            elif event.kind == "switch" and self._returns_too_often(event):
                switches = self._switches[event.service]
                what = f"switched {len(switches)} times in {event.t - switches[0].t:.3g} s"
                return self._verdict(event, what)
        return None

    def _returns_too_often(self, event: Event) -> bool:
        """Records a switch, and returns whether the service has returned to this path too often.

        Routers that converge one by one move a service in many steps. Those steps do not count,
        because each leads to a new route.
        """
        before = self._switches.setdefault(event.service, [])
        was_there = any((each.links, each.share) == (event.links, event.share) for each in before)
        if before and (before[-1].path != event.path or was_there):
            self._returns[event.service, event.path] += 1
        before.append(event)
        return self._returns[event.service, event.path] > MAX_RETURNS

    def _verdict(self, event: Event, what: str) -> str:
        return (
            f"{self._subject} does not come to rest: by {event.t:.3f} s, "
            f"{event.service} had {what} while no link changed"
        )

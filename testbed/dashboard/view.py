"""What the dashboard shows: the page itself, and the state that the page polls.

`View` takes a snapshot of the lab only when a page asks and the last snapshot is stale. So a lab
that nobody watches does no extra work, and all open pages share one snapshot. Rates and loss are
the differences between the newest snapshot and one from about a second earlier.
"""

import statistics
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from agents.protection import commands_of
from testbed.dashboard.actions import ActionHandler
from testbed.dashboard.lab_control import LabControl
from testbed.lab.messages import Snapshot
from testbed.pages import templates
from testbed.pages.maps import draw_map
from testbed.results import wording
from testbed.results.summary import link_results, node_results, weather_clock
from testbed.scenario.scenario import Scenario

PERIOD_S = 0.25
_MAX_BUSY_SHARE = 0.03  # snapshots may take this share of the time, so a large lab has fewer
_RATE_WINDOW_S = 1.0
_LOG_LINES = 200
_HERE = Path(__file__).parent


class View:
    def __init__(self, scenario: Scenario, lab: LabControl, actions: ActionHandler) -> None:
        self._scenario = scenario
        self._lab = lab
        self._actions = actions
        self._clock = weather_clock(scenario)
        self._lock = threading.Lock()
        self._links = {name: i for i, name in enumerate(scenario.network.links)}
        self._clear_sky_mbits = [bps / 1e6 for bps in scenario.network.clear_sky_bps.values()]
        self._snapshots: deque[Snapshot] = deque()
        self._due_s = 0.0
        self._took_s = deque([0.0], maxlen=3)  # several, as any one snapshot may be delayed
        self._bookmark = 0.0, 0
        self._log: deque[tuple[int, float | None, str]] = deque(maxlen=_LOG_LINES)
        self._state: dict[str, Any] = {}

    def page(self, token: str) -> str:
        scenario, network = self._scenario, self._scenario.network
        idle = {link.name: link.ends for link in scenario.out_of_service}
        drawn = draw_map(node_results(network), link_results(network), idle, scenario.clouds)
        lengths_m = [network.length_m(link.name) or 0 for link in self._actions.radios]
        can_rain = bool(lengths_m and drawn.data["scale"])
        roles = (role for each in scenario.planned.connections.values() for role in each.roles)
        modes = {each.mode for each in scenario.planned.protection_groups.values()}
        return templates.render(
            _HERE / "dashboard.html.jinja",
            [templates.FOLDER / "map.js", *(_HERE / f"{n}.js" for n in ("lab", "rain", "panels"))],
            may_connect=True,
            scenario=scenario,
            token=token,
            commands=dict.fromkeys(name for mode in sorted(modes) for name in commands_of(mode)),
            map=drawn,
            cell_m=round(statistics.median(lengths_m) / 4) + 1 if can_rain else None,
            setup={
                "map": drawn.data,
                "duration_s": scenario.duration_s,
                "roles": list(dict.fromkeys(roles)),
                "services": [
                    {"name": each.name, "ends": f"{each.src} \u2192 {each.dst}"}
                    for each in scenario.services
                ],
            },
        )

    def state(self, last_line: int) -> dict[str, Any]:
        """Returns the lab's state, with the log lines that are numbered above `last_line`."""
        with self._lock:
            if (start_s := time.monotonic()) >= self._due_s:
                self._refresh()
                self._took_s.append(time.monotonic() - start_s)
                self._due_s = start_s + max(min(self._took_s) / _MAX_BUSY_SHARE, PERIOD_S)
            rain = self._actions.rain
            return self._state | {
                "wait_s": min(max(self._due_s - time.monotonic(), 0), 2),
                "rain": rain and rain.model_dump(),
                "log": [line for line in self._log if line[0] > last_line],
            }

    def _refresh(self) -> None:
        now, events, self._bookmark = self._lab.snapshot(self._bookmark)
        lines: list[tuple[float | None, str]] = [*wording.story(events[-2 * _LOG_LINES :])]
        while self._actions.messages:
            lines.append((None, self._actions.messages.pop(0)))
        for t, text in lines:
            self._log.append((self._log[-1][0] + 1 if self._log else 1, t, text))
        self._snapshots.append(now)
        while len(self._snapshots) > 2 and self._snapshots[1].at_s <= now.at_s - _RATE_WINDOW_S:
            self._snapshots.popleft()
        self._state = {
            "at_s": now.at_s,
            "t": now.t,
            "date": self._clock.text(now.t) if self._clock and now.t is not None else None,
            "links": [self._link(i, now) for i in range(0, len(now.radios), 2)],
            "services": [self._service(i, now) for i in range(len(now.services))],
        }

    def _baseline(self, now: Snapshot) -> tuple[Snapshot, float]:
        """Returns the older snapshot for rates, and the factor from bytes to Mbit/s."""
        before = self._snapshots[0]
        return before, 8e-6 / (now.at_s - before.at_s) if before is not now else 0

    def _link(self, first_dlink: int, now: Snapshot) -> tuple[float, ...]:
        """Returns a link's capacity in its worse direction, and its load in the fuller one.

        If the directions differ even under a clear sky, the worse one's clear-sky capacity follows.
        """
        before, to_mbit = self._baseline(now)
        mbits, loads = [], []
        for i in (first_dlink, first_dlink + 1):
            capacity_bps, state = now.radios[i]
            mbits.append(capacity_bps / 1e6 * (state == "up"))
            carried = (now.dlink_bytes[i] - before.dlink_bytes[i]) * to_mbit
            loads.append(min(carried / mbits[-1], 1) if mbits[-1] else 0)
        clear_mbits = self._clear_sky_mbits[first_dlink : first_dlink + 2]
        if clear_mbits[0] == clear_mbits[1]:
            return min(mbits), round(max(loads), 2)
        mbit, clear_mbit = min(zip(mbits, clear_mbits, strict=True), key=lambda m: m[0] / m[1])
        return mbit, round(max(loads), 2), clear_mbit

    def _service(self, i: int, now: Snapshot) -> dict[str, Any]:
        before, to_mbit = self._baseline(now)
        new, old = now.services[i], before.services[i]
        sent = new.sent_packets - old.sent_packets
        missing = sent - (new.received_packets - old.received_packets)
        return {
            "mbit": round((new.received_bytes - old.received_bytes) * to_mbit, 3),
            # A packet or two may still be in flight.
            "loss": round(missing / sent, 3) if missing > 2 and sent else 0,
            "paths": [(role, [self._links[link] for link in links]) for role, links in new.paths],
            "psc": new.psc,
            "bfd": new.bfd,
            "iperf": self._scenario.services[i].name in self._actions.iperfs,
        }

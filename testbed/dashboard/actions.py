"""The actions that the page can take on a lab.

An action is a small JSON object, whose `do` field selects one of the models below. It holds only
names and numbers, never a command line, because the server runs as root. `ActionHandler` validates
each action, and applies one at a time.
"""

import threading
import time
from contextlib import closing, suppress
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from testbed.dashboard.lab_control import LabControl
from testbed.dashboard.rain import RainCell
from testbed.scenario.scenario import Scenario
from topologies.budgets import Radio
from topologies.errors import BadInput, MachineFault, unknown
from topologies.network import Point
from topologies.timeline import Change, LinkState
from topologies.weather.cells import Cell
from traffic import iperf
from traffic.senders import IPERF3_TCP
from traffic.services import Service

IPERF_S = 20
_IPERF_PORT = iperf.PORT + 1
_MAX_IPERFS = 4


class _Action(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Rain(_Action):
    do: Literal["rain"]
    x_m: float = Field(ge=-1e8, le=1e8)
    y_m: float = Field(ge=-1e8, le=1e8)
    peak_mm_h: float = Field(gt=0, le=300)
    size_m: float = Field(ge=1, le=1e7)


class SetLink(_Action):
    do: Literal["link"]
    link: str
    mbit: float | None = Field(default=None, ge=0)
    state: Literal["up", "down", "cut"] | None = None


class Protect(_Action):
    do: Literal["protect"]
    service: str
    command: str


class StartIperf(_Action):
    do: Literal["iperf"]
    service: str
    mbit: float = Field(ge=0.1, le=1000)


class Plain(_Action):
    do: Literal["play", "dry"]


Action = Rain | SetLink | Protect | StartIperf | Plain
_ACTIONS: TypeAdapter[Action] = TypeAdapter(Annotated[Action, Field(discriminator="do")])


class ActionHandler:
    def __init__(self, scenario: Scenario, lab: LabControl) -> None:
        self._scenario = scenario
        self._lab = lab
        self._lock = threading.Lock()
        network = scenario.network
        self.radios = [
            link
            for link in network.links.values()
            if isinstance(link.budget, Radio) and all(network.nodes[n].position for n in link.ends)
        ]
        """The links that the rain cell can fade: radios with a link budget and positions."""
        self.rain: Rain | None = None
        self._cell = RainCell(scenario, self.radios, lab)
        self.iperfs: set[str] = set()
        self.messages: list[str] = []

    def act(self, body: bytes) -> None:
        try:
            action = _ACTIONS.validate_json(body)
        except ValidationError as error:
            first = error.errors()[0]
            raise BadInput(": ".join([*map(str, first["loc"][-1:]), first["msg"]])) from error
        with self._lock:
            match action:
                case Rain():
                    self._set_rain(action)
                case Plain(do="dry"):
                    self._set_rain(None)
                case Plain():
                    self._lab.play()
                case SetLink():
                    self._set_link(action)
                case Protect():
                    self._lab.protect(action.service, action.command)
                case StartIperf():
                    self._start_iperf(action)

    def close(self) -> None:
        """Removes the rain cell, since nobody could remove it once the dashboard has stopped."""
        with self._lock, suppress(BadInput, MachineFault):
            if self.rain:
                self._set_rain(None)

    def _set_rain(self, rain: Rain | None) -> None:
        if rain and not self.radios:
            raise BadInput("rain needs radios with a link budget, between nodes with positions")
        cell = Cell(rain.peak_mm_h, Point(rain.x_m, rain.y_m), rain.size_m) if rain else None
        self._cell.put(cell)
        self.rain = rain

    def _set_link(self, action: SetLink) -> None:
        link = self._scenario.network.link(action.link)
        capacity_bps = action.mbit and action.mbit * 1e6
        if capacity_bps and not 1e3 <= capacity_bps <= link.capacity_bps * (1 + 1e-9):
            raise BadInput(f"{link.name} can have from 0.001 to {link.capacity_bps / 1e6:g} Mbit/s")
        state = LinkState(action.state) if action.state else None
        # The two directions keep their ratio, so that the full capacity restores both.
        ratio = (link.reverse_capacity_bps or link.capacity_bps) / link.capacity_bps
        forward, back = link.directed_links
        back_bps = capacity_bps and capacity_bps * ratio
        self._lab.change(
            [Change(0, forward, capacity_bps, state), Change(0, back, back_bps, state)]
        )

    def _start_iperf(self, action: StartIperf) -> None:
        services = {each.name: each for each in self._scenario.services}
        if action.service not in services:
            raise BadInput(unknown("service", action.service, services))
        if action.service in self.iperfs or len(self.iperfs) == _MAX_IPERFS:
            raise BadInput(f"iperf3 runs once on a service, and on {_MAX_IPERFS} at a time")
        service = replace(
            services[action.service], sender=IPERF3_TCP, rate_bps=action.mbit * 1e6, flows=1
        )
        time_limit = ["timeout", "--kill-after=2", f"{IPERF_S + 10}"]
        client, server = (
            [*self._lab.nsenter_prefix(node, True), *time_limit]
            for node in (service.src, service.dst)
        )
        address = self._lab.show().services[service.name].dst_address
        self.iperfs.add(service.name)
        self.messages.append(
            f"iperf3 sends {action.mbit:g} Mbit/s over {service.name} for {IPERF_S} s"
        )
        threading.Thread(
            target=self._run_iperf, args=(service, client, server, address), daemon=True
        ).start()

    def _run_iperf(
        self, service: Service, client: list[str], server: list[str], address: str
    ) -> None:
        try:
            with closing(iperf.Iperf(service, server, address, _IPERF_PORT)) as test:
                until_s = time.monotonic() + 5
                while not test.listening and time.monotonic() < until_s:
                    time.sleep(0.02)
                test.start(client, IPERF_S)
                while test.running:
                    time.sleep(0.2)
                result = test.result()
            outcome = result.error or f"received {result.received_mbit or 0:.1f} Mbit/s"
            self.messages.append(f"iperf3 over {service.name}: {outcome}")
        finally:
            self.iperfs.discard(service.name)

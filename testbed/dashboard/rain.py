"""The rain cell that the user drags on the dashboard, on top of the scenario's modelled rain.

Attenuation is not linear in the rain rate, so the radios cannot simply add this cell's fade to the
scripted one. This module adds the rain rates instead, and sends the lab the resulting capacities. A
thread repeats that as the scenario's rain moves.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from pydantic import TypeAdapter

from testbed.dashboard.lab_control import LabControl
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault
from topologies.network import Link
from topologies.timeline import Change, ChangeSource
from topologies.weather.cells import Cell
from topologies.weather.clouds import to_cell
from topologies.weather.fades import Fades, Floats, Sky
from topologies.weather.reception import Receiver

_PERIOD_S = 0.25
_NOT_PLAYED = -math.inf

_Reception = tuple[float, float | None]
"""A link's capacity in bit/s and its level in dBm."""
_DRY: _Reception = math.inf, None


class RainCell:
    def __init__(self, scenario: Scenario, radios: Sequence[Link], lab: LabControl):
        self._scenario = scenario
        self._radios = radios
        self._lab = lab
        self._scripted = [to_cell(cloud) for cloud in scenario.clouds if cloud.kind == "rain"]
        weather = scenario.record.content.get("weather") or {}
        self._wets_antennas = TypeAdapter(bool).validate_python(weather.get("wet_antennas", False))
        measured = weather.get("measured") or {}
        self._measured = set(measured.get("columns", ()))
        """The links that follow measured levels, on which the scenario's rain does not fall."""
        self._lock = threading.Lock()
        self._cell: Cell | None = None
        self._receptions: dict[str, _Reception] = {}
        self._receivers: dict[str, Receiver] = {}
        self._removed = threading.Event()
        self._bookmark = 0.0, 0

    def put(self, cell: Cell | None) -> None:
        """Places the cell, moves it, or with None takes it away."""
        with self._lock:
            self._apply(cell, everywhere=True)
            if cell and not self._cell and self._scripted:
                self._removed = threading.Event()
                threading.Thread(target=self._follow, args=[self._removed], daemon=True).start()
            if not cell:
                self._removed.set()
            self._cell = cell

    def _follow(self, removed: threading.Event) -> None:
        while not removed.wait(_PERIOD_S):
            with self._lock:
                try:
                    self._apply(self._cell, everywhere=False)
                except (BadInput, MachineFault):  # the lab has gone
                    return

    def _apply(self, cell: Cell | None, everywhere: bool) -> None:
        """Sends the lab a change for each radio whose capacity or level is new.

        With `everywhere`, it sends one for every radio, which overrides another dashboard's cell.
        """
        receptions = dict(self._receptions_under(cell)) if cell else {}
        changes = []
        for link in self._radios:
            capacity_bps, level_dbm = reception = receptions.get(link.name, _DRY)
            if everywhere or reception != self._receptions.get(link.name, _DRY):
                changes += [
                    Change(
                        0,
                        dlink,
                        capacity_bps,
                        level_dbm=level_dbm,
                        cause=ChangeSource.DASHBOARD_CELL,
                    )
                    for dlink in link.directed_links
                ]
        if changes:
            self._lab.change(changes)
        self._receptions = receptions

    def _receptions_under(self, cell: Cell) -> Iterator[tuple[str, _Reception]]:
        """Yields the capacity and level of each link that the cell reaches, under all the rain."""
        network = self._scenario.network
        cell_only_db = self._fades_db(self._radios, [cell], 0)
        fades_db = {name: fade_db for name, fade_db in cell_only_db.items() if fade_db.any()}
        modelled = [network.links[name] for name in fades_db if name not in self._measured]
        if modelled and self._scripted and (now_s := self._weather_run_time_s()) != _NOT_PLAYED:
            fades_db |= self._fades_db(modelled, [cell, *self._scripted], now_s)
        for name, fade_db in fades_db.items():
            if name not in self._receptions:
                self._receivers[name] = Receiver(network, network.links[name])
            capacities_bps, levels_dbm = self._receivers[name].follow(fade_db)
            yield name, (float(capacities_bps[0]), round(float(levels_dbm[0]), 1))

    def _fades_db(
        self, links: Sequence[Link], cells: Sequence[Cell], now_s: float
    ) -> dict[str, Floats]:
        sky = Sky(cells, wets_antennas=self._wets_antennas)
        return Fades(self._scenario.network, links, sky).by_carrier(np.array([now_s]))

    def _weather_run_time_s(self) -> float:
        """Returns the run time of the weather now on the links. After a run, that is its end."""
        snapshot, _, self._bookmark = self._lab.snapshot(self._bookmark)
        now_s: float = _NOT_PLAYED if snapshot.t is None else snapshot.t
        if snapshot.t is None:
            with suppress(BadInput):  # the scenario has not been played
                now_s = self._lab.progress()[0]
        return min(now_s, max(self._scenario.duration_s - 0.001, 0))  # a cloud's times are in ms

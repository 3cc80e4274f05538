"""The schemes `backup-nophy` and `backup-phy`, from section II of the backup-routes paper.

`backup-nophy` knows nothing of the physical layer, and takes the shortest path that avoids the main
path's links. `backup-phy` takes the shortest path on the capacities that the critical rain cell
leaves, even if it overlaps the main path. Both avoid the main path's SRLGs where they can, and both
run the controller in tunnels.py.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from routing.backup.critical_cell import (
    TABLED_MM_H,
    CriticalCell,
    find_critical_cell,
    lowest_capacities_bps,
    stated_critical_cell,
)
from routing.backup.tunnels import BACKUP, MAIN, AutoBandwidth, Tunnels
from routing.control import Controller
from routing.cspf import cspf
from routing.forwarding import ForwardingState
from routing.paths import PathFinder, Weights
from routing.schemes import REACTION_S, ControlledScheme
from routing.srlgs import Kind, Pair, pinned, srlg_note, with_fewer_srlgs
from topologies.errors import some
from topologies.network import Network, Path
from topologies.options import RainRate, Time
from topologies.weather.cells import WIDTH
from traffic.services import Service


class _Backup(ControlledScheme):
    reaction: Time = REACTION_S
    """How long a failure or a repair must last before a tunnel's path changes."""
    auto_bandwidth: AutoBandwidth | None = None
    """Rebalances on a timer. Without it, each bandwidth notification rebalances the traffic."""


class BackupNophy(_Backup):
    """Shares traffic between the shortest path and the shortest that avoids its links."""

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        finder = PathFinder(network)
        costs = finder.inverse_capacities()

        def avoiding(service: Service, main: Path) -> Pair:
            apart = finder.without(costs, {dlink.link for dlink in main}, costs.sum())
            backup = service.protection or _shortest(finder, apart, service)
            return _diverse(finder, costs, service, (main, backup), ("link", "risk"))

        tunnels = Tunnels(finder, services, avoiding, True, self.reaction, self.auto_bandwidth)
        notes = []
        for name, connection in tunnels.state.connections.items():
            main, backup = connection.lsps[MAIN].path, connection.lsps[BACKUP].path
            if shared := [dlink.link for dlink in main if dlink in backup]:
                notes.append(f"both paths of {name} use link {some(shared)}")
        notes += _srlg_notes(network, tunnels.state)
        tunnels.state = replace(tunnels.state, notes=tuple(notes))
        return tunnels


class BackupPhy(_Backup):
    """Shares traffic between the shortest path and the best under a critical rain cell."""

    critical: RainRate | None = None
    """The critical cell's peak rain rate. Without it, a search finds the critical cell."""
    positions: int = Field(default=2000, ge=1, le=100_000)
    """The number of random positions at which the search tries each cell."""
    strongest: RainRate = 200.0
    """The highest peak rain rate that the search tries: 200mm/h by default."""
    width: float = Field(default=WIDTH, gt=0, le=100)
    """A cell's sigma, as a share of the usual size of a cell with its peak."""
    seed: int = Field(default=1, ge=0, lt=2**32)
    """Seeds the positions at which the search tries each cell."""

    def unsuited_to(self, network: Network) -> str | None:
        can_fade = any(link.budget for link in network.links.values())
        return None if can_fade else "no link has a link budget, from which to choose its backups"

    def _critical_cell(self, network: Network) -> CriticalCell:
        if self.critical:
            return stated_critical_cell(network, self.critical, self.width)
        strongest_mm_h = int(self.strongest)
        return find_critical_cell(network, self.positions, strongest_mm_h, self.width, self.seed)

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        finder = PathFinder(network)
        cell = self._critical_cell(network)
        costs = milder_costs = _costs_in_rain(finder, cell.worst_bps)
        if (cell.peak_mm_h or 0) > TABLED_MM_H:
            tabled_bps = lowest_capacities_bps(network, TABLED_MM_H, self.width)
            milder_costs = _costs_in_rain(finder, tabled_bps)

        def rain_resistant(service: Service, main: Path) -> Pair:
            best = _shortest(finder, costs, service)
            if any(cell.worst_bps.get(dlink.link) == 0 for dlink in best):
                # Section II's cost is infinite for every path, so milder cells must rank them.
                backup = service.protection or _shortest(finder, milder_costs, service)
                return _diverse(finder, milder_costs, service, (main, backup), ("risk",))
            return _diverse(finder, costs, service, (main, service.protection or best), ("risk",))

        tunnels = Tunnels(
            finder, services, rain_resistant, False, self.reaction, self.auto_bandwidth
        )
        notes, metrics = [], {}
        if not cell.worst_bps:
            notes.append("no link has a radio with a link budget, so no rain cell can fade one")
        elif cell.peak_mm_h is None:
            notes.append(
                f"no rain cell of up to {int(self.strongest)} mm/h disconnects the network, "
                f"so each link is judged by its worst cell of up to {TABLED_MM_H} mm/h"
            )
        else:
            metrics["critical_rain_mm_h"] = float(cell.peak_mm_h)
        if self.critical and (unused := sorted({"positions", "strongest"} & self.model_fields_set)):
            notes.append(f"`critical` replaces the search, so {some(unused)} has no effect")
        if without_backup := [
            name
            for name, each in tunnels.state.connections.items()
            if each.lsps[MAIN].path == each.lsps[BACKUP].path
        ]:
            notes.append(f"the backup is the main path itself for {some(without_backup)}")
        notes += _srlg_notes(network, tunnels.state)
        tunnels.state = replace(tunnels.state, notes=tuple(notes), metrics=metrics)
        return tunnels


def _costs_in_rain(finder: PathFinder, radio_bps: Mapping[str, float]) -> Weights:
    """Returns OSPF's costs for these capacities. A link that has none is the last resort."""
    clear_sky_bps = finder.network.clear_sky_bps
    costs = finder.inverse_capacities(
        {dlink: radio_bps.get(dlink.link, bps) for dlink, bps in clear_sky_bps.items()}
    )
    costs[np.isinf(costs)] = 1 + costs[np.isfinite(costs)].sum()
    return costs


def _diverse(
    finder: PathFinder, backup_costs: Weights, service: Service, pair: Pair, avoid: tuple[Kind, ...]
) -> Pair:
    """Moves the backup off the main path's SRLGs, and the main path too if it blocks that."""
    if not finder.network.srlg_links:
        return pair
    ends, main = (service.src, service.dst), pinned(pair[0])
    backup = pinned(pair[1]) if service.protection else finder.route(backup_costs, *ends)
    choices = [(main, backup)]
    if not service.working:
        choices.append((finder.route(finder.inverse_capacities(), *ends), backup))
    return with_fewer_srlgs(finder.network, pair, choices, avoid)


def _srlg_notes(network: Network, state: ForwardingState) -> Iterator[str]:
    for name, connection in state.connections.items():
        yield from srlg_note(network, name, (lsp.path for lsp in connection.lsps.values()))


def _shortest(finder: PathFinder, costs: Weights, service: Service) -> Path:
    path = cspf(finder, costs, service.src, service.dst, defaultdict(float), seed=service.name)
    assert path
    return path

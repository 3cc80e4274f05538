"""What can be said of a scenario without playing it: what `rainfade plan --json` prints.

Rates are as they are written, whatever the scenario's `scale`.
"""

from statistics import fmean
from typing import Literal

from pydantic import BaseModel

from routing.forwarding import Connection
from routing.groups import shares, ways
from testbed.scenario.scenario import Scenario
from topologies.budgets import Radio
from topologies.network import DirectedLink, Link, LinkMetric, nodes_of
from topologies.propagation import COMMONEST_PERCENT, RAREST_PERCENT, yearly_outage_percent
from traffic.services import Sender, Service


class PathPlan(BaseModel):
    nodes: list[str]
    links: list[str]
    role: str
    plane: int | None
    mbit: float | None
    reverse_mbit: float | None = None
    """What the path carries back, if the service has a `reverse_rate`."""


class ServicePlan(BaseModel):
    paths: list[PathPlan]


class ModePlan(BaseModel):
    name: str
    mbit: float
    fade_margin_db: float
    availability_percent: float | None = None
    """The share of a year in which rain leaves this mode or a better one."""
    availability_is: Literal["estimated", "at least", "at most"] | None = None


class LinkPlan(BaseModel):
    mbit: float
    length_km: float | None
    clear_level_dbm: float | None = None
    modes: list[ModePlan] = []
    load_mbit: dict[str, float]
    """By sending node: the frames of the traffic as it starts, and continuity checks."""


class Plan(BaseModel):
    scenario: str
    scheme: str
    metric: LinkMetric
    """The link metric that the scheme routes by."""
    rain_climate_mm_h: float
    services: dict[str, ServicePlan]
    links: dict[str, LinkPlan]
    metrics: dict[str, float]
    notes: list[str]


def make_plan(scenario: Scenario) -> Plan:
    loads_bps = _loads_bps(scenario)
    links = {
        name: _link(scenario, loads_bps, link) for name, link in scenario.network.links.items()
    }
    loads = [
        bps / scenario.network.links[dlink.link].capacity_bps for dlink, bps in loads_bps.items()
    ]
    connections = scenario.state.connections.values()
    figures = scenario.planner.figures(scenario.network, scenario.services)
    return Plan(
        scenario=scenario.name,
        scheme=scenario.scheme,
        metric=scenario.planner.metric_in(scenario.network),
        rain_climate_mm_h=scenario.rain_climate_mm_h,
        services={service.name: _service(scenario, service) for service in scenario.services},
        links=links,
        metrics={
            "protected_services": sum(each.is_protected for each in connections),
            "l_max": round(max(loads), 4),
            "l_ave": round(fmean(loads), 4),
            **scenario.state.metrics,
            **{
                name: round(value / (scenario.scale if name.endswith("_mbit") else 1), 3)
                for name, value in figures.items()
            },
        },
        notes=list(scenario.notes),
    )


def _mbit(scenario: Scenario, rate_bps: float) -> float:
    return round(rate_bps / scenario.scale / 1e6, 5)


def _service(scenario: Scenario, service: Service) -> ServicePlan:
    """A protection path is shown with the rate that it would take over."""
    connection, routes = scenario.state.connections[service.name], scenario.state.routes
    protected, marked = connection.protection, routes and routes.marked
    # TCP's rate is written as payload, and every other as IP bytes.
    written = service.payload_share if service.sender is Sender.IPERF3_TCP else 1
    paths = []
    for way in ways(scenario.state, service):
        reverse_bps = service.reverse_rate_bps
        if connection.reservations:
            reverse_bps *= _reserved_shares(connection, service, service.reverse)[way.role]
        elif not protected:
            reverse_bps *= way.share
        role, rate_bps = str(way.role), service.rate_bps
        if reservation := connection.reservations.get(role):
            role = "protected" if reservation.protected else "unprotected"
            rate_bps = reservation.rate_bps
        elif rate_bps and not protected:
            rate_bps *= way.share
        reverse_mbit = _mbit(scenario, reverse_bps * written)
        paths.append(
            PathPlan(
                nodes=nodes_of(way.path),
                links=[dlink.link for dlink in way.path],
                role=role,
                plane=connection.planes.index(way.role) if marked else None,
                mbit=None if rate_bps is None else _mbit(scenario, rate_bps * written),
                reverse_mbit=reverse_mbit if service.reverse_rate_bps else None,
            )
        )
    return ServicePlan(paths=paths)


def _loads_bps(scenario: Scenario) -> dict[DirectedLink, float]:
    state = scenario.state
    loads_bps = {
        dlink: state.cc_bps(dlink) * scenario.scale for dlink in scenario.network.directed_links
    }
    for service in scenario.services:
        connection = state.connections[service.name]
        for stream in (each for each in service.streams if each.rate_bps):
            frame_bps = stream.frame_bps(connection.overhead_bytes)
            for role, path, share, _ in ways(state, stream):
                if connection.reservations:
                    share = _reserved_shares(connection, service, stream)[role]
                twins = connection.lsps[role].twins if connection.lsps else {}
                for dlink in (*path, *(twins[dlink] for dlink in path if dlink in twins)):
                    loads_bps[dlink] += frame_bps * share
    return loads_bps


def _reserved_shares(connection: Connection, service: Service, stream: Service) -> dict[str, float]:
    """Returns each role's share of a stream. Calls are yet to come, and will fill reservations."""
    if service.calls and service.rate_bps:
        reservations = connection.reservations.items()
        return {role: each.rate_bps / service.rate_bps for role, each in reservations}
    return shares(connection, stream)


def _link(scenario: Scenario, loads_bps: dict[DirectedLink, float], link: Link) -> LinkPlan:
    network = scenario.network
    loads = {
        dlink.src: round(_mbit(scenario, loads_bps[dlink]), 3) for dlink in link.directed_links
    }
    length_m = network.length_m(link.name)
    plan = LinkPlan(
        mbit=_mbit(scenario, link.capacity_bps),
        length_km=length_m and round(length_m / 1e3, 3),
        load_mbit=loads,
    )
    if not (link.budget and link.modem and length_m):
        return plan
    clear_dbm = network.clear_level_dbm(link.name)
    for mode in link.modem.modes:
        margin_db = clear_dbm - mode.threshold_dbm
        entry = ModePlan(
            name=mode.name,
            mbit=_mbit(scenario, mode.capacity_bps),
            fade_margin_db=round(margin_db, 2),
        )
        plan.modes.append(entry)
        if isinstance(radio := link.budget, Radio):
            plan.clear_level_dbm = round(clear_dbm, 2)
            outage = yearly_outage_percent(
                radio.frequency_hz, radio.tilt_deg, length_m, scenario.rain_climate_mm_h, margin_db
            )
            entry.availability_percent = round(100 - outage, 5) if margin_db >= 0 else 0
            beyond = margin_db >= 0 and not RAREST_PERCENT < outage < COMMONEST_PERCENT
            entry.availability_is = (
                "estimated" if not beyond else "at least" if outage <= RAREST_PERCENT else "at most"
            )
    return plan

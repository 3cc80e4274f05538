"""The output of `rainfade plan`: what is known of a scenario without playing it.

A plan lists each service's paths in the initial forwarding state, and the load that they put on
each link. For a link with a budget it adds the fade margin of each ACM mode, and for a radio the
yearly availability (ITU-R P.530). Rates are given as written, whatever the scenario's `scale`.
"""

from statistics import fmean

import numpy as np
from pydantic import BaseModel

from testbed.plugins.guard import Guard
from testbed.plugins.log import PluginLog
from testbed.results.suspects import Suspect, find_suspects
from testbed.scenario.scenario import Scenario
from topologies.budgets import Optics
from topologies.climate.statistics import Bound, ClimateSource, predict
from topologies.network import DirectedLink, Link, LinkMetric, Network, nodes_of
from traffic.services import Service


class PathPlan(BaseModel):
    nodes: list[str]
    links: list[str]
    role: str
    plane: int | None
    mbit: float | None
    reverse_mbit: float | None = None
    """The rate in the reverse direction, if the service has a `reverse_rate`."""
    tunnel: str | None = None

    @property
    def role_text(self) -> str:
        return f"{self.role} in {self.tunnel}" if self.tunnel else self.role

    def text(self, network: Network) -> str:
        return network.path_text(tuple(map(DirectedLink, self.links, self.nodes, self.nodes[1:])))

    @property
    def rates_text(self) -> str:
        forward, back = "-" if self.mbit is None else f"{self.mbit:g}", self.reverse_mbit
        return forward if back is None else f"{forward}, and {back:g} back"


class ServicePlan(BaseModel):
    paths: list[PathPlan]


class ModePlan(BaseModel):
    name: str
    mbit: float
    fade_margin_db: float
    availability_percent: float | None = None
    """The share of a year in which rain lets the link hold this ACM mode or a higher one."""
    availability_is: Bound | None = None
    multipath_percent: float = 0
    """The share of a year that multipath takes, if the scenario has any. It is counted above."""

    @property
    def availability_text(self) -> str:
        if self.availability_percent is None:
            return "-"
        sign = {"at least": "> ", "at most": "< "}.get(self.availability_is or "", "")
        return f"{sign}{self.availability_percent:.4f} %"


class LinkPlan(BaseModel):
    mbit: float
    reverse_mbit: float | None = None
    length_km: float | None
    clear_level_dbm: float | None = None
    modes: list[ModePlan] = []
    load_mbit: dict[str, float]
    """The load of the initial traffic's frames and of BFD CC packets, keyed by the sending node."""

    @property
    def loads(self) -> list[float]:
        """The share of each direction's capacity that its load takes."""
        pairs = zip(self.load_mbit.values(), (self.mbit, self.reverse_mbit), strict=True)
        return [load / (mbit or self.mbit) for load, mbit in pairs]

    @property
    def capacity_text(self) -> str:
        return " / ".join(f"{mbit:g}" for mbit in (self.mbit, self.reverse_mbit) if mbit)


class Plan(BaseModel):
    scenario: str
    scheme: str
    metric: LinkMetric
    """The link metric that the scheme routes by."""
    rain_climate_mm_h: float
    rain_climate_from: ClimateSource
    availability_basis: str
    """A sentence or two on what the availability of the links assumes."""
    services: dict[str, ServicePlan]
    links: dict[str, LinkPlan]
    out_of_service: dict[str, tuple[str, str]]
    """The two ends of each link that is out of service, and so is not among `links`."""
    suspects: list[Suspect]
    metrics: dict[str, float]
    notes: list[str]


def make_plan(scenario: Scenario) -> Plan:
    loads_bps = planned_loads(scenario)
    links = {
        name: _link(scenario, loads_bps, link) for name, link in scenario.network.links.items()
    }
    loads = [bps / scenario.network.clear_sky_bps[dlink] for dlink, bps in loads_bps.items()]
    connections = scenario.planned.connections.values()
    with Guard(scenario.plugins, PluginLog(), loading=True):
        figures = scenario.planner.figures(scenario.network, scenario.services)
    return Plan(
        scenario=scenario.name,
        scheme=scenario.scheme,
        metric=scenario.planner.metric_in(scenario.network),
        rain_climate_mm_h=scenario.rain_climate_mm_h,
        rain_climate_from=scenario.climate.source,
        availability_basis="Availability is ITU-R P.530's for rain "
        + f"{'and multipath' if scenario.climate.terrain else 'alone'}. {scenario.climate}",
        services={service.name: _service(scenario, service) for service in scenario.services},
        links=links,
        out_of_service={link.name: link.ends for link in scenario.out_of_service},
        suspects=find_suspects(scenario.network, scenario.out_of_service),
        metrics={
            "protected_services": sum(each.is_protected for each in connections),
            "l_max": round(max(loads), 4),
            "l_ave": round(fmean(loads), 4),
            **scenario.planned.metrics,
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
    state, written = scenario.planned, service.sender.rate_share(service.packet_bytes)
    connection = state.connections[service.name]
    paths = connection.planned_paths(service, state.routes)
    return ServicePlan(
        paths=[
            PathPlan(
                nodes=nodes_of(path),
                links=[dlink.link for dlink in path],
                role=role.name,
                plane=role.plane,
                mbit=None if role.rate_bps is None else _mbit(scenario, role.rate_bps * written),
                reverse_mbit=_mbit(scenario, reverse_bps * written)
                if service.reverse_rate_bps
                else None,
                tunnel=connection.tunnel_of(role.name),
            )
            for role, path, reverse_bps in paths
        ]
    )


def planned_loads(scenario: Scenario) -> dict[DirectedLink, float]:
    """Returns the bit/s of frames on each directed link at the start, BFD's included."""
    state = scenario.planned
    loads_bps = {d: state.cc_bps(d) * scenario.scale for d in scenario.network.directed_links}
    for service in scenario.services:
        for dlink, bps in state.connections[service.name].planned_loads(service, state.routes):
            loads_bps[dlink] += bps
    return loads_bps


def _link(scenario: Scenario, loads_bps: dict[DirectedLink, float], link: Link) -> LinkPlan:
    network = scenario.network
    loads = {
        dlink.src: round(_mbit(scenario, loads_bps[dlink]), 3) for dlink in link.directed_links
    }
    length_m = network.length_m(link.name)
    plan = LinkPlan(
        mbit=_mbit(scenario, link.capacity_bps),
        reverse_mbit=link.reverse_capacity_bps and _mbit(scenario, link.reverse_capacity_bps),
        length_km=length_m and round(length_m / 1e3, 3),
        load_mbit=loads,
    )
    if not (link.budget and link.modem and length_m):
        return plan
    if isinstance(link.budget, Optics):
        (light,) = link.modem.modes
        margin_db = round(-light.threshold_dbm, 2)
        plan.modes = [ModePlan(name=light.name, mbit=plan.mbit, fade_margin_db=margin_db)]
        return plan
    level_dbm = link.budget.received_dbm(np.array(network.clear_level_dbm(link.name)))
    plan.clear_level_dbm = round(float(level_dbm), 2)
    plan.modes = [
        ModePlan(
            name=each.name,
            mbit=_mbit(scenario, each.capacity_bps),
            fade_margin_db=round(each.margin_db, 2),
            availability_percent=each.availability_percent,
            availability_is=each.bound,
            multipath_percent=round(each.multipath_percent, 7),
        )
        for each in predict(network, link.name, scenario.climate)
    ]
    return plan

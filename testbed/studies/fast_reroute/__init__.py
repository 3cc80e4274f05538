"""Tables 2 and 3 of the convergence paper (section 4), on generated networks of its size.

There are 30 backbone routers with 54 links, and 63 edge routers with two each. The paper's traffic
is not published either. Ours is a gravity matrix, so capacities compare only as ratios. Nothing is
simulated: the figures are those that `plan` computes for the scheme `fast-reroute`.
"""

import random

import numpy as np

from routing.paths import Floats, PathFinder
from routing.recovery.capacity_bound import least_capacity_bps
from routing.recovery.dimensioning import Sizer
from routing.recovery.tunnel_counts import DOMAINS, full_mesh, without_edge_transit
from testbed.studies.backbones import backbone, with_edge_routers
from testbed.studies.experiment import Cell, Experiment, Trial
from testbed.studies.fast_reroute import tables
from testbed.studies.fast_reroute.claims import CLAIMS
from testbed.studies.fast_reroute.tables import BOUND, BY_DESIGN, CAPACITY, CPU, TUNNELS
from testbed.studies.format import BarChart, Headline

TOTAL_BPS, OC48_BPS = 1e12, 2.488e9


def network_of(rng: random.Random) -> tuple[PathFinder, list[str]]:
    """Returns a path finder for a random network, and the names of its backbone routers."""
    core = backbone(rng, 30, 54)
    return PathFinder(with_edge_routers(core, rng, 63)), list(core.nodes)


def trial(seed: int, with_bound: bool = True) -> Trial:
    """Runs one seed. The lower bound takes most of the time."""
    rng = random.Random(seed)
    finder, core = network_of(rng)
    network, costs = finder.network, without_edge_transit(finder, finder.inverse_capacities(), core)
    masses = {node: rng.expovariate(1) for node in network.nodes if node not in core}
    scale = TOTAL_BPS / sum(masses.values()) ** 2
    demands = [(a, b, scale * masses[a] * masses[b]) for a in masses for b in masses if a != b]
    lengths = np.array([network.length_m(name) for name in network.links])

    figures = tunnel_figures(finder, core)
    for domain in ("backbone-only", "edge-to-edge"):
        spf, cspf = (
            Sizer(finder, costs, demands, set(core), domain == "edge-to-edge", uses_cspf)
            for uses_cspf in (False, True)
        )
        circuits = np.array([_oc48s(needs) for each in (spf, cspf) for needs in _designs(each)])
        counts, miles = circuits.sum(axis=1), circuits @ lengths
        one_pass = _oc48s(cspf.for_rerouting(passes=1)).sum()
        figures[Cell(BOUND, domain, tables.ONE_PASS)] = one_pass / counts[0]
        figures |= tables.capacity_cells(domain, "OC-48s", counts / counts[0])
        figures |= tables.capacity_cells(domain, "miles", miles / miles[0])
        if with_bound:
            least = least_capacity_bps(cspf) / OC48_BPS
            figures[Cell(BOUND, domain, tables.LEAST)] = least / counts[0]
    return figures


def tunnel_figures(finder: PathFinder, core: list[str]) -> Trial:
    """Returns table 2."""
    costs, figures = without_edge_transit(finder, finder.inverse_capacities(), core), Trial()
    for domain in DOMAINS:
        for against_routers in (False, True):
            counts = full_mesh(finder, costs, core, domain, against_routers)
            cpu_percent = counts.messages_a_second / 10
            figures |= tables.tunnel_cells(domain, against_routers, (*counts, cpu_percent))
    return figures


def _designs(sizer: Sizer) -> list[Floats]:
    """Returns the links' needs for rerouting alone, and with bypasses for 100 % and for 60 %."""
    igp_bps = sizer.for_rerouting()
    return [igp_bps, sizer.for_bypasses(igp_bps, 1), sizer.for_bypasses(igp_bps, 0.6)]


def _oc48s(needs_bps: Floats) -> Floats:
    return np.ceil(needs_bps / OC48_BPS - 1e-9)


_DESIGN_KEY = "IGP is rerouting alone. A percentage is the share of traffic that bypasses protect."

EXPERIMENT = Experiment(
    paper="the convergence paper",
    method=(
        "Each seed generates a backbone of 30 routers and 54 links, 63 dual-homed edge routers "
        "and a gravity matrix, since the published ones are not given. The figures come from the "
        "planner's arithmetic, which the plan command prints for the scheme fast-reroute. The "
        "simulator is not used, because the tables count tunnels and capacity, and play no traffic."
    ),
    seeds=3,
    trial=trial,
    headline=Headline(
        table=TUNNELS, column=CPU, subject="Percent of the busiest CPU that RSVP takes"
    ),
    published=tables.PUBLISHED,
    claims=CLAIMS,
    figures=[
        BarChart(
            title="Table 2: tunnels",
            table=TUNNELS,
            columns=["primary", "backup"],
            caption="Each row names the MPLS-TE domain, and what its bypasses go round.",
        ),
        BarChart(
            title="Table 2: percent of the busiest CPU that RSVP takes",
            table=TUNNELS,
            columns=[CPU],
            caption="A message takes 1 ms.",
        ),
        *(
            BarChart(
                title=f"Table 3: {name}, against IGP rerouting on SPF",
                table=BY_DESIGN,
                columns=[unit],
                caption=_DESIGN_KEY,
            )
            for unit, name in (("OC-48s", "OC-48s"), ("miles", "OC-48 miles"))
        ),
    ],
    notes={
        CAPACITY: _DESIGN_KEY,
        BOUND: "The lower bound is the optimum of a linear program, which the plan command does "
        "not solve. As under CSPF, only the traffic that a failure hits is rerouted. Unlike there, "
        "a tunnel may split over any paths, and capacity is not rounded up to whole OC-48s.",
    },
    minor_tables=[BY_DESIGN],
)

"""The report of one run.

`render_run` gathers the map, the lanes, the table of services and the switchovers for
run.html.jinja. It also embeds each link's capacity and load at every sample, which slider.js plays
on the map.
"""

import shlex
from collections.abc import Sequence

import numpy as np

from testbed.pages import lanes
from testbed.pages.applications import tcp_chart, video_chart
from testbed.pages.bars import switchover_bars
from testbed.pages.maps import draw_map
from testbed.pages.templates import FOLDER, render
from testbed.results import wording
from testbed.results.causes import Causes
from testbed.results.format import Results
from testbed.results.series import Series, link_key
from topologies.network import DirectedLink
from topologies.weather.clouds import Cloud

MAX_SERVICES, MAX_SWITCHES, MAX_BARS = 20, 40, 12
_DIGITS = np.array(list("0123456789abcdefghijklmnopqrstuvwxyz"))


def render_run(results: Results, series: Series, clouds: Sequence[Cloud]) -> str:
    charted = bool(series.times_s.size and results.played_s > 0 and results.services)
    causes, roles = Causes(results), lanes.role_styles(results)
    links, hidden_links = lanes.link_lanes(results, series, causes.steps) if charted else ([], 0)
    services, hidden_services = lanes.service_lanes(results, series) if charted else ([], 0)
    listed = list(results.services.items())
    if len(listed) > MAX_SERVICES:
        listed = sorted(listed, key=lambda item: -item[1].worst.lost_packets)[:MAX_SERVICES]
    switches = [event for event in results.events if event.kind == "switch"]
    switchovers = [causes.switchover(each) for each in switches[:MAX_SWITCHES]]
    loss, simulated = causes.worst_loss(series), results.mode == "simulated"
    network = draw_map(results.nodes, results.links, results.out_of_service, clouds)
    slider_data = _slider_data(results, series, causes) | {"map": network.data} if charted else None
    return render(
        FOLDER / "run.html.jinja",
        [FOLDER / "map.js", FOLDER / "slider.js"] if charted else [],
        results=results,
        answer=wording.answer(results, loss),
        simulated=simulated,
        command=_command_to_repeat(results),
        map=network,
        slider_data=slider_data,
        first_sample=int(
            series.times_s.searchsorted(loss.t if loss else _first_switch_s(results), "right")
        ),
        listed=listed,
        roles=roles,
        lanes=links + services,
        keys=lanes.keys(
            {"capacity": "link capacity", "carried": "carried by the link"}
            | {style: f"on {role}" for role, style in roles.items()}
            | {"lost": "lost or waiting", "mark": "switch"}
            | ({"mark policer": "policing"} if causes.has_policers else {})
        ),
        tcp=tcp_chart(results, series) if charted else None,
        video=video_chart(results) if charted else None,
        hidden_links=hidden_links,
        hidden_services=hidden_services,
        switchovers=switchovers,
        phases=switchover_bars(
            [each for each in switchovers if each.phases_ms][:MAX_BARS], results.weather
        ),
        switches=len(switches),
    )


def _command_to_repeat(results: Results) -> str:
    """Returns the command that plays the run again, from within its results folder."""
    is_live = results.mode == "live"
    words = ["sudo", "rainfade", "run"] if is_live else ["rainfade", "simulate"]
    words.append("scenario.yaml")
    for name in results.plugin_copies:
        words += "--plugin", name
    if results.datapath == "openflow":
        words += "--datapath", "openflow"
    if results.controller:
        words += "--controller", "controller.py"
    for program in results.programs:
        words += "--with", f"{program.node}: {program.command}"
    return shlex.join(words)


def _first_switch_s(results: Results) -> float:
    return next((event.t for event in results.events if event.kind == "switch"), 0)


def _slider_data(results: Results, series: Series, causes: Causes) -> dict[str, object]:
    """Returns the data for slider.js.

    A sample shows each link at its worst, so that no dip falls between two samples. Each load is
    one base-36 digit, to keep the page small. A sample lasts from one of the `dates` to the next.
    """
    times_s, links = series.times_s, []
    moments_s, worst = times_s.copy(), np.ones(len(times_s))
    for name, link in results.links.items():
        lowest_mbits, loads = [], np.zeros(len(times_s))
        clear_mbits = np.array([link.clear_sky_mbit(src) for src in link.between])
        for dlink in (DirectedLink(name, *link.between), DirectedLink(name, *link.between[::-1])):
            starts_s, mbits = map(np.array, causes.steps[dlink])
            ending = mbits[starts_s.searchsorted(times_s, side="right") - 1]
            beginning = np.append(mbits[0], ending[:-1])
            lowest_mbits.append(lowest := np.minimum(beginning, ending))
            samples = np.minimum(times_s.searchsorted(starts_s), len(times_s) - 1)
            np.minimum.at(lowest, samples, mbits)
            for sample, start_s, share in zip(samples, starts_s, mbits / mbits[0], strict=True):
                if share < worst[sample]:
                    worst[sample], moments_s[sample] = share, start_s
            carried = series.values[link_key(dlink, "carried_mbit")]
            loads = np.fmax(loads, carried / np.maximum(np.maximum(beginning, ending), 1e-9))
        worse = (np.array(lowest_mbits).T / clear_mbits).argmin(axis=1)
        lowest = np.choose(worse, lowest_mbits)
        changes = np.flatnonzero(np.diff(lowest, prepend=-1))
        columns = [changes, lowest[changes]]
        if link.reverse_mbit:
            columns.append(clear_mbits[worse[changes]])
        links.append(
            {
                "steps": list(zip(*(each.tolist() for each in columns), strict=True)),
                "loads": "".join(_DIGITS[np.round(35 * loads.clip(0, 1)).astype(int)]),
            }
        )
    return {
        "times": times_s.round(3).tolist(),
        "moments": moments_s.round(3).tolist(),
        "dates": results.weather and [results.weather.text(t) for t in [0, *times_s.tolist()]],
        "end": results.played_s,
        "unit": wording.time_unit(results.played_s),
        "links": links,
    }

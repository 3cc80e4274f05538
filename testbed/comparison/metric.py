"""One link metric for all the schemes of a comparison or a sweep.

Left to themselves, some schemes count hops and others use inverse capacity. A ranking would then
show which of them happened to start on the better path.
"""

from collections.abc import Iterable, Mapping

from routing.schemes import Scheme
from topologies.errors import some
from topologies.network import LinkMetric, Network


def metric_of(scheme: Scheme, chosen: LinkMetric | None) -> LinkMetric:
    """Returns what the scheme routes by, given its options and the scenario's choice."""
    return scheme.metric_in(Network({}, {}, metric=chosen))


def common_metric(schemes: Iterable[Scheme]) -> LinkMetric:
    """Schemes that agree keep their metric, so that their figures are those of `run`."""
    native = {metric_of(each, None) for each in schemes}
    return native.pop() if len(native) == 1 else "inverse-capacity"


def metric_notes(metric: LinkMetric, was_chosen: bool, schemes: Mapping[str, Scheme]) -> list[str]:
    """Says which metric the schemes were given, and which of them depart from it."""
    changed, departing = [], {}
    for label, scheme in schemes.items():
        if (used := metric_of(scheme, metric)) != metric:
            departing[label] = used
        elif metric_of(scheme, None) != metric:
            changed.append(label)
    note = f"The link metric is {metric}"
    if was_chosen:
        note += ", as the scenario chooses."
    elif changed:
        note += (
            f" for all schemes, so {some(changed)} may take other paths than under `run`. "
            "The scenario's `metric` can choose another."
        )
    else:
        note += ", as under `run`."
    return [
        note,
        *(
            f"An option makes {label} route by {used} instead, so it is not compared like for like."
            for label, used in departing.items()
        ),
    ]

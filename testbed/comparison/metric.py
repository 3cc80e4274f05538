"""One link metric for all the schemes of a comparison or a sweep.

Left to themselves, some schemes count hops and others use inverse capacity. A ranking would then
show which of them happened to start on the better path.
"""

from collections.abc import Iterable, Mapping

from routing.schemes import Scheme
from topologies.errors import some
from topologies.network import LinkMetric, Network


def metric_of(scheme: Scheme, chosen: LinkMetric | None) -> LinkMetric:
    """Returns the metric that the scheme uses, given its options and the scenario's choice."""
    return scheme.metric_in(Network({}, {}, metric=chosen))


def common_metric(schemes: Iterable[Scheme]) -> LinkMetric:
    """Returns the schemes' own metric if they all agree, and otherwise inverse capacity.

    Keeping a metric on which they agree makes their figures match those of `run`.
    """
    native = {metric_of(each, None) for each in schemes}
    return native.pop() if len(native) == 1 else "inverse-capacity"


def metric_note(metric: LinkMetric, was_chosen: bool, schemes: Iterable[tuple[str, Scheme]]) -> str:
    """Says which metric the schemes were given, and for which of them that is a change."""
    changed = {
        name: None
        for name, scheme in schemes
        if metric_of(scheme, metric) == metric != metric_of(scheme, None)
    }
    note = f"The link metric is {metric}"
    if was_chosen:
        note += ", as the scenario chooses."
    elif changed:
        # Unquoted, the scheme `none` would turn the sentence into its opposite.
        names = some([f"`{name}`" for name in changed])
        note += (
            f" for all schemes, so {names} may take other paths than under `run`. "
            "The scenario's `metric` can choose another."
        )
    else:
        note += ", as under `run`."
    return note


def departure_notes(metric: LinkMetric, schemes: Mapping[str, Scheme]) -> list[str]:
    """Names each scheme whose own options override the common metric."""
    return [
        f"An option makes {label} route by {used} instead, so it is not compared like for like."
        for label, scheme in schemes.items()
        if (used := metric_of(scheme, metric)) != metric
    ]

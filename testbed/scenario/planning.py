"""Has a scenario's scheme plan it, prepares its balancer, and checks the plan.

A built-in scheme is covered by tests, so only its forward paths are walked here. A plug-in runs
inside a `Guard`, and whatever it returns is checked in full, so that a mistake is reported at the
plug-in's own line instead of somewhere in a run.
"""

import pickle
import sys
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import NamedTuple, TypeVar

from agents.balancers.base import BALANCERS, Balancer
from routing.control import Controller
from routing.forwarding import Connection, ForwardingState
from routing.schemes import ControlledScheme, Scheme
from routing.walk import delivery_faults, walks
from testbed.plugins.files import PluginSet, place_of
from testbed.plugins.guard import Guard
from testbed.plugins.log import PluginLog
from testbed.scenario.document import Document
from topologies.errors import BadInput, some
from topologies.network import Network
from topologies.options import Choice, Options
from traffic.services import Service

T = TypeVar("T", bound=Options)


class Planning(NamedTuple):
    state: ForwardingState
    balancer: Balancer | None
    controller: Controller | None
    plugins: PluginSet
    plugin_output: str


def options_of(document: Document, kind: type[T], choice: Choice, *keys: str) -> T:
    """Returns the scheme or the balancer with the options that the file gives at `keys`."""
    with Guard(PluginSet.of(kind), PluginLog(), loading=True):
        return document.validate(kind, choice.options, keys)


def plan(
    document: Document, scheme: Scheme, network: Network, services: tuple[Service, ...]
) -> Planning:
    """Raises BadInput if the scheme refuses the scenario, or plans what cannot be played."""
    plugins, log, balancer = PluginSet.of(type(scheme)), PluginLog(), None
    if plugins.modules:
        state, controller = _plan_with_plugin(document, scheme, network, services, log)
    else:
        with document.blaming("scheme"):
            controller = None
            if isinstance(scheme, ControlledScheme):
                controller = scheme.control(network, services)
            state = controller.state if controller else scheme.plan(network, services)
        _require_delivery(document, state, services)
    if state.balancer:
        with document.blaming("scheme", "balancer"):
            balancer_type = BALANCERS[state.balancer.name]
        balancer = options_of(document, balancer_type, state.balancer, "scheme", "balancer")
        if balancer.reads_queues and state.tunnels:
            raise document.fault(
                ("scheme", "balancer"),
                f"{state.balancer.name} moves a service by stopping its own BFD, which it lacks in "
                "a tunnel; use the balancer `measured`, or `monitoring: per-lsp`",
            )
        plugins = PluginSet.of(type(scheme), balancer_type)
        with Guard(plugins, log, loading=True):
            state = balancer.prepare(state, services)
    return Planning(state, balancer, controller, plugins, plugins.import_output() + log.text())


def _require_delivery(
    document: Document, state: ForwardingState, services: tuple[Service, ...]
) -> None:
    for i, service in enumerate(services):
        for role in state.connections[service.name].roles:
            for each in walks(state, service.name, service.src, role, flows=1):
                if each.fault:
                    cause = f"its {role} path cannot deliver: {each.fault}"
                    raise document.fault(("traffic", i), cause)


def _plan_with_plugin(
    document: Document,
    scheme: Scheme,
    network: Network,
    services: tuple[Service, ...],
    log: PluginLog,
) -> tuple[ForwardingState, Controller | None]:
    """Trusts nothing that the plug-in returns. If it fails, what it printed goes to stderr."""
    # `PathFinder` must route by the metric that plans and comparisons say the scheme uses.
    network = replace(network, metric=scheme.metric_in(network))
    method = scheme.control if isinstance(scheme, ControlledScheme) else scheme.plan
    guard = Guard(PluginSet.of(type(scheme)), log, loading=True)
    try:
        with guard, document.blaming("scheme"):
            result: object = method(network, services)
        if fault := _fault_of(result, isinstance(scheme, ControlledScheme), services):
            raise BadInput(f"{place_of(method)}: {method.__qualname__} {fault}")
    except BadInput:
        sys.stderr.write(log.text())
        raise
    if isinstance(result, Controller):
        return result.state, result
    assert isinstance(result, ForwardingState)
    return result, None


def _fault_of(result: object, is_controller: bool, services: tuple[Service, ...]) -> str | None:
    """Says what is wrong with the state or the controller that a plug-in has returned."""
    if not isinstance(result, Controller if is_controller else ForwardingState):
        wanted = "an LspController" if is_controller else "a ForwardingState"
        return f"must return {wanted}, not {type(result).__name__}"
    state = getattr(result, "state", None) if is_controller else result
    if not isinstance(state, ForwardingState):
        return "returned a controller with no state; its constructor must call `connect`"
    if not isinstance(state.connections, Mapping):
        return "must give ForwardingState a dict of connections, keyed by service name"
    for name, connection in state.connections.items():
        if not isinstance(connection, Connection) or connection.service != name:
            return f"must plan for {name!r} what `Labels.connect` returned for that service"
    if isinstance(state.notes, str):
        return "must give `notes` as a list of sentences, and not as one string"
    if not all(isinstance(value, Real) for value in state.metrics.values()):
        return "must give only numbers as `metrics`"
    if missing := [each.name for each in services if each.name not in state.connections]:
        return f"planned no connection for {some(missing)}"
    if fault := next(delivery_faults(state), None):
        return f"planned a state in which {fault}; one `Labels` must connect all services"
    try:
        pickle.dumps(result)
    except Exception as error:
        return f"returned something that cannot be pickled, as every run needs: {error}"
    return None

"""The base classes of schemes, and the registry in which a scenario finds one by name.

A scheme is a set of validated options with a `plan` method, which returns forwarding state.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from routing.control import Controller
from routing.forwarding import ForwardingState
from topologies.network import LinkMetric, Network
from topologies.options import Options
from topologies.registry import Registry
from traffic.services import Service

REACTION_S = 40.0
"""The default time for which a failure must last before routing reacts: OSPF's dead interval."""


class Scheme(Options):
    """The base of all schemes. `rainfade list` shows the first line of a subclass's docstring."""

    skips_unreachable: ClassVar[bool] = False
    """Whether a service whose ends are disconnected is skipped with a note, rather than refused."""

    default_metric: ClassVar[LinkMetric] = "hops"
    """The link metric that the scheme routes by if the scenario sets no `metric`."""

    @abstractmethod
    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        """Returns the initial forwarding state. Every service's ends are known to be connected."""

    def metric_in(self, network: Network) -> LinkMetric:
        """Returns the metric that the scheme routes by in this network, given its options."""
        return network.metric or self.default_metric

    def unsuited_to(self, network: Network) -> str | None:
        """Says why a comparison of all schemes should leave this one out, if it should."""
        return None

    def figures(self, network: Network, services: Sequence[Service]) -> dict[str, float]:
        """Returns figures that are too slow to compute for every run, which only `plan` shows."""
        return {}


class ControlledScheme(Scheme):
    """A scheme whose controller keeps changing the forwarding state during a run."""

    default_metric: ClassVar[LinkMetric] = "inverse-capacity"

    @abstractmethod
    def control(self, network: Network, services: Sequence[Service]) -> Controller: ...

    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        return self.control(network, services).state


SCHEMES: Registry[type[Scheme]] = Registry(
    "scheme",
    "rainfade.schemes",
    {
        "none": "routing.mpls_tp.unprotected:Unprotected",
        "linear-protection": "routing.mpls_tp.linear:LinearProtection",
        "ecmp": "routing.igp.shortest:Ecmp",
        "ideal": "routing.igp.shortest:Ideal",
        "backup-phy": "routing.backup.schemes:BackupPhy",
        "backup-nophy": "routing.backup.schemes:BackupNophy",
        "mpr": "routing.multi_plane.mpr:Mpr",
        "qmpr": "routing.multi_plane.mpr:Qmpr",
        "k-paths": "routing.multi_plane.k_paths:KPaths",
        "hybrid": "routing.hybrid.scheme:Hybrid",
        "ospf": "routing.igp.ospf:Ospf",
        "fast-reroute": "routing.recovery.fast_reroute:FastReroute",
        "path-protection": "routing.recovery.end_to_end:PathProtection",
        "restoration": "routing.recovery.end_to_end:Restoration",
        "adaptive-te": "routing.engineering.scheme:AdaptiveTe",
    },
)

"""A scheme is its options and one method that plans. Each is chosen by name."""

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
"""OSPF's default dead interval."""


class Scheme(Options):
    """The first line of a subclass's docstring is what `rainfade list` shows."""

    sets_aside_unreachable: ClassVar[bool] = False
    """Whether a service whose ends no links join is left out with a note, rather than refused."""

    default_metric: ClassVar[LinkMetric] = "hops"
    """What it routes by in a scenario that chooses no `metric`."""

    @abstractmethod
    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        """The ends of every service are known to be connected."""

    def metric_in(self, network: Network) -> LinkMetric:
        """Returns the metric that the scheme routes by in this network, given its options."""
        return network.metric or self.default_metric

    def figures(self, network: Network, services: Sequence[Service]) -> dict[str, float]:
        """Those that take too long to work out for every run, and that only `plan` shows."""
        return {}


class ControlledScheme(Scheme):
    """One whose forwarding state goes on changing after it has been planned."""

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
    },
)

"""A scheme is its options and one method that plans. Each is chosen by name."""

from abc import abstractmethod
from collections.abc import Sequence

from routing.forwarding import ForwardingState
from topologies.network import Network
from topologies.options import Options
from topologies.registry import Registry
from traffic.services import Service


class Scheme(Options):
    """The first line of a subclass's docstring is what `rainfade list` shows."""

    @abstractmethod
    def plan(self, network: Network, services: Sequence[Service]) -> ForwardingState:
        """The ends of every service are known to be connected."""


SCHEMES: Registry[type[Scheme]] = Registry(
    "scheme",
    "rainfade.schemes",
    {
        "none": "routing.mpls_tp.unprotected:Unprotected",
        "linear-protection": "routing.mpls_tp.linear:LinearProtection",
    },
)

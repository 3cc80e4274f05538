"""The parts of a live lab that its agents work with."""

from collections.abc import Mapping
from dataclasses import dataclass

from agents.live.management import Management
from datapath.backplane import Backplane
from datapath.fast_path import FastPath
from datapath.label_switch import LabelSwitch
from datapath.layout import Layout
from datapath.netns import Namespace
from datapath.shaping import Shaper
from topologies.network import DirectedLink


@dataclass(frozen=True)
class DatapathContext:
    layout: Layout
    switch: LabelSwitch
    fast_path: FastPath
    backplane: Backplane
    namespaces: Mapping[str, Namespace]
    shapers: Mapping[DirectedLink, Shaper]
    management: Management | None
    switches_in_kernel: bool
    """Whether eBPF forwards by the selectors. Open vSwitch must be told of each move instead."""

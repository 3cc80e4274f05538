"""OSPF as routers are configured with it. Presets are those of the paper on IGP convergence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from topologies import units
from topologies.network import DirectedLink
from topologies.options import Options, Time, between

MAX_METRIC = 2**16 - 1

TimerSetting = Annotated[Time, between(units.TIME, "0s", "600s")]


class Timers(Options):
    """Each defaults to the preset's. Those that FRR has no setting for act only in `simulate`."""

    hello: Annotated[Time, between(units.TIME, "1s", "600s")] = 10.0
    """The time between hellos."""
    dead: Annotated[Time, between(units.TIME, "2s", "3600s")] = 40.0
    """How long a neighbour may be silent."""
    carrier_delay: TimerSetting = 2.0
    """How long a carrier must be lost before OSPF is told."""
    min_ls_interval: TimerSetting = 5.0
    """The least time between two versions of a router's LSA."""
    min_ls_arrival: TimerSetting = 1.0
    """A version that comes sooner after the last is dropped."""
    spf_delay: TimerSetting = 5.0
    """From a change until the SPF."""
    spf_hold: TimerSetting = 10.0
    """The least time from one SPF to the next; with `back_off`, the longest delay."""
    back_off: bool = False
    """Whether the SPF delay and MinLSInterval double while changes keep coming."""
    detection: TimerSetting = 0.05
    """Of a lost carrier. Simulated."""
    router_detection: TimerSetting = 1.0
    """The longest that a failed router keeps its carriers. Simulated."""
    origination: TimerSetting = 0.5
    """From a change until its LSA is sent. Simulated."""
    flooding: TimerSetting = 0.1
    """For an LSA to pass one router, besides the link's delay. Simulated."""
    spf: TimerSetting = 0.2
    """The computation itself. Simulated."""
    install_first: TimerSetting = 0.5
    """Until the first new route forwards. Simulated."""
    install_all: TimerSetting = 15.5
    """Until the last does, if every route has changed. Simulated."""


PRESETS = {
    "untuned": Timers(),
    "tuned": Timers().model_copy(
        update={
            "carrier_delay": 0.1,
            "min_ls_interval": 1.0,
            "min_ls_arrival": 0.2,
            "spf_delay": 0.05,
            "spf_hold": 5.0,
            "back_off": True,
            "router_detection": 0.05,
            "origination": 0.01,
            "flooding": 0.025,  # half of the longest that another process may hold the CPU
            "install_all": 1.5,
        }
    ),
}


class OspfBfd(Options):
    """BFD on each link, without which a silent cut takes the dead interval to notice."""

    interval: Annotated[Time, between(units.TIME, "10ms", "60s")] = 0.05
    """The time between checks."""
    multiplier: int = Field(default=3, ge=2, le=255)
    """How many intervals of silence mean a failure."""


@dataclass(frozen=True)
class Igp:
    """A routing protocol that the nodes run themselves."""

    requirement: ClassVar[str] = "a distributed control plane"

    timers: Timers
    bfd: OspfBfd | None
    costs: Mapping[DirectedLink, int]

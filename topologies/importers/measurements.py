"""Measured signal levels as a file gives them, before they are matched to the network's links."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Sublink(NamedTuple):
    """One direction of a link, by the names that a file has for it."""

    link: str
    label: str = ""
    """The direction's own name, such as "sublink_1" or "2". It is empty if the file has none."""


@dataclass(frozen=True)
class Measurements:
    """Series over the same rising times. Each sample holds until the next, and NaN is a gap."""

    times_s: NDArray[np.float64]
    received_dbm: dict[Sublink, NDArray[np.float64]]
    transmitted_dbm: dict[Sublink, NDArray[np.float64]] = field(default_factory=dict)

"""What each stream offers, from the rates that its ingress measures before it polices.

A meter is noisy, so a demand follows it with hysteresis. A large rise counts at once, and any other
change once it has lasted. TCP's measured rate shows only what the network lets through. So while
TCP sends at all, its demand is its declared rate, or else all that its ends' links could carry.
"""

from collections.abc import Sequence

import numpy as np

from routing.engineering.placements import Stream
from routing.notifications import RateNotification
from routing.paths import Floats
from topologies.network import Network

_SETTLING_S = 0.5
_TCP_SETTLING_S = 5.0
"""TCP may pause for a timeout, or between the segments of a video."""
_TOLERANCE, _LARGE_RISE = 0.01, 0.1
_NOISE_FRAMES_PER_S = 10  # two frames in a meter's window


class Demands:
    def __init__(self, network: Network, streams: Sequence[Stream]) -> None:
        self._services = services = [stream.service for stream in streams]
        self._declared_bps = np.array([_declared_bps(network, stream) for stream in streams])
        self._is_tcp = np.array([each.active_sender.is_elastic for each in services], bool)
        self._settling_s = np.where(self._is_tcp, _TCP_SETTLING_S, _SETTLING_S)
        self._noise_bps = np.array([8 * _NOISE_FRAMES_PER_S * s.packet_bytes for s in services])
        self.bps: Floats = self._declared_bps
        """The frame rate of each stream. A change replaces the array."""
        self._measured_bps = self.bps
        self._due_s = np.full(len(streams), np.inf)
        self._start_s = -np.inf

    def begin(self, start_s: float) -> None:
        """Expects the declared rates from `start_s`, since the meters take a while to show them."""
        self._start_s = start_s
        sends = np.array([not each.start_s for each in self._services], bool)
        self.bps = self._measured_bps = self._declared_bps * sends
        self._due_s[:] = np.inf

    def handle(self, notification: RateNotification, now_s: float) -> None:
        both = notification.service_bps, notification.reverse_bps
        bps = np.array([both[s.is_reverse].get(s.name, 0) for s in self._services], float)
        as_declared = (bps > 0) & (self._is_tcp | ~self._differ(bps, self._declared_bps))
        self._measured_bps = bps = np.where(as_declared, self._declared_bps, bps)
        differs = self._differ(bps, self.bps) | ((bps > 0) != (self.bps > 0))
        due_s = np.minimum(self._due_s, max(now_s, self._start_s) + self._settling_s)
        due_s[bps > (1 + _LARGE_RISE) * self.bps + self._noise_bps * (self.bps > 0)] = now_s
        self._due_s = np.where(differs, due_s, np.inf)

    def _differ(self, bps: Floats, other_bps: Floats) -> np.typing.NDArray[np.bool_]:
        return np.asarray(np.abs(bps - other_bps) > _TOLERANCE * other_bps + self._noise_bps)

    def update(self, now_s: float) -> None:
        """Adopts the measured rates that have lasted long enough."""
        if (due := self._due_s <= now_s).any():
            self.bps = np.where(due, self._measured_bps, self.bps)
            self._due_s[due] = np.inf

    @property
    def deadline_s(self) -> float | None:
        due_s = float(self._due_s.min(initial=np.inf))
        return due_s if due_s < np.inf else None


def _declared_bps(network: Network, stream: Stream) -> float:
    service, clear_sky_bps = stream.service, network.clear_sky_bps
    if service.rate_bps is not None or not service.sender.is_elastic:
        return service.frame_bps(stream.overhead_bytes)
    leaving_bps = sum(clear_sky_bps[dlink] for dlink in network.outgoing[service.src])
    arriving_bps = sum(clear_sky_bps[dlink.back] for dlink in network.outgoing[service.dst])
    return min(leaving_bps, arriving_bps)

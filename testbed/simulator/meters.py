"""What a lab's meters would read, from the flows in the fluid."""

import numpy as np

from routing.forwarding import LspId
from testbed.results.recording import LinkLoss, LossTimes, Sample
from testbed.simulator.losses import LossClock
from testbed.simulator.traffic import Traffic
from topologies.network import Hop
from traffic.meters import Outage, Reading


class Meters:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._loss_clock = LossClock(len(traffic.names))
        self._silent = np.zeros(len(traffic.names), bool)
        self._silent_since: dict[str, tuple[float, float]] = {}
        """From when, and what the service had sent by then."""
        self._outages: dict[str, list[Outage]] = {name: [] for name in traffic.names}

    def observe(self, now_s: float) -> None:
        """To be called each time that the fluid has been solved."""
        traffic = self._traffic
        heard = np.bincount(
            traffic.owners, traffic.fluid.flowing * traffic.fluid.accepted, len(traffic.names)
        )
        silent = (heard == 0) & np.fromiter(traffic.frame_bps.values(), bool, len(traffic.names))
        for i in np.flatnonzero(silent != self._silent).tolist():
            name = traffic.names[i]
            if silent[i]:
                self._silent_since[name] = now_s, traffic.sent_by(name, now_s)
            else:
                self._outages[name] += self._outage(name, now_s)
                del self._silent_since[name]
        self._silent = silent
        if traffic.state.routes:
            offering, severed = traffic.fluid.offered_bps > 0, traffic.fluid.severed()
            black_holed, looping = (
                np.bincount(traffic.owners, offering & flows, len(traffic.names)) > 0
                for flows in (severed, traffic.looping & ~severed)
            )
            stranded = [
                name in traffic.stranded and traffic.frame_bps[name] > 0 for name in traffic.names
            ]
            self._loss_clock.update(now_s, black_holed | np.array(stranded, bool), looping)

    def loss_times(self, now_s: float) -> dict[str, LossTimes]:
        traffic = self._traffic
        times = self._loss_clock.times(now_s) if traffic.state.routes else []
        return dict(zip(traffic.names, times, strict=False))

    def expired(self) -> dict[str, int]:
        traffic = self._traffic
        bits = np.bincount(
            traffic.owners, traffic.fluid.arrived_bits * traffic.looping, len(traffic.names)
        )
        names = traffic.names if traffic.state.routes else []
        return {name: round(bits[i] / traffic.frame_bits[name]) for i, name in enumerate(names)}

    def _outage(self, name: str, now_s: float) -> list[Outage]:
        traffic = self._traffic
        if name not in self._silent_since:
            return []
        since_s, sent_bits = self._silent_since[name]
        lost = round((traffic.sent_by(name, now_s) - sent_bits) / traffic.frame_bits[name])
        return [Outage(since_s, now_s - since_s, lost)] if lost else []

    def outages(self, now_s: float) -> dict[str, list[Outage]]:
        return {name: ended + self._outage(name, now_s) for name, ended in self._outages.items()}

    def sample(self, now_s: float, outages: dict[str, list[Outage]] | None = None) -> Sample:
        """Gaps are given only with the `outages`."""
        traffic, fluid, readings, paths = self._traffic, self._traffic.fluid, {}, {}
        delivered, delays = (
            np.bincount(traffic.owners, each, len(traffic.names)).tolist()
            for each in (fluid.delivered_bits, fluid.delay_bit_s)
        )
        longest = np.zeros(len(traffic.names))
        np.maximum.at(longest, traffic.owners, fluid.longest_delay_s)
        for i, (name, service) in enumerate(traffic.services.items()):
            frame_bits, size = traffic.frame_bits[name], service.packet_bytes
            sent = traffic.sent_by(name, now_s) / frame_bits
            received = min(delivered[i] / frame_bits, sent)
            gap_s = None
            if outages and sent:
                gap_s = (
                    max((each.length_s for each in outages[name]), default=0)
                    + frame_bits / traffic.full_bps[name]
                )
            lost = round(sent - received)
            readings[name] = Reading(
                sent_packets=round(sent),
                received_packets=round(sent) - lost,
                sent_bytes=round(sent * size),
                received_bytes=round(received * size),
                total_delay_s=delays[i] / frame_bits,
                longest_delay_s=float(longest[i]),
                longest_gap_s=gap_s,
            )
        arrived = np.bincount(
            traffic.flow_roles, fluid.arrived_bits * traffic.delivering, len(traffic.roles)
        )
        for lsp, bits in zip(traffic.roles, arrived.tolist(), strict=True):
            paths[lsp] = round(
                bits / traffic.frame_bits[lsp.service] * traffic.services[lsp.service].packet_bytes
            )
        carried = zip(traffic.hops, fluid.carried_bits.tolist(), strict=False)
        return Sample(now_s, readings, paths, {hop: round(bits / 8) for hop, bits in carried})

    def path_packets(self) -> dict[LspId, tuple[int, int]]:
        traffic = self._traffic
        sent, received = (
            np.bincount(traffic.flow_roles, bits * traffic.delivering, len(traffic.roles))
            for bits in (traffic.fluid.offered_bits, traffic.fluid.arrived_bits)
        )
        return {
            role: (
                round(sent[i] / bits),
                round(sent[i] / bits) - round((sent[i] - received[i]) / bits),
            )
            for i, role in enumerate(traffic.roles)
            if traffic.state.connections[role.service].reservations
            for bits in [traffic.frame_bits[role.service]]
        }

    def losses(self) -> dict[Hop, LinkLoss]:
        traffic = self._traffic
        return {
            hop: LinkLoss(
                round(traffic.queue(hop)[1]),
                round(traffic.fluid.lost_bits[i] / traffic.hop_frame_bits[hop]),
            )
            for hop, i in traffic.hops.items()
        }

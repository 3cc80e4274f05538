"""The time that traffic takes along its path, which the fluid leaves out.

In the fluid, a change anywhere on a path shows at its end at once. A real sink sees it later, by
the delay from the place of the change to the sink:

| The change | Its place |
|---|---|
| A sender or a head end starts, stops or moves traffic | The source |
| A router or a point of local repair moves traffic | The node where the paths part |
| A link is cut, which loses what is in flight on it | The link's far end |
| A link is repaired, or starts or stops starving a class | The link's near end |
| The sink's selector moves | The sink |

`Transit` holds each step in a flow's rate back for that long. Any other change of rate, such as
that of a fade, is held back for the delay of the whole path.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.simulator.fluid import Flags, Floats
from testbed.simulator.moves import Moves
from testbed.simulator.traffic import Traffic

_STEP = np.dtype([("flow", int), ("bps", float), ("made_s", float), ("due_s", float)])
_FLOW = np.dtype(
    [
        ("is_open", bool),  # whether anything comes out of it in the fluid
        ("accepted", bool),
        ("rate_bps", float),
        ("offered_bps", float),
        ("delay_s", float),
        ("refill_s", float),  # the delay from its first block to its end
        ("first_s", float),  # when the first packet since its last block arrives
        ("turned_back_s", float),  # how much earlier than that packet some others were sent
        ("last_s", float),  # when the last packet before that block arrives
        ("last_delay_s", float),
        ("held_bits", float),  # the sum of what the steps that have arrived held back
    ]
)


class Packet(NamedTuple):
    sent_s: float
    arrived_s: float


class Transit:
    def __init__(self, traffic: Traffic, through_selectors: bool) -> None:
        """It follows traffic to the customer if `through_selectors`, and else to the last node."""
        self._traffic = traffic
        self._through_selectors = through_selectors
        self._flows = np.zeros(0, _FLOW)
        self._steps = np.zeros(0, _STEP)
        """The steps in rate that have yet to reach the end of their flow."""

    def rises_bps(self) -> Floats:
        """Returns how much more each flow is offered than at the last solution that it followed."""
        rises_bps: Floats = self._traffic.fluid.offered_bps - self._with_new_flows()["offered_bps"]
        return rises_bps

    def observe(self, now_s: float, moves: Moves, from_blocks_s: tuple[Floats, Floats]) -> Flags:
        """Follows a solution of the fluid. Returns the flows that deliver with no break."""
        fluid, before = self._traffic.fluid, self._with_new_flows()
        accepted = fluid.accepted > 0 if self._through_selectors else self._traffic.delivering
        from_last_block_s, from_first_block_s = from_blocks_s
        head_start_s, turned_back_s, seamless = moves
        after = before.copy()
        after["is_open"], after["delay_s"] = fluid.flowing & accepted, fluid.path_delays_s
        after["rate_bps"], after["offered_bps"] = fluid.arriving_bps * accepted, fluid.offered_bps
        after["accepted"], after["refill_s"] = accepted, from_first_block_s
        same_delay = after["delay_s"] == before["delay_s"]
        unbroken: Flags = before["is_open"] & after["is_open"] & same_delay

        # What is in flight now has arrived, or been lost, by `drained_s`.
        from_block_s = np.where(seamless, np.inf, np.where(accepted, from_last_block_s, 0))
        drained_s = now_s + np.minimum(before["delay_s"] - head_start_s, from_block_s)
        after["last_s"] = np.where(before["is_open"], drained_s, before["last_s"])
        after["last_delay_s"][before["is_open"]] = before["delay_s"][before["is_open"]]
        after["last_s"] = np.where(
            after["is_open"], after["last_s"], np.minimum(after["last_s"], drained_s)
        )

        # What flows from now on begins to arrive at `filled_s`.
        from_source_s = now_s + after["delay_s"] - head_start_s
        is_fresh = (before["offered_bps"] == 0) | (before["is_open"] & ~same_delay)
        unblocked_s = np.maximum(before["first_s"], now_s + before["refill_s"])
        after["first_s"] = np.where(is_fresh, from_source_s, unblocked_s)
        self._skip_duplicates(after, accepted & ~before["accepted"] & ~is_fresh)
        filled_s = np.where(unbroken, np.maximum(from_source_s, unblocked_s), after["first_s"])

        # A block overtakes the steps that have yet to pass it.
        steps, blocked_s = self._steps, np.where(after["is_open"], np.inf, drained_s)
        steps["due_s"] = np.minimum(steps["due_s"], blocked_s[steps["flow"]])
        changed, self._flows = (after["rate_bps"] != before["rate_bps"]) | ~same_delay, after
        self._add_steps(
            now_s, -before["rate_bps"] * changed, np.where(unbroken, filled_s, drained_s)
        )
        self._add_steps(
            now_s, after["rate_bps"] * changed, np.where(after["is_open"], filled_s, drained_s)
        )
        if turned_back_s.any():  # what was turned back arrives beside the first of the new traffic
            saved_bps = (after["rate_bps"] - before["rate_bps"]).clip(0) * (turned_back_s > 0)
            self._add_steps(now_s, saved_bps, filled_s)
            self._add_steps(now_s, -saved_bps, filled_s + turned_back_s)
        after["turned_back_s"] = turned_back_s
        return unbroken

    def _skip_duplicates(self, flows: NDArray[np.void], selected: Flags) -> None:
        """Puts off the first packet of each flow just selected, until it is one that is new.

        Under 1+1, the slower path begins with packets that the faster one has delivered.
        """
        streams = self._traffic.flow_streams
        for flow in np.flatnonzero(selected).tolist():
            last = flows[streams == streams[flow]]
            new_s = (last["last_s"] - last["last_delay_s"]).max() + flows["delay_s"][flow]
            flows["first_s"][flow] = max(flows["first_s"][flow], new_s)

    def _with_new_flows(self) -> NDArray[np.void]:
        delays_s = self._traffic.fluid.path_delays_s[len(self._flows) :]
        if len(delays_s):
            new = np.zeros(len(delays_s), _FLOW)
            new["delay_s"] = delays_s
            self._flows = np.append(self._flows, new)
        return self._flows

    def _add_steps(self, now_s: float, steps_bps: Floats, due_s: Floats) -> None:
        """Adds a step for each flow that has one, and settles those that have arrived."""
        (flows,) = steps_bps.nonzero()
        new = np.zeros(len(flows), _STEP)
        new["flow"], new["bps"], new["due_s"] = flows, steps_bps[flows], due_s[flows]
        new["made_s"] = now_s
        steps = np.concatenate([self._steps, new])
        arrived = steps["due_s"] <= now_s
        self._flows["held_bits"] += self._held_by(steps[arrived], now_s)
        self._steps = steps[~arrived]

    def _held_by(self, steps: NDArray[np.void], now_s: float) -> Floats:
        held_s = np.minimum(steps["due_s"], now_s) - steps["made_s"]
        return np.bincount(steps["flow"], steps["bps"] * held_s, len(self._flows)).astype(float)

    def missing_bits(self, now_s: float | None) -> Floats:
        """Returns what the fluid has counted at the end of each flow, less what has arrived there.

        With no time, the senders have stopped and the paths have drained.
        """
        flows = self._with_new_flows()
        if now_s is None:
            held_bits = self._held_by(self._steps, np.inf) - flows["rate_bps"] * flows["delay_s"]
        else:
            held_bits = self._held_by(self._steps, now_s)
        missing_bits: Floats = flows["held_bits"] + held_bits
        return missing_bits

    def last_packet(self, flows: NDArray[np.intp]) -> Packet:
        """Returns the latest sending and arrival by any of these flows before their last break."""
        arrived_s, delays_s = self._flows["last_s"][flows], self._flows["last_delay_s"][flows]
        return Packet(float((arrived_s - delays_s).max()), float(arrived_s.max()))

    def first_packet(self, flows: NDArray[np.intp]) -> Packet:
        """Returns the first packet to arrive by any of these flows after their latest break."""
        flow = self._flows[flows[self._flows["first_s"][flows].argmin()]]
        sent_s = flow["first_s"] - flow["delay_s"] - flow["turned_back_s"]
        return Packet(float(sent_s), float(flow["first_s"]))

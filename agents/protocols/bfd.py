"""One BFD session (RFC 5880), in the coordinated mode of MPLS-TP (RFC 6428).

Both ends of an LSP send continuity check (CC) packets that carry their own state. A three-way
handshake takes them from Down through Init to Up, and a Poll sequence then moves them from one
packet a second to the configured interval. A session goes Down when no packet arrives for the
detection time, when the peer signals Down, or when a packet from the wrong source shows
mis-connectivity. `failed` is then the signal fail that PSC acts on.

The session has no timers. It gives the packet to send, the transmit interval and the detection
time. Its owner repeats the packet, and calls `expire` when the detection time passes in silence.
docs/state-machines.md has the state diagram. Section numbers alone refer to RFC 5880.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

from agents.protocols.discards import Discard, DiscardReason

SLOW_US = 1_000_000
MISCONNECTION_CLEARS_S = 3.5  # RFC 6428 s3.7.4.2


class State(IntEnum):
    ADMIN_DOWN = 0
    DOWN = 1
    INIT = 2
    UP = 3


class Diag(IntEnum):
    NONE = 0
    DETECTION_TIME_EXPIRED = 1
    NEIGHBOUR_DOWN = 3
    PATH_DOWN = 5
    MISCONNECTIVITY = 9


@dataclass(frozen=True, slots=True)
class Packet:
    state: State
    my_discriminator: int
    your_discriminator: int = 0
    desired_min_tx_us: int = SLOW_US
    required_min_rx_us: int = SLOW_US
    detect_mult: int = 3
    diag: int = Diag.NONE
    poll: bool = False
    final: bool = False


@dataclass(frozen=True)
class MepId:
    """Identifies the end point that sends an LSP's CV packets (RFC 6428 s3.5.2)."""

    node_id: int
    tunnel: int
    lsp: int
    global_id: int = 0


class Session:
    def __init__(
        self, discriminator: int, interval_us: int, multiplier: int, peer: MepId | None = None
    ) -> None:
        self.discriminator = discriminator
        self.state = State.DOWN
        self.diag = Diag.NONE
        self.remote: Packet | None = None
        """The last packet accepted. Its discriminator outlives a failure (RFC 6428 s3.7)."""
        self.failed = False
        """Whether signal fail stands: the session went Down for a reason that implicates the path.
        """
        self.misconnected_until_s: float | None = None
        self._interval_us = interval_us
        self._multiplier = multiplier
        self._peer = peer
        self._polling = False
        self._silent = True

    @property
    def _advertised_us(self) -> int:
        # s6.8.3, and RFC 6428 s3.7.1: the interval is at least 1 s until the session is Up.
        return self._interval_us if self.state is State.UP else max(SLOW_US, self._interval_us)

    @property
    def packet(self) -> Packet:
        """The CC packet to send periodically. Its `diag` is also the remote defect indication."""
        return Packet(
            state=self.state,
            my_discriminator=self.discriminator,
            your_discriminator=self.remote.my_discriminator if self.remote else 0,
            desired_min_tx_us=self._advertised_us,
            required_min_rx_us=self._advertised_us,
            detect_mult=self._multiplier,
            diag=self.diag,
            poll=self._polling,
        )

    @property
    def final(self) -> Packet:
        """The answer to a Poll, which is sent at once and in any state (s6.8.7)."""
        return replace(self.packet, poll=False, final=True)

    @property
    def packet_on_expiry(self) -> Packet:
        """What `packet` would be after the detection time has expired."""
        slow_us, theirs = max(SLOW_US, self._interval_us), self.packet.your_discriminator
        diag = Diag.DETECTION_TIME_EXPIRED
        return Packet(
            State.DOWN, self.discriminator, theirs, slow_us, slow_us, self._multiplier, diag
        )

    @property
    def tx_interval_s(self) -> float | None:
        """The transmit interval before jitter (s6.8.7), or None if the peer wants no packets."""
        peer_us = 1 if self._silent or not self.remote else self.remote.required_min_rx_us
        return max(self._advertised_us, peer_us) / 1e6 if peer_us else None

    @property
    def detection_s(self) -> float | None:
        """The detection time (s6.8.4), or None while the session is Down and so cannot expire."""
        if self.state is State.DOWN or not self.remote:
            return None
        # s6.8.3: we may count on the faster rate only once the peer has confirmed it.
        required_rx_us = SLOW_US if self._polling else self._advertised_us
        return self.remote.detect_mult * max(required_rx_us, self.remote.desired_min_tx_us) / 1e6

    @property
    def at_fast_rate(self) -> bool:
        """Whether both ends are Up and have finished their Poll sequences."""
        if self.state is not State.UP or self._polling or not self.remote:
            return False
        return self.remote.state is State.UP and not self.remote.poll

    @property
    def remote_defect(self) -> Diag | None:
        """The defect that the peer sees on its side (RFC 6428 s3.2)."""
        defects = (Diag.DETECTION_TIME_EXPIRED, Diag.PATH_DOWN, Diag.MISCONNECTIVITY)
        if self.remote and self.remote.state is not State.UP and self.remote.diag in defects:
            return Diag(self.remote.diag)
        return None

    def receive(self, packet: Packet, now_s: float) -> None:
        """Handles a received CC packet (s6.8.6), or raises Discard."""
        self._check_discriminator(packet, now_s)
        if not packet.your_discriminator and packet.state in (State.INIT, State.UP):
            raise Discard(DiscardReason.BFD_NO_YOUR_DISCRIMINATOR)
        self.remote, self._silent = packet, False
        if packet.final:
            self._polling = False
        if self.misconnected_until_s is None:
            self._handle_remote_state(packet.state)

    def _handle_remote_state(self, remote_state: State) -> None:
        match self.state, remote_state:
            case (State.INIT | State.UP, State.ADMIN_DOWN):
                self._go_down(Diag.NEIGHBOUR_DOWN, failed=self.failed)
            case (State.UP, State.DOWN):
                self._go_down(Diag.NEIGHBOUR_DOWN)
            case (State.DOWN, State.DOWN):
                self.state = State.INIT
            case (State.DOWN, State.INIT) | (State.INIT, State.INIT | State.UP):
                self.state, self.diag, self.failed = State.UP, Diag.NONE, False
                self._polling = self._interval_us < SLOW_US

    def verify(self, packet: Packet, source: MepId | None, now_s: float) -> None:
        """Checks that a CV packet comes from the expected peer, or raises Discard.

        The packet's state and flags are ignored. `source` is None if its MEP-ID is not an LSP's.
        """
        if source is None or source != self._peer:
            raise self._misconnect(DiscardReason.WRONG_MEP_ID, now_s)
        self._check_discriminator(packet, now_s)

    def _check_discriminator(self, packet: Packet, now_s: float) -> None:
        # Plain BFD only drops such a packet. On an LSP it is mis-connectivity (RFC 6428 s3.7.2).
        if packet.your_discriminator not in (0, self.discriminator):
            raise self._misconnect(DiscardReason.BFD_WRONG_DISCRIMINATOR, now_s)

    def _misconnect(self, reason: DiscardReason, now_s: float) -> Discard:
        self.misconnected_until_s = now_s + MISCONNECTION_CLEARS_S
        self._go_down(Diag.MISCONNECTIVITY)
        return Discard(reason)

    def expire(self) -> None:
        """Handles the expiry of the detection timer: no packet was accepted in that time."""
        self._silent = True
        if self.state is not State.DOWN:
            self._go_down(Diag.DETECTION_TIME_EXPIRED)

    def advance(self, now_s: float) -> None:
        """Clears an expired mis-connectivity defect. Call it at `misconnected_until_s`."""
        if self.misconnected_until_s is not None and now_s >= self.misconnected_until_s:
            self.misconnected_until_s, self.diag = None, Diag.NONE

    def _go_down(self, diag: Diag, failed: bool = True) -> None:
        self.state, self.diag, self.failed, self._polling = State.DOWN, diag, failed, False

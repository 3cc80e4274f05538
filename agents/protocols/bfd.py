"""One BFD session (RFC 5880), in the coordinated mode of MPLS-TP (RFC 6428).

The session says what to send, how often, and how long a silence to bear. Whoever carries it does
the repeating and the waiting, and calls `expire` when the silence has lasted that long.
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
    """The source of an LSP's CV messages (RFC 6428 s3.5.2)."""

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
        """Signal fail: the session has fallen for a reason that reflects on the path."""
        self.misconnected_until_s: float | None = None
        self._interval_us = interval_us
        self._multiplier = multiplier
        self._peer = peer
        self._polling = False
        self._silent = True

    @property
    def _advertised_us(self) -> int:
        # s6.8.3, and RFC 6428 s3.7.1: slow until Up.
        return self._interval_us if self.state is State.UP else max(SLOW_US, self._interval_us)

    @property
    def packet(self) -> Packet:
        """The periodic packet. Its `diag` is also the remote defect indication."""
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
    def tx_interval_s(self) -> float | None:
        """s6.8.7, before jitter. None when the peer has asked for no periodic packets."""
        peer_us = 1 if self._silent or not self.remote else self.remote.required_min_rx_us
        return max(self._advertised_us, peer_us) / 1e6 if peer_us else None

    @property
    def detection_s(self) -> float | None:
        """s6.8.4. None while there is nothing to lose."""
        if self.state is State.DOWN or not self.remote:
            return None
        # s6.8.3: we may count on the faster rate only once the peer has confirmed it.
        ours_us = SLOW_US if self._polling else self._advertised_us
        return self.remote.detect_mult * max(ours_us, self.remote.desired_min_tx_us) / 1e6

    @property
    def at_fast_rate(self) -> bool:
        """Both ends are Up and have finished negotiating."""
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
        """Takes a CC packet (s6.8.6), or raises Discard."""
        self._check_discriminator(packet, now_s)
        if not packet.your_discriminator and packet.state in (State.INIT, State.UP):
            raise Discard(DiscardReason.BFD_NO_YOUR_DISCRIMINATOR)
        self.remote, self._silent = packet, False
        if packet.final:
            self._polling = False
        if self.misconnected_until_s is None:
            self._follow(packet.state)

    def _follow(self, theirs: State) -> None:
        match self.state, theirs:
            case (State.INIT | State.UP, State.ADMIN_DOWN):
                self._fall(Diag.NEIGHBOUR_DOWN, failed=self.failed)
            case (State.UP, State.DOWN):
                self._fall(Diag.NEIGHBOUR_DOWN)
            case (State.DOWN, State.DOWN):
                self.state = State.INIT
            case (State.DOWN, State.INIT) | (State.INIT, State.INIT | State.UP):
                self.state, self.diag, self.failed = State.UP, Diag.NONE, False
                self._polling = self._interval_us < SLOW_US

    def verify(self, packet: Packet, source: MepId | None, now_s: float) -> None:
        """Takes a CV packet, whose state and flags mean nothing. None is a non-LSP MEP-ID."""
        if source is None or source != self._peer:
            raise self._misconnect(DiscardReason.WRONG_MEP_ID, now_s)
        self._check_discriminator(packet, now_s)

    def _check_discriminator(self, packet: Packet, now_s: float) -> None:
        # Plain BFD would only drop it, but on an LSP it means crossed labels (RFC 6428 s3.7.2).
        if packet.your_discriminator not in (0, self.discriminator):
            raise self._misconnect(DiscardReason.BFD_WRONG_DISCRIMINATOR, now_s)

    def _misconnect(self, reason: DiscardReason, now_s: float) -> Discard:
        self.misconnected_until_s = now_s + MISCONNECTION_CLEARS_S
        self._fall(Diag.MISCONNECTIVITY)
        return Discard(reason)

    def expire(self) -> None:
        """A detection time has passed with no packet accepted."""
        self._silent = True
        if self.state is not State.DOWN:
            self._fall(Diag.DETECTION_TIME_EXPIRED)

    def advance(self, now_s: float) -> None:
        """To be called at `misconnected_until_s`."""
        if self.misconnected_until_s is not None and now_s >= self.misconnected_until_s:
            self.misconnected_until_s, self.diag = None, Diag.NONE

    def _fall(self, diag: Diag, failed: bool = True) -> None:
        self.state, self.diag, self.failed, self._polling = State.DOWN, diag, failed, False

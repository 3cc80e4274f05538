"""One end of a BFD session on an LSP, a tunnel or a link, in a live lab.

The kernel's fast path sends the periodic CC and CV packets and times the silence. It punts to
Python only the packets and timeouts that need a decision. A `BfdEndpoint` feeds those to the state
machine of `protocols.bfd`, tells the node's agent of any defect, and reprograms the fast path.
"""

import random
from collections.abc import Callable
from dataclasses import replace

from agents.events import bfd_event
from agents.live.context import DatapathContext
from agents.live.equipment import LiveEquipment, Outbox
from agents.protocols import bfd, frames
from agents.protocols.bfd import Diag, State
from agents.protocols.discards import Discard
from agents.protocols.frames import Channel
from datapath.addressing import FIRST_NODE_ID
from datapath.fast_path import CcSettings
from datapath.layout import Layout, ServiceEnd, SessionEnd
from routing.forwarding import BfdTarget, MonitoredLink, Role
from routing.reasons import Explanation, Reason
from topologies.scheduler import Scheduler

_DEFECTS = {
    Diag.DETECTION_TIME_EXPIRED: Explanation(Reason.LOSS_OF_CONTINUITY, "loss of continuity"),
    Diag.PATH_DOWN: Explanation(Reason.LINK_FAILURE, "a broken link"),
    Diag.MISCONNECTIVITY: Explanation(Reason.MISCONNECTIVITY, "mis-connectivity"),
}


def mep_id(layout: Layout, end: SessionEnd) -> bfd.MepId:
    """Returns the MEP-ID of one end of a session.

    Tunnels number the services from 1. LSP 1 is the working LSP, and LSP 2 the protection LSP. A
    link's session is LSP 3 of the tunnel that has the number of the link's first port. A tunnel
    that several services ride has the number of the first.
    """
    node_id = int(FIRST_NODE_ID) + layout.nodes[end.node]
    if isinstance(end.target, MonitoredLink):
        forward, _ = layout.network.links[end.target.link].directed_links
        return bfd.MepId(node_id, layout.network.port_ids[forward], 3)
    service = layout.planned.monitored_by[end.target][0].id.service
    tunnel = layout.ends[ServiceEnd(end.node, service)] // 2 + 1
    lsp = 1 if end.target.role == Role.WORKING else 2
    return bfd.MepId(node_id, tunnel, lsp)


class BfdEndpoint:
    def __init__(
        self,
        end: SessionEnd,
        context: DatapathContext,
        scheduler: Scheduler,
        equipment: LiveEquipment,
        outbox: Outbox,
        on_defect: Callable[[BfdTarget, bool, Explanation | None], None],
    ) -> None:
        carrier, config = context.layout.planned.bfd_sessions[end.target]
        far_end = carrier.leaving(end.node)[-1].dst
        peer = mep_id(context.layout, SessionEnd(far_end, end.target))
        # The high bits are random, as RFC 5880 s6.8.1 asks, and the low bits make it unique.
        discriminator = random.randrange(1, 1 << 12) << 20 | context.layout.sessions[end]
        self.session = bfd.Session(
            discriminator, round(config.interval_s * 1e6), config.multiplier, peer
        )
        self.end = end
        self._context = context
        self._scheduler = scheduler
        self._equipment = equipment
        self._outbox = outbox
        self._on_defect = on_defect
        self._cc_header = equipment.header(end.target) + frames.ach(Channel.CC)
        self._cv_header = equipment.header(end.target) + frames.ach(Channel.CV)
        self._mep_id = frames.build_mep_id(mep_id(context.layout, end))
        self._peer_mep_id = frames.build_mep_id(peer)
        self._misconnection_timer = scheduler.timer(self._on_misconnection_timer)
        self._status = (False, False, False)
        self._programmed: tuple[bfd.Packet, float | None] | None = None
        self._polled = False
        self._failures_handled = 0
        self._update()

    def on_cc(self, data: bytes) -> None:
        packet = frames.parse_bfd(data)
        try:
            self.session.receive(packet, self._scheduler.now_s)
        except Discard:
            self._update_if_misconnected()
            raise
        self._polled |= packet.poll
        self._update()

    def on_cv(self, data: bytes) -> None:
        packet, source = frames.parse_cv(data)
        try:
            self.session.verify(packet, source, self._scheduler.now_s)
        finally:
            self._update_if_misconnected()

    def on_silence(self) -> None:
        """Handles a timeout, of which the kernel has already told the peer."""
        self.acknowledge_failure()
        was_down = self.session.state is State.DOWN
        self.session.expire()
        if not was_down:
            self._programmed = self._content()
        self._update()

    def acknowledge_failure(self) -> None:
        """Ends a pending failure with the next settings, and so after all the selectors' writes."""
        self._failures_handled += 1
        self._outbox.deferred[self] = self._program

    def _content(self) -> tuple[bfd.Packet, float | None]:
        """Returns what goes out at once when it changes, unlike Poll alone (RFC 5880 s6.8.7)."""
        return replace(self.session.packet, poll=False), self.session.tx_interval_s

    def _update_if_misconnected(self) -> None:
        """Updates only on mis-connectivity: other discards must leave the detection timer alone."""
        if self.session.misconnected_until_s is not None:
            self._misconnection_timer.set(self.session.misconnected_until_s)
            self._update()

    def _on_misconnection_timer(self) -> None:
        self.session.advance(self._scheduler.now_s)
        self._update()

    def _update(self) -> None:
        session = self.session
        status = (
            session.state is State.UP,
            session.failed,
            session.diag is Diag.MISCONNECTIVITY,
        )
        if status != self._status:
            self._status = status
            end, up, why = self.end, session.state is State.UP, self._why()
            self._equipment.record(bfd_event(self._scheduler.now_s, end.target, end.node, up, why))
            self._on_defect(end.target, session.failed, why)
        self._outbox.deferred[self] = self._program

    def _why(self) -> Explanation | None:
        if self.session.diag is not Diag.NEIGHBOUR_DOWN:
            return _DEFECTS.get(self.session.diag)
        defect = self.session.remote_defect
        text = f"the far end reports {_DEFECTS[defect].text}" if defect else "the far end is down"
        return Explanation(Reason.REMOTE_DEFECT, text)

    def _program(self) -> None:
        session, packet = self.session, self.session.packet
        data = frames.build_bfd(packet)
        rdi = frames.build_bfd(session.packet_on_expiry) if session.detection_s else data
        settings = CcSettings(
            cc_frame=self._cc_header + data,
            cv_frame=self._cv_header + data + self._mep_id,
            rdi_frame=self._cc_header + rdi,
            interval_s=session.tx_interval_s,
            detection_s=session.detection_s,
            peer_discriminators=frames.discriminators(
                packet.your_discriminator, session.discriminator
            ),
            peer_mep_id=self._peer_mep_id,
            misconnected=session.misconnected_until_s is not None,
            failures_handled=self._failures_handled,
        )
        content = self._content()
        self._context.fast_path.program(self.end, settings, send_now=content != self._programmed)
        self._programmed = content
        if self._polled:  # Final goes last, since it promises the rate that was just programmed
            self._polled = False
            self._equipment.send(self._cc_header + frames.build_bfd(session.final))

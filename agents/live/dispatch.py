"""Parses each record that the kernel has punted, and hands it to the right node's agent.

A frame that fails a check is counted by its reason, and dropped.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from agents.live.bfd_endpoint import BfdEndpoint
from agents.live.context import DatapathContext
from agents.node import NodeAgent
from agents.protocols import eth_bn, frames, offered_load
from agents.protocols.discards import Discard, DiscardReason
from agents.protocols.frames import Channel
from datapath.tables import Record, RecordKind
from routing.forwarding import LspId, MonitoredLink, Role


class Dispatcher:
    """Each method that returns a bool says whether it handled BFD or PSC of a protected path."""

    def __init__(
        self,
        context: DatapathContext,
        agents: Mapping[str, NodeAgent],
        sessions: Sequence[BfdEndpoint],
    ) -> None:
        self._layout = context.layout
        self._switch = context.switch
        self._agents = agents
        self._sessions = sessions
        self.discards = {node: Counter[str]() for node in agents}

    def dispatch(self, record: Record) -> bool:
        try:
            if record.kind == RecordKind.FROM_RADIO:
                dlink = self._layout.dlinks_by_ifindex[record.place]
                node = dlink.src
                self._agents[node].on_radio(dlink, eth_bn.parse_radio_frame(record.frame))
            elif record.kind != RecordKind.FROM_UNMONITORED:
                endpoint = self._sessions[record.place]
                node = endpoint.end.node
                return self._to_session(endpoint, record)
            elif end := self._switch.ending_at(record.place):
                node = end.node
                return self._to_lsp(self._agents[node], end.lsp, record.frame)
        except Discard as discard:
            self.discards[node][discard.reason.value] += 1
        return False

    def _to_session(self, endpoint: BfdEndpoint, record: Record) -> bool:
        agent, target = self._agents[endpoint.end.node], endpoint.end.target
        is_protected = not isinstance(target, MonitoredLink)
        if record.kind == RecordKind.SILENCE:
            endpoint.on_silence()
            return is_protected
        if record.kind == RecordKind.PEER_DOWN:
            endpoint.acknowledge_failure()
        channel, data = frames.parse_lsp_frame(record.frame)
        match channel:
            case Channel.CC:
                endpoint.on_cc(data)
                return is_protected
            case Channel.CV:
                endpoint.on_cv(data)
            case Channel.Y1731 if is_protected and not offered_load.is_vendor_specific(data):
                self._to_balancer(agent, data)
            case _ if isinstance(target, LspId):
                return _to_protection(agent, target, channel, data)
            case _:
                raise Discard(DiscardReason.ACH_UNKNOWN_CHANNEL)
        return False

    def _to_lsp(self, agent: NodeAgent, lsp: LspId, frame: bytes) -> bool:
        """Handles OAM on an LSP that has no BFD session of its own."""
        channel, data = frames.parse_lsp_frame(frame)
        if lsp.service in agent.ends:
            return _to_protection(agent, lsp, channel, data)
        if channel is not Channel.FAULT or not agent.recovery:
            raise Discard(DiscardReason.ACH_UNKNOWN_CHANNEL)
        if ais := frames.parse_ais(data):
            agent.recovery.on_ais(lsp, ais)
        return False

    def _to_balancer(self, agent: NodeAgent, data: bytes) -> None:
        advertisement = eth_bn.parse_advertisement(data)
        dlinks = self._layout.network.directed_links
        if not 1 <= advertisement.port_id <= len(dlinks):
            raise Discard(DiscardReason.UNKNOWN_PORT)
        agent.balancer.on_advertisement(dlinks[advertisement.port_id - 1], advertisement)


def _to_protection(agent: NodeAgent, lsp: LspId, channel: Channel, data: bytes) -> bool:
    """Handles what one end of a protected service sends to the other."""
    match channel:
        case Channel.PSC if lsp.role != Role.PROTECTION:
            raise Discard(DiscardReason.PSC_ON_WORKING_PATH)
        case Channel.PSC:
            agent.ends[lsp.service].on_message(frames.parse_psc(data))
            return True
        case Channel.Y1731 if offered_load.is_vendor_specific(data):
            agent.balancer.on_offered_load(lsp.service, offered_load.parse(data))
    return False

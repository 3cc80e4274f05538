"""The os-ken application, which is the OpenFlow controller of every switch.

It holds all the flow entries that each switch should have. It sends a connected switch only the
changes, and sends all of its entries whenever a switch connects. `confirm` waits for barrier
replies, which lets the datapath order its updates make-before-break.
"""

import threading
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from datapath.openflow.flows import ENDS, ROUTES, Action, Flows, Match
from datapath.openflow.switches import CONTROLLER
from topologies.errors import MachineFault

ANSWER_WITHIN_S = 30.0
_WHOLE_COOKIE = 2**64 - 1
_ACTIONS = {
    "output": parser.OFPActionOutput,
    "push_mpls": parser.OFPActionPushMpls,
    "pop_mpls": parser.OFPActionPopMpls,
    "dec_ttl": lambda _: parser.OFPActionDecNwTtl(),
    "dec_mpls_ttl": lambda _: parser.OFPActionDecMplsTtl(),
}


def _instructions(actions: Iterable[Action]) -> list[Any]:
    applied, onward = [], []
    for name, value in actions:
        if name == "goto":
            onward.append(parser.OFPInstructionGotoTable(value))
        elif name in _ACTIONS:
            applied.append(_ACTIONS[name](value))
        else:
            applied.append(parser.OFPActionSetField(**{name: value}))
    return [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, applied), *onward]


def configure_os_ken() -> None:
    cfg.CONF([], project="os_ken", default_config_files=[], default_config_dirs=[])
    cfg.CONF.set_override("ofp_listen_host", CONTROLLER[0])
    cfg.CONF.set_override("ofp_tcp_listen_port", CONTROLLER[1])


class Application(OSKenApp):
    """Identifies a switch by its datapath id. Flows come in named sets, each replaced whole."""

    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self) -> None:
        super().__init__()
        self._sets: dict[int, dict[Hashable, Flows]] = {}
        self._connected: dict[int, Any] = {}
        self._connections = Counter[int]()
        self._unconfirmed: set[int] = set()
        self._barriers: dict[int, int] = {}
        self._refusal: str | None = None
        # os-ken's thread and the controller's share the attributes above.
        self._lock = threading.Condition()

    @classmethod
    def launch(cls) -> "Application":
        """Starts os-ken and the application, as os-ken has no manager command to do so."""
        configure_os_ken()
        manager = AppManager.get_instance()
        handler = manager.instantiate(OFPHandler)
        application: Application = manager.instantiate(cls)
        application.start()
        handler.start()
        return application

    def replace(self, switch: int, name: Hashable, flows: Flows) -> None:
        """Replaces a switch's named set of flows. New flows are added before old ones go."""
        with self._lock:
            sets = self._sets.setdefault(switch, {})
            old, sets[name] = sets.get(name, {}), flows
            if switch not in self._connected:
                return
            # Specific flows go first, or a changed default would catch their packets meanwhile.
            for match in sorted(flows, reverse=True, key=lambda match: match.priority):
                if old.get(match) != flows[match]:
                    self._modify(switch, ofp.OFPFC_ADD, match, flows[match])
            for match in old.keys() - flows.keys():
                self._modify(switch, ofp.OFPFC_DELETE_STRICT, match, ())

    def confirm(self) -> None:
        """Waits until every connected switch has applied all that it was sent."""
        with self._lock:
            for switch in self._unconfirmed & self._connected.keys():
                barrier = parser.OFPBarrierRequest(self._connected[switch])
                self._connected[switch].send_msg(barrier)
                self._barriers[switch] = barrier.xid
            self._unconfirmed.clear()
            self._lock.wait_for(lambda: not self._barriers, ANSWER_WITHIN_S)
            if self._refusal:
                raise MachineFault(self._refusal)

    def await_switches(self, count: int) -> None:
        with self._lock:
            if not self._lock.wait_for(lambda: len(self._connected) == count, ANSWER_WITHIN_S):
                raise MachineFault(
                    f"only {len(self._connected)} of {count} OpenFlow switches have connected"
                )

    def _modify(self, switch: int, command: int, match: Match, actions: Iterable[Action]) -> None:
        self._send(
            switch,
            command=command,
            cookie=self._connections[switch],
            table_id=match.table,
            priority=match.priority,
            match=parser.OFPMatch(**dict(match.fields)),
            instructions=_instructions(actions) if command == ofp.OFPFC_ADD else [],
        )

    def _send(self, switch: int, **fields: Any) -> None:
        connection = self._connected[switch]
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        connection.send_msg(parser.OFPFlowMod(connection, **anywhere, **fields))
        self._unconfirmed.add(switch)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _on_state_change(self, event: Any) -> None:
        switch = event.datapath.id
        with self._lock:
            if event.state == MAIN_DISPATCHER:
                self._connected[switch] = event.datapath
                self._barriers.pop(switch, None)
                self._resend(switch)
            elif self._connected.get(switch) is event.datapath:
                del self._connected[switch]
                self._barriers.pop(switch, None)
            self._lock.notify_all()

    def _resend(self, switch: int) -> None:
        """Sends a switch all its flows, and then removes stale ones, so forwarding never stops.

        A flow's cookie counts the switch's connections. A flow that is not sent again keeps an old
        cookie, by which it is removed.
        """
        self._connections[switch] += 1
        for flows in self._sets.get(switch, {}).values():
            for match, actions in flows.items():
                self._modify(switch, ofp.OFPFC_ADD, match, actions)
        for table, cookie in product((ENDS, ROUTES), range(self._connections[switch])):
            self._send(
                switch,
                command=ofp.OFPFC_DELETE,
                table_id=table,
                cookie=cookie,
                cookie_mask=_WHOLE_COOKIE,
            )

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _on_barrier(self, event: Any) -> None:
        with self._lock:
            if self._barriers.get(event.msg.datapath.id) == event.msg.xid:
                del self._barriers[event.msg.datapath.id]
                self._lock.notify_all()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _on_error(self, event: Any) -> None:
        with self._lock:
            code = ofp.ofp_error_code_to_str(event.msg.type, event.msg.code)
            self._refusal = f"Open vSwitch refused a flow: {code}"

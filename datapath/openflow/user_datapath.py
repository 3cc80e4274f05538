"""Runs a user's own os-ken or Ryu application as the controller of every switch.

The application needs nothing of Rainfade's. It hears of each radio as it would from a real switch:
by a port status message, with the capacity in `curr_speed`. Open vSwitch cannot send that for a
veth, so the message is made here, and delivered like any other.
"""

import importlib
import logging
import math
import os
import sys
import threading
import traceback
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from os_ken import cfg, exception
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from datapath.layout import Layout, ServiceEnd
from datapath.logs import open_log
from datapath.openflow.application import ANSWER_WITHIN_S, configure_os_ken
from datapath.openflow.user_file import LOG, ApplicationFile
from routing.notifications import CapacityNotification, FaultNotification, Notification
from topologies.errors import BadInput, MachineFault
from topologies.network import DirectedLink

_MODULE = "user_application"
_MAX_KBIT = 2**32 - 1


class _RyuAsOsKen(MetaPathFinder, Loader):
    """Serves `import ryu` from os-ken, which is Ryu's maintained fork and differs only in names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.partition(".")[0] == "ryu" else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = importlib.import_module("os_ken" + name.removeprefix("ryu"))


class _Switches(app_manager.OSKenApp):
    """Keeps the connected switches, by datapath id."""

    def __init__(self) -> None:
        super().__init__()
        self.connected: dict[int, Any] = {}
        self.changed = threading.Condition()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _on_state_change(self, event: Any) -> None:
        number = event.datapath.id
        with self.changed:
            if event.state == MAIN_DISPATCHER:
                self.connected[number] = event.datapath
            elif self.connected.get(number) is event.datapath:
                del self.connected[number]
            self.changed.notify_all()


class UserDatapath:
    _switches: _Switches

    def __init__(self, layout: Layout, file: ApplicationFile) -> None:
        self._layout = layout
        self._file = file
        self._capacities_bps = dict(layout.network.clear_sky_bps)
        self._no_carrier: set[DirectedLink] = set()

    def connect(self) -> None:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(open_log(LOG), stream.fileno())
        sys.stdout = sys.stderr  # which writes each line at once
        logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
        try:
            self._launch()
        except (Exception, SystemExit) as error:
            raise BadInput(self._blame(error)) from error
        count, switches = len(self._layout.nodes), self._switches
        with switches.changed:
            if not switches.changed.wait_for(
                lambda: len(switches.connected) == count, ANSWER_WITHIN_S
            ):
                raise MachineFault(f"not every switch has connected to {self._file.path}")
        for dlink in self._layout.ports:
            self._send_port_status(dlink)

    def _launch(self) -> None:
        app_manager.RyuApp, exception.RyuException = app_manager.OSKenApp, exception.OSKenException
        sys.meta_path.insert(0, _RyuAsOsKen())
        sys.path.append(str(self._file.path.parent))
        sys.modules[_MODULE] = module = ModuleType(_MODULE)
        module.__file__ = str(self._file.path)
        exec(compile(self._file.source, self._file.path, "exec", dont_inherit=True), vars(module))
        manager = app_manager.AppManager.get_instance()
        manager.load_apps([_MODULE, "os_ken.controller.ofp_handler"])
        if _MODULE not in manager.applications_cls:
            raise LookupError("the file defines no subclass of OSKenApp or RyuApp")
        configure_os_ken()
        if "observe_links" in cfg.CONF:  # the application uses topology discovery
            cfg.CONF.set_override("observe_links", True)
        self._switches = manager.instantiate(_Switches)
        manager.instantiate_apps(**manager.create_contexts())

    def _blame(self, error: BaseException) -> str:
        path = str(self._file.path)
        lines = [
            each.lineno
            for each in traceback.extract_tb(error.__traceback__)
            if each.filename == path
        ]
        return (
            f"{path}:{lines[-1]}: {type(error).__name__}: {error}" if lines else f"{path}: {error}"
        )

    def on_selection(self, end: ServiceEnd) -> None:
        """Does nothing, since no service has a selector."""

    def on_notification(self, notification: Notification) -> None:
        match notification:
            case CapacityNotification(dlink, capacity_bps):
                self._capacities_bps[dlink] = capacity_bps
                self._send_port_status(dlink)
            case FaultNotification(dlink, "carrier", lost):
                (self._no_carrier.add if lost else self._no_carrier.discard)(dlink)
                self._send_port_status(dlink)

    def _send_port_status(self, dlink: DirectedLink) -> None:
        switch = self._switches.connected.get(self._layout.nodes[dlink.src] + 1)
        if not switch or switch.ofproto is not ofp:  # the ports of other versions differ
            return
        number, capacity_bps = self._layout.ports[dlink].ifindex, self._capacities_bps[dlink]
        is_down = dlink in self._no_carrier or not capacity_bps
        switch.ports[number] = port = switch.ports[number]._replace(
            state=ofp.OFPPS_LINK_DOWN if is_down else ofp.OFPPS_LIVE,
            curr_speed=_kbit(capacity_bps),
            max_speed=_kbit(self._layout.network.clear_sky_bps[dlink]),
        )
        event = ofp_event.EventOFPPortStatus(parser.OFPPortStatus(switch, ofp.OFPPR_MODIFY, port))
        switch.ofp_brick.send_event_to_observers(event, MAIN_DISPATCHER)


def _kbit(rate_bps: float) -> int:
    return min(math.ceil(rate_bps / 1e3), _MAX_KBIT)

"""Our state machine, carried over UDP (RFC 5881), against FRR's bfdd."""

import json
import os
import select
import signal
import socket
import subprocess
import time

import psutil
import pytest

from agents.protocols import frames
from agents.protocols.bfd import Diag, Session, State
from datapath.frr import DAEMONS, MOUNT_PRIVATE_FOLDERS
from datapath.netns import Namespace
from tests.support import until

pytestmark = pytest.mark.root

OURS, THEIRS = "172.16.0.1", "172.16.0.2"
CONFIG = f"""bfd
 peer {OURS}
  transmit-interval 200
  receive-interval 150
  detect-multiplier 5
"""


def start(lab, daemon, config):
    """Starts a daemon with its files at their usual paths, as AppArmor requires."""
    path = f"/etc/frr/{daemon}.conf"
    assert lab.exec("hill", ["sh", "-c", f'echo "$0" >{path}', config]).returncode == 0
    command = [str(DAEMONS / daemon), "--vty_port", "0", "--config_file", path]
    process = lab.popen("hill", command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    until(lambda: lab.exec("hill", ["test", "-S", f"/run/frr/{daemon}.vty"]).returncode == 0)
    return psutil.Process(process.pid).children()[0]


class Carrier:
    def __init__(self, session, receiver, sender):
        self.session, self.receiver, self.sender = session, receiver, sender
        self.sent_s = self.heard_s = 0

    def send(self, packet):
        self.sender.sendto(frames.build_bfd(packet), (THEIRS, 3784))

    def step(self):
        session = self.session
        if time.monotonic() - self.sent_s > 0.8 * session.tx_interval_s:
            self.send(session.packet)
            self.sent_s = time.monotonic()
        while select.select([self.receiver], [], [], 0)[0]:
            packet = frames.parse_bfd(self.receiver.recv(100))
            self.heard_s = time.monotonic()
            session.receive(packet, self.heard_s)
            if packet.poll:
                self.send(session.final)
        if session.detection_s and time.monotonic() - self.heard_s > session.detection_s:
            session.expire()
        return session


def test_we_come_up_with_bfdd_negotiate_and_see_it_die(lab_of):
    lab = lab_of(scheme="none")
    for node, address, interface in (("west", OURS, "to-hill"), ("hill", THEIRS, "to-west")):
        assert (
            lab.exec(node, ["ip", "address", "add", f"{address}/30", "dev", interface]).returncode
            == 0
        )
    assert lab.exec("hill", MOUNT_PRIVATE_FOLDERS).returncode == 0
    start(lab, "zebra", "")
    bfdd = start(lab, "bfdd", CONFIG)
    holder = psutil.Process(lab.popen("west", ["sleep", "100"]).pid)
    with Namespace(until(holder.children)[0].pid).enter():
        receiver, sender = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))

    with receiver, sender:
        receiver.bind((OURS, 3784))
        sender.bind((OURS, 49152))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
        session = Session(discriminator=77, interval_us=100_000, multiplier=20)
        carrier = Carrier(session, receiver, sender)
        until(lambda: carrier.step().at_fast_rate and session.remote.desired_min_tx_us == 200_000)
        assert (session.tx_interval_s, session.detection_s) == (0.15, 1.0)

        show = ["vtysh", "-d", "bfdd", "-c", "show bfd peers json"]
        (peer,) = json.loads(lab.exec("hill", show).stdout)
        assert (peer["status"], peer["remote-id"], peer["id"]) == (
            "up",
            77,
            session.remote.my_discriminator,
        )
        assert (peer["remote-transmit-interval"], peer["remote-detect-multiplier"]) == (100, 20)

        os.kill(bfdd.pid, signal.SIGKILL)
        until(lambda: carrier.step().state is State.DOWN)
        assert (session.diag, session.failed) == (Diag.DETECTION_TIME_EXPIRED, True)

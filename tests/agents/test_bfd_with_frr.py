"""Our state machine, carried over UDP (RFC 5881), against FRR's bfdd."""

import json
import os
import select
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from agents.protocols import frames
from agents.protocols.bfd import Diag, Session, State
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


@pytest.fixture
def frr_folder():
    with tempfile.TemporaryDirectory() as folder:
        shutil.chown(folder, "frr", "frr")
        yield Path(folder)


def start(lab, folder, daemon, config, *more):
    (folder / f"{daemon}.conf").write_text(config)
    command = [f"/usr/lib/frr/{daemon}", "--vty_port", "0", "--vty_socket", str(folder), *more]
    command += [
        "-f",
        f"{folder}/{daemon}.conf",
        "-i",
        f"{folder}/{daemon}.pid",
        "-z",
        f"{folder}/zserv",
    ]
    process = lab.popen("hill", command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    until((folder / f"{daemon}.vty").exists)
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


def test_we_come_up_with_bfdd_negotiate_and_see_it_die(lab_of, frr_folder):
    lab = lab_of(scheme="none")
    for node, address, interface in (("west", OURS, "to-hill"), ("hill", THEIRS, "to-west")):
        assert (
            lab.exec(node, ["ip", "address", "add", f"{address}/30", "dev", interface]).returncode
            == 0
        )
    start(lab, frr_folder, "zebra", "")
    usage = subprocess.run(["/usr/lib/frr/bfdd", "--help"], capture_output=True, text=True)
    older = ["--bfdctl", f"{frr_folder}/bfdctl"] * ("bfdctl" in usage.stdout + usage.stderr)
    bfdd = start(lab, frr_folder, "bfdd", CONFIG, *older)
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

        show = ["vtysh", "--vty_socket", str(frr_folder), "-d", "bfdd", "-c", "show bfd peers json"]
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

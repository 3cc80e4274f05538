"""Captures on a lab's interfaces with Wireshark's dumpcap, which uses libpcap as tcpdump does."""

import subprocess
import time
from contextlib import contextmanager

from scapy.utils import RawPcapReader

from tests.support import until

_HAND_OVER_S = 0.6
"""dumpcap asks the kernel for frames every 250 ms."""


@contextmanager
def capture(lab, node, interface, path, host=False):
    """Captures both directions into `path` while the block runs."""
    # A shell in the lab ends dumpcap when its input closes, since signals do not reach in there.
    script = 'dumpcap "$@" & read -r _; kill $!; wait'
    command = ["sh", "-c", script, "sh", "-q", "-P", "-i", interface, "-w", "-"]
    with (
        path.open("wb") as file,
        lab.popen(node, command, host=host, stdin=subprocess.PIPE, stdout=file) as process,
    ):
        until(lambda: path.stat().st_size)  # the file's header
        yield
        time.sleep(_HAND_OVER_S)
        process.communicate(timeout=10)


def frames_in(path):
    with RawPcapReader(str(path)) as reader:
        return [frame for frame, _ in reader]

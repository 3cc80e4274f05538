"""A pseudowire carries any Ethernet frame unchanged (RFC 4448)."""

import random
import struct
import sys

import pytest

from tests.datapath.taps import capture, frames_in
from tests.support import protection, service, tshark, until

pytestmark = pytest.mark.root

WIRE = service(vlan=100, sender="none")
ADDRESSES = bytes.fromhex("020000000b0b 020000000a0a")
C_TAG, S_TAG, EXPERIMENTAL = 0x8100, 0x88A8, 0x88B5
STACKS = [
    [(C_TAG, 5)],
    [(C_TAG, 0xB005)],  # priority 5, drop eligible
    [(C_TAG, 0xE000)],  # a priority and no VLAN
    [(C_TAG, 100)],  # the service's own number
    [(S_TAG, 0x6007)],
    [(S_TAG, 7), (C_TAG, 0x2005)],
    [(C_TAG, 7), (C_TAG, 6), (C_TAG, 5)],
]
SEND = """
import socket, sys, time
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
for frame in sys.argv[1:]:
    port.sendto(bytes.fromhex(frame), ("vlan100", 0))
    time.sleep(0.0005)
"""
HYBRID = {"hybrid": {"rf": "10Mbit", "fso": "100Mbit"}}


def frame(payload_bytes, ethertype=EXPERIMENTAL, tags=()):
    header = ADDRESSES + b"".join(struct.pack("!HH", *tag) for tag in tags)
    return header + struct.pack("!H", ethertype) + random.Random(1).randbytes(payload_bytes)


# IPv4, ARP, IPv6, MPLS, CFM, and an 802.3 length.
SHORT = [frame(size) for size in range(47)] + [
    frame(size, ethertype)
    for ethertype in (0x0800, 0x0806, 0x86DD, 0x8847, 0x8902, 3)
    for size in (0, 3, 19)
]
# The sending host's own kernel drops a tagged frame with under 2 bytes of payload.
TAGGED = [frame(size, tags=tags) for tags in STACKS for size in (2, 46, 1500 - 4 * len(tags))]
FULL_SIZE = [frame(1500), frame(1500, tags=STACKS[0])]


def carried(lab, tmp_path, frames, src="west", dst="east"):
    """Sends the frames from one customer host, and returns those that the other receives."""
    with capture(lab, dst, "vlan100", tmp_path / "host.pcap", host=True):
        command = [sys.executable, "-c", SEND, *(each.hex() for each in frames)]
        assert lab.exec(src, command, host=True).stderr == ""
    return [each for each in frames_in(tmp_path / "host.pcap") if each.startswith(ADDRESSES)]


def test_a_customers_tags_are_in_the_payload_and_not_on_the_link(lab_of, tmp_path):
    lab = lab_of(traffic=[WIRE], scheme="none")
    frames = [frame(46, tags=tags) for tags in STACKS]
    with capture(lab, "ridge", "to-hill", tmp_path / "link.pcap"):
        assert carried(lab, tmp_path, frames) == frames
    label = lab.scenario.planned.connections["data"].transport.pseudowire.labels["east"]
    rows = tshark(
        tmp_path / "link.pcap",
        "vlan || ieee8021ad",
        *("eth.type", "ieee8021ad.id", "vlan.id", "vlan.priority", "vlan.dei"),
        options=["-d", f"mpls.label=={label},pwethcw"],
    )
    assert rows == [
        ("0x8847,0x8100", "", "5", "0", "0"),
        ("0x8847,0x8100", "", "5", "5", "1"),
        ("0x8847,0x8100", "", "0", "7", "0"),
        ("0x8847,0x8100", "", "100", "0", "0"),
        ("0x8847,0x88a8", "7", "", "", ""),
        ("0x8847,0x88a8", "7", "5", "1", "0"),
        ("0x8847,0x8100", "", "7,6,5", "0,0,0", "0,0,0"),
    ]


@pytest.mark.parametrize(
    ("content", "failed_link"),
    [
        ({"scheme": protection()}, None),
        ({"scheme": {"name": "fast-reroute", "backup": "facility", "reaction": "1h"}}, "hop"),
        (
            {
                "scheme": "hybrid",
                "network": {
                    "nodes": ["west", "hill", "east"],
                    "links": [{"between": [end, "hill"], **HYBRID} for end in ("west", "east")],
                },
            },
            None,
        ),
    ],
    ids=["lsp", "bypass", "hybrid"],
)
def test_short_tagged_and_full_size_frames_arrive_as_sent(lab_of, tmp_path, content, failed_link):
    lab = lab_of(traffic=[WIRE], **content)
    if failed_link:
        lab.link(failed_link, state="down")
        address = lab.show().services["data"].dst_address
        ping = ["ping", "-c1", "-W0.2", address]
        until(lambda: lab.exec("west", ping, host=True).returncode == 0)
    frames = SHORT + TAGGED + FULL_SIZE
    assert carried(lab, tmp_path, frames) == frames
    assert carried(lab, tmp_path, frames, "east", "west") == frames
    assert not any(node.dropped.get("malformed") for node in lab.show().nodes.values())

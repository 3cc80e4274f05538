"""What a packet capture sees at each end of a link that loses every frame."""

import sys

import pytest

from tests.datapath.taps import capture
from tests.support import event, on_a_fair_run, play, protection, ring, service, tshark

pytestmark = pytest.mark.root

ENDS = {"hill": "to-ridge", "ridge": "to-hill"}
FAULTS = [
    ({"state": "cut"}, {"state": "up"}),
    ({"capacity": "0Mbit"}, {"capacity": "140Mbit"}),
]
SEND = """
import socket
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
for _ in range(20):
    port.sendto(bytes(12) + b"\\x88\\xb6" + bytes(46), ("to-ridge", 0))
"""


def count(path, where):
    return len(tshark(path, where, "frame.number"))


def ping(lab, node, address):
    return lab.exec(node, ["ping", "-c3", "-i0.01", "-W0.1", address], host=True).returncode == 0


@pytest.mark.parametrize("datapath", ["kernel", "openflow"])
@pytest.mark.untimed
def test_the_far_end_sees_nothing_of_a_failed_direction_until_its_repair(
    lab_of, tmp_path, datapath
):
    lab = lab_of(datapath=datapath, traffic=[service(sender="none")], scheme="none")
    data = lab.show().services["data"]

    def requests_seen():
        with (
            capture(lab, "ridge", "to-hill", tmp_path / "ridge.pcap"),
            capture(lab, "hill", "to-ridge", tmp_path / "hill.pcap"),
        ):
            ping(lab, "west", data.dst_address)
            ping(lab, "east", data.src_address)
        return {
            node: count(tmp_path / f"{node}.pcap", f"icmp.type == 8 && ip.src == {address}")
            for node, address in (("hill", data.dst_address), ("ridge", data.src_address))
        }

    for (fault, repair), src, expected in [
        (FAULTS[0], "hill", {"hill": 3, "ridge": 0}),
        (FAULTS[1], "ridge", {"hill": 0, "ridge": 3}),
        (FAULTS[0], None, {"hill": 0, "ridge": 0}),
    ]:
        lab.link("hop", src=src, **fault)
        assert requests_seen() == expected
        lab.link("hop", **repair)
    assert requests_seen() == {"hill": 3, "ridge": 3}
    for node, port in ENDS.items():  # a working link pays nothing for XDP
        assert "xdp" not in lab.exec(node, ["ip", "link", "show", port]).stdout


def test_a_cut_is_silent_to_the_sender_and_the_far_node_still_gets_eth_bn(lab_of, tmp_path):
    lab = lab_of(scheme=protection())
    lab.link("hop", state="cut")
    with (
        capture(lab, "ridge", "to-hill", tmp_path / "far.pcap"),
        capture(lab, "hill", "to-ridge", tmp_path / "near.pcap"),
    ):
        assert lab.exec("hill", [sys.executable, "-c", SEND]).stderr == ""
        lab.link("hop", capacity="70Mbit")
    assert count(tmp_path / "near.pcap", "eth.type == 0x88b6") == 20
    own = lab.exec("ridge", ["ip", "-brief", "link", "show", "to-hill"]).stdout.split()[2]
    assert set(tshark(tmp_path / "far.pcap", f"!(eth.src == {own})", "eth.type")) == {("0x8902",)}
    lab.wait_for("rate", link="hop", src="ridge", mbit=70)
    assert "LOWER_UP" in lab.exec("hill", ["ip", "link", "show", "to-ridge"]).stdout


def test_queued_frames_are_lost_unseen_and_counted_as_air_losses(lab_of, tmp_path):
    """The queue holds 160 ms of traffic when the cut comes, and overflows before and after it."""
    lab = lab_of(
        network=ring(hop="1Mbit", queue="20kB"),
        traffic=[service(rate="4Mbit")],
        scheme="none",
        events=[event(0.5, state="cut"), event(0.9, state="up")],
        duration="1s",
    )

    def run():
        with capture(lab, "ridge", "to-hill", tmp_path / "far.pcap"):
            return play(lab)

    def check(results):
        data, link = results.services["data"], results.links["hop"]
        # The link sends a frame every 11 ms, and one may slip by as the cut begins.
        assert 0 <= count(tmp_path / "far.pcap", "udp") - data.received_packets <= 1
        assert link.air_losses["hill"] == pytest.approx(0.4e6 / 8 / 1418, abs=2)
        assert link.queue_drops["hill"] > 200
        assert link.air_losses["hill"] + link.queue_drops["hill"] == data.lost_packets

    on_a_fair_run(run, check)


def test_a_port_that_cannot_take_xdp_is_cut_all_the_same(lab_of):
    lab = lab_of(traffic=[service(sender="none")], scheme="none")
    address = lab.show().services["data"].dst_address
    for node, port in ENDS.items():
        assert lab.exec(node, ["ip", "link", "set", port, "mtu", "65000"]).returncode == 0
    lab.link("hop", state="cut")
    assert not ping(lab, "west", address)
    lab.link("hop", state="up")
    assert ping(lab, "west", address)

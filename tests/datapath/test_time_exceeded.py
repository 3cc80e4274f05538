"""The answers to expired packets, as Scapy decodes them."""

from ipaddress import IPv4Address

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.inet6 import ICMPv6DestUnreach, IPv6
from scapy.layers.l2 import Ether

from datapath.time_exceeded import answer, time_exceeded

NODE = IPv4Address("10.255.0.2")
ETHERNET = Ether(src="02:00:00:00:00:64", dst="02:00:00:00:00:65")
IPV4, IPV6 = IP(src="10.0.1.1", dst="10.0.1.2"), IPv6(src="fd00::a00:101", dst="fd00::a00:102")


def test_the_answer_goes_on_beneath_the_same_labels_and_quotes_them():
    stack = MPLS(label=17, cos=3, s=0, ttl=1) / MPLS(label=99, s=1, ttl=61)
    reply = answer(bytes(ETHERNET / stack / IPV4 / UDP()), NODE, 101)
    outer, inner, ip = MPLS(reply[14:18]), MPLS(reply[18:22]), IP(reply[22:])
    assert [(each.label, each.cos, each.s) for each in (outer, inner)] == [(17, 3, 0), (99, 0, 1)]
    assert (ip.src, ip.dst, ip[ICMP].type, outer.ttl > 1) == (str(NODE), "10.0.1.1", 11, True)
    assert reply.endswith(b"\0\x0c\x01\x01" + bytes(stack))  # the object of RFC 4950


@pytest.mark.parametrize(
    "packet",
    [IPV4 / ICMP(type=11), IP(frag=185) / UDP(), IPV6 / ICMPv6DestUnreach()],
    ids=["error", "later-fragment", "ipv6-error"],
)
def test_an_error_or_a_later_fragment_gets_no_answer(packet):
    assert time_exceeded(bytes(packet), b"", NODE) is None


@given(
    st.sampled_from([b"\x88\x47", b"\x08\x00", b"\x86\xdd"]),
    st.lists(
        st.sampled_from([b"\0\1\1\1", b"\0\1\0\1", b"\0\0\0\0", b"\x45", b"\x60"]), max_size=5
    ),
    st.binary(max_size=200),
)
def test_no_frame_breaks_the_parser_or_draws_a_long_answer(ethertype, start, rest):
    frame = bytes(12) + ethertype + b"".join(start) + rest
    assert len(answer(frame, NODE, 101) or b"") <= 2 * len(frame) + 200

from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib.oam import OAM
from scapy.layers.inet import UDP
from scapy.utils import rdpcap

from agents.protocols import bfd, eth_bn, frames, offered_load, psc
from agents.protocols.discards import Discard, DiscardReason
from agents.protocols.frames import Channel
from agents.protocols.notifications import Ais, BandwidthNotification, LinkAdvertisement
from tests.support import shared, tshark

# These vectors were written from the RFCs, and decode as described in tshark 4.0.
APS_NR = psc.Message(psc.Request.NR, 0, 0, capabilities=0xF8000000)
PREFIX = "01005e900000 020000000001 8847 003e8eff 0000df01"
CC = "20c00318 00000001 00000002 00002710 00002710 00000000"
MEP = "0001000c 00000000 0a000001 00070001"
BNM = "0180c2000031 020000000001 8902 2020040d 01 00000190 00000064 00000007 00"
UP = bfd.Packet(bfd.State.UP, 1, 2, 10_000, 10_000)

h = bytes.fromhex


def test_frames_match_the_vectors():
    assert frames.lsp_header("02:00:00:00:00:01", 1000) == h(PREFIX)
    assert frames.ach(Channel.CC) + frames.build_bfd(UP) == h("10000022" + CC)
    assert frames.build_mep_id(bfd.MepId(0x0A000001, 7, 1)) == h(MEP)
    down = bfd.Packet(bfd.State.DOWN, 1, 2, diag=9, poll=True)
    assert frames.build_bfd(down) == h("29600318 00000001 00000002 000f4240 000f4240 00000000")
    assert frames.build_psc(psc.Message(psc.Request.SF, 1, 1)) == h("6a800101 00000000")
    assert frames.build_psc(APS_NR) == h("42800000 00080000 00010004 f8000000")
    assert eth_bn.build_radio_frame(
        "02:00:00:00:00:01", 7, BandwidthNotification(400e6, 100e6)
    ) == h(BNM)


def test_the_vectors_parse_with_ethernet_padding():
    channel, data = frames.parse_lsp_frame(h(PREFIX + "10ff0023" + CC + MEP))
    assert (channel, frames.parse_cv(data)) == (Channel.CV, (UP, bfd.MepId(0x0A000001, 7, 1)))
    with_aps_tlv = h("42800000 00080000 00010004 f8000000") + bytes(18)
    assert frames.parse_psc(with_aps_tlv) == APS_NR
    assert eth_bn.parse_radio_frame(h(BNM) + bytes(28)) == BandwidthNotification(400e6, 100e6)


def test_scapys_own_oam_layer_reads_our_notification():
    layer = OAM(
        eth_bn.build_radio_frame("02:00:00:00:00:01", 7, BandwidthNotification(400e6, 2.5e6))[14:]
    )
    assert (layer.mel, layer.opcode, layer.nom_bdw, layer.curr_bdw, layer.port_id) == (
        1,
        32,
        400,
        2,
        7,
    )


@pytest.mark.parametrize("name", ["bfd-lag", "bfd-multihop", "bfd_source_port_49152"])
def test_captures_from_real_routers_parse_as_tshark_parses_them(name):
    path = shared(f"data/pcap/{name}.pcap")
    fields = "sta my_discriminator your_discriminator desired_min_tx_interval"
    fields += " required_min_rx_interval detect_time_multiplier diag"
    rows = tshark(path, "bfd", *(f"bfd.{field}" for field in fields.split()))
    ours = [frames.parse_bfd(bytes(frame[UDP].payload)) for frame in rdpcap(str(path))]
    assert rows
    assert [replace(each, poll=False, final=False) for each in ours] == [
        bfd.Packet(*(int(value, 0) for value in row)) for row in rows
    ]


@pytest.mark.parametrize(
    ("parse", "data", "reason"),
    [
        (frames.parse_bfd, CC[:-2], DiscardReason.TRUNCATED),
        (frames.parse_bfd, "40" + CC[2:], DiscardReason.BFD_VERSION),
        (frames.parse_bfd, "20c00317" + CC[8:], DiscardReason.BFD_LENGTH_TOO_SMALL),
        (frames.parse_bfd, "20c40319" + CC[8:] + "0000", DiscardReason.BFD_LENGTH_TOO_SMALL),
        (frames.parse_bfd, "20c00319" + CC[8:], DiscardReason.BFD_LENGTH_BEYOND_FRAME),
        (frames.parse_bfd, "20c00018" + CC[8:], DiscardReason.BFD_NO_DETECT_MULT),
        (frames.parse_bfd, "20c10318" + CC[8:], DiscardReason.BFD_MULTIPOINT),
        (
            frames.parse_bfd,
            CC.replace("00000001", "00000000"),
            DiscardReason.BFD_NO_MY_DISCRIMINATOR,
        ),
        (frames.parse_bfd, "20c4031c" + CC[8:] + "01040161", DiscardReason.BFD_AUTHENTICATION),
        (frames.parse_cv, CC + MEP[:-2], DiscardReason.TRUNCATED),
        (frames.parse_lsp_frame, PREFIX + "1000", DiscardReason.TRUNCATED),
        (
            frames.parse_lsp_frame,
            PREFIX.replace("df01", "de01") + "10000022",
            DiscardReason.GAL_NOT_AT_BOTTOM,
        ),
        (frames.parse_lsp_frame, PREFIX + "00000022", DiscardReason.ACH_INVALID),
        (frames.parse_lsp_frame, PREFIX + "11000022", DiscardReason.ACH_INVALID),
        (frames.parse_lsp_frame, PREFIX + "10000007", DiscardReason.ACH_UNKNOWN_CHANNEL),
        (frames.parse_psc, "aa800101 00000000", DiscardReason.PSC_VERSION),
        (frames.parse_psc, "5e800101 00000000", DiscardReason.PSC_UNKNOWN_REQUEST),
        (frames.parse_psc, "6a800201 00000000", DiscardReason.PSC_INVALID_FIELD),
        (frames.parse_psc, "68800101 00000000", DiscardReason.PSC_INVALID_FIELD),
        (frames.parse_psc, "6a800101 00080000 00010004", DiscardReason.TLV_LENGTH),
        (
            frames.parse_psc,
            "6a800101 00080000 00010008 00000000 00000000",
            DiscardReason.TLV_LENGTH,
        ),
        (
            eth_bn.parse_radio_frame,
            BNM.replace("2020040d", "2001040d"),
            DiscardReason.NOT_A_NOTIFICATION,
        ),
        (eth_bn.parse_radio_frame, BNM[:-2] + "1f0020", DiscardReason.TLV_LENGTH),
    ],
)
def test_each_reception_check_has_its_reason(parse, data, reason):
    with pytest.raises(Discard) as discard:
        parse(h(data))
    assert discard.value.reason is reason


words = st.integers(1, 2**32 - 1)
kbits = st.integers(0, 10**8).map(lambda kbit: kbit * 1e3)
loads = st.tuples(*[kbits] * 7)


@given(
    st.builds(
        bfd.Packet, st.sampled_from(bfd.State), words, words, words, words,
        st.integers(1, 255), st.integers(0, 31), st.booleans(), st.booleans(),
    )
)  # fmt: skip
def test_bfd_round_trips(packet):
    assert frames.parse_bfd(frames.build_bfd(packet)) == packet


@given(
    st.builds(LinkAdvertisement, words, kbits, kbits, kbits, kbits, loads, loads),
    st.integers(-120, 0),
)
def test_advertisements_and_bandwidth_notifications_round_trip_exactly(advertisement, level):
    assert eth_bn.parse_advertisement(eth_bn.build_advertisement(advertisement)) == advertisement
    radio = BandwidthNotification(advertisement.nominal_bps, advertisement.capacity_bps, level / 2)
    assert (
        eth_bn.parse_radio_frame(eth_bn.build_radio_frame("02:00:00:00:00:01", 1, radio)) == radio
    )


@given(st.builds(Ais, words, st.booleans()), words, kbits)
def test_ais_and_offered_loads_round_trip(ais, node_id, rate_bps):
    assert frames.parse_ais(frames.build_ais(ais, node_id, 1) + bytes(20)) == ais
    assert offered_load.parse(offered_load.build(rate_bps) + bytes(20)) == rate_bps


VALID = {
    frames.parse_ais: frames.build_ais(Ais(3), 1, 1),
    offered_load.parse: offered_load.build(1e6),
    frames.parse_lsp_frame: h(PREFIX + "10000022" + CC),
    frames.parse_cv: h(CC + MEP),
    frames.parse_psc: h("42800000 00080000 00010004 f8000000"),
    eth_bn.parse_advertisement: eth_bn.build_advertisement(LinkAdvertisement(1, 1.5e6, 1e6, 1e6)),
    eth_bn.parse_radio_frame: eth_bn.build_radio_frame(
        "02:00:00:00:00:01", 1, BandwidthNotification(1.5e6, 0, -70)
    ),
}


@pytest.mark.parametrize("parse", VALID)
@given(damage=st.dictionaries(st.integers(0, 50), st.integers(0, 255)), length=st.integers(0, 150))
def test_a_damaged_frame_is_read_or_discarded_and_nothing_else(parse, damage, length):
    data = bytes(damage.get(i, byte) for i, byte in enumerate(VALID[parse]))[:length]
    with suppress(Discard):
        if parse(data) is None:
            # Only a fault message that is no AIS, or that lacks the L flag, may be ignored.
            assert (parse, data[1] == 1 and bool(data[2] & 2)) == (frames.parse_ais, False)

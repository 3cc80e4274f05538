"""tshark, which we did not write, reads what a lab really sent."""

import statistics
import subprocess
from itertools import groupby, pairwise

import pytest

import testbed
from tests.support import event, play, protection, service, tshark, write_scenario

pytestmark = pytest.mark.root


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("captured")
    path = write_scenario(
        folder,
        traffic=[service("ip", "20Mbit", criticality=2, flows=4), service("wire", "1Mbit", vlan=7)],
        scheme=protection(wait_to_restore="300ms"),
        events=[
            event(0.5, capacity="70.5Mbit"),
            event(1, state="cut"),
            event(1.2, state="up"),
            event(3, capacity="100Mbit"),
        ],
        duration="4.5s",
    )
    with testbed.Lab(path, captures=folder / "captures") as lab:
        play(lab)
        return folder / "captures", lab.show().services


def numbers(rows):
    return [tuple(int(value, 0) for value in row) for row in rows]


def distinct(rows):
    return [row for row, _ in groupby(rows)]


def test_no_frame_is_malformed(run):
    captures, _ = run
    assert len(list(captures.iterdir())) == 5
    for path in captures.iterdir():
        assert tshark(path, "_ws.malformed || _ws.expert.severity >= error", "frame.number") == []


def test_continuity_checks_follow_the_lsps_own_labels(run):
    captures, services = run
    labels = services["ip"].lsps["working"].labels
    for link, label, ttl in zip(
        ("west-hill", "hop", "ridge-east"), labels, (255, 254, 253), strict=True
    ):
        fields = "mpls.label mpls.exp mpls.bottom mpls.ttl eth.type"
        fields += " bfd.version bfd.detect_time_multiplier bfd.message_length"
        rows = tshark(
            captures / f"{link}.pcap",
            f"mpls.label == {label} && pwach.channel_type == 0x22",
            *fields.split(),
        )
        assert set(rows) == {(f"{label},13", "7,7", "0,1", f"{ttl},1", "0x8847", "1", "3", "24")}


def test_bfd_falls_slows_down_and_polls_its_way_back_to_the_fast_rate(run):
    captures, services = run
    lsp = services["ip"].lsps["working"]
    fields = [
        "bfd.sta",
        "bfd.diag",
        "bfd.flags.p",
        "bfd.desired_min_tx_interval",
        "bfd.required_min_rx_interval",
    ]
    periodic = f"mpls.label == {lsp.labels[0]} && pwach.channel_type == 0x22 && bfd.flags.f == 0"
    seen = distinct(
        numbers(
            tshark(captures / "west-hill.pcap", periodic, *fields, options=["-E", "occurrence=f"])
        )
    )
    fast, polling, down = (3, 0, 0, 3300, 3300), (3, 0, 1, 3300, 3300), (1, 1, 0, 10**6, 10**6)
    assert [row for row in seen if row[0] != 2][-4:] == [fast, down, polling, fast]
    there, back = (
        set(
            tshark(
                captures / "west-hill.pcap",
                f"mpls.label == {label} && bfd.flags.f == 1",
                "bfd.my_discriminator",
                "bfd.your_discriminator",
            )
        )
        for label in (lsp.labels[0], lsp.return_labels[-1])
    )
    assert len(there) == 1
    assert there == {pair[::-1] for pair in back}


def test_gaps_between_checks_are_jittered_and_only_ever_shortened(run):
    captures, services = run
    where = f"mpls.label == {services['ip'].lsps['protection'].labels[0]}"
    where += " && pwach.channel_type == 0x22 && frame.time_epoch > 0"
    times = [float(t) for (t,) in tshark(captures / "detour.pcap", where, "frame.time_epoch")]
    gaps = [(b - a) / 0.0033 for a, b in pairwise(times)]
    low, *_, high = statistics.quantiles(gaps, n=10)
    median = statistics.median(gaps)
    assert low <= 1  # a stalled host can only lengthen a gap
    assert median >= 0.74
    assert high - low > 0.05


def test_cv_names_its_source_once_a_second(run):
    captures, services = run
    where = f"mpls.label == {services['wire'].lsps['protection'].labels[0]}"
    where += " && pwach.channel_type == 0x23 && frame.time_epoch > 0"
    rows = tshark(
        captures / "detour.pcap",
        where,
        *(f"bfd.mep.{name}" for name in ("type", "len", "node.id", "tunnel.no", "lsp.no")),
    )
    assert set(rows) == {("1", "12", "10.255.0.1", "2", "2")}
    assert 4 <= len(rows) <= 6


def test_psc_goes_on_the_protection_path_alone_in_threes(run):
    captures, services = run
    assert tshark(captures / "hop.pcap", "mpls_psc", "frame.number") == []
    where = f"mpls.label == {services['ip'].lsps['protection'].labels[0]} && mpls_psc"
    rows = numbers(
        tshark(
            captures / "detour.pcap",
            where,
            *(f"mpls_psc.{name}" for name in ("ver", "pt", "rev", "req", "fpath", "dpath")),
        )
    )
    assert {row[:3] for row in rows} == {(1, 2, 1)}
    messages = [row[3:] for row in rows]
    assert messages.count((10, 1, 1)) == 3  # SF(1,1)
    assert distinct(messages)[-2:] == [(0, 0, 1), (0, 0, 0)]


def test_the_radio_notifies_on_a_change_and_periodically(run):
    captures, _ = run
    known = subprocess.run(
        ["tshark", "-G", "fields"], capture_output=True, text=True, check=True
    ).stdout
    names = ["md.level", "opcode", "gnm.bnm.nominal.bw", "gnm.bnm.current.bw", "gnm.bnm.port.id"]
    if names[-1] not in known:  # as tshark 4.2 renamed them
        names = ["md_level", "opcode", "bnm.nominal_bw", "bnm.current_bw", "bnm.port_id"]
    fields = [f"cfm.{name}" for name in names]
    rows = numbers(
        tshark(captures / "hop.pcap", f"eth.dst == 01:80:c2:00:00:31 && {fields[-1]} == 3", *fields)
    )
    assert distinct(rows) == [(1, 32, 140, mbit, 3) for mbit in (140, 70, 100)]
    assert rows.count((1, 32, 140, 70, 3)) == 3
    in_band = numbers(
        tshark(
            captures / "west-hill.pcap",
            f"pwach.channel_type == 0x8902 && {fields[-1]} == 3",
            *fields,
        )
    )
    assert distinct(in_band) == distinct(rows)


def test_user_traffic_is_a_bounded_sample_with_its_class_and_valid_checksums(run):
    captures, services = run
    label = services["ip"].lsps["working"].labels[0]
    rows = tshark(
        captures / "west-hill.pcap",
        f"mpls.label == {label} && udp",
        "mpls.exp",
        "mpls.ttl",
        "ip.len",
        "udp.srcport",
    )
    assert {row[:3] for row in rows} == {("1", "63", "1400")}
    assert len({row[3] for row in rows}) == 4
    assert len(rows) <= 50 * 6


def test_a_pseudowire_has_two_labels_and_a_control_word_and_carries_arp(run):
    captures, services = run
    outer = f"mpls.label == {services['wire'].lsps['working'].labels[0]} && !pwach"
    (stack,) = set(tshark(captures / "west-hill.pcap", outer, "mpls.label", "mpls.bottom"))
    assert stack[1] == "0,1"
    decode = ["-d", f"mpls.label=={stack[0].split(',')[1]},pwethcw"]
    rows = tshark(
        captures / "west-hill.pcap", outer, "pweth.cw.sequence_number", "eth.type", options=decode
    )
    assert set(rows) == {("0", "0x8847,0x0806"), ("0", "0x8847,0x0800")}

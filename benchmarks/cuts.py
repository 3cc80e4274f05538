"""Silent cuts on a busy machine: linear protection, and beside it FRR's OSPF with BFD."""

import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import busy_cpus, event, play_in, ring, scenario, service, shell, use_plain_ip

CUTS, PERIOD_S, LENGTH_S = 100, 2.0, 0.25

# 10 ms x 2 is the least that bfdd accepts, and OSPF waits for nothing. The customers' networks are
# inside the area, since ospfd recomputes external routes only after a second.
_BFDD = "bfd\n profile fast\n  transmit-interval 10\n  receive-interval 10\n  detect-multiplier 2\n"
_ROUTER = """router ospf
 ospf router-id 10.255.0.{number}
 timers throttle spf 0 0 0
 timers throttle lsa all 0
 timers lsa min-arrival 0
 network 10.0.0.0/16 area 0
 network 172.16.0.0/16 area 0
"""
_INTERFACE = """interface {name}
 ip ospf network point-to-point
 ip ospf cost {cost}
 ip ospf dead-interval minimal hello-multiplier 10
 ip ospf retransmit-interval 1
 ip ospf bfd
 ip ospf bfd profile fast
"""


def cuts() -> Iterator[Figure]:
    """the gap in 20 Mbit/s of traffic at each of 100 silent cuts, with every CPU busy"""
    chance = random.Random(1)
    starts_s = [1 + PERIOD_S * i + chance.uniform(0, 0.05) for i in range(CUTS)]
    events = [e for t in starts_s for e in (event(t, state="cut"), event(t + LENGTH_S, state="up"))]
    common = {"network": ring(), "traffic": [service("probe", "20Mbit")], "events": events}

    protection = {"name": "linear-protection", "wait_to_restore": "100ms"}
    with testbed.Lab(scenario(**common, scheme=protection)) as lab:
        ours = _gaps_ms(lab, starts_s)
    yield Figure("linear protection: cuts that met traffic", len(ours), least=CUTS)
    yield Figure("linear protection: median", statistics.median(ours), "ms", most=15)
    yield Figure("linear protection: worst", max(ours), "ms", most=50)

    with (
        tempfile.TemporaryDirectory() as folder,
        testbed.Lab(scenario(**common, scheme="none")) as lab,
    ):
        _start_frr(lab, Path(folder))
        # A gap as long as the cut means that FRR had not yet recovered from the cut before.
        theirs = [gap for gap in _gaps_ms(lab, starts_s) if gap < 0.95e3 * LENGTH_S]
    yield Figure("FRR: cuts that it was ready for", len(theirs))
    yield Figure("FRR: median", statistics.median(theirs), "ms")
    yield Figure("FRR: worst", max(theirs), "ms")
    yield Figure("ratio of medians", statistics.median(ours) / statistics.median(theirs), most=1)


def _gaps_ms(lab: testbed.Lab, starts_s: list[float]) -> list[float]:
    with busy_cpus(psutil.cpu_count(), lab.scenario.duration_s + 10):
        outages = play_in(lab).services["probe"].outages
    during = ([o.gap_ms for o in outages if t - 0.05 < o.t < t + LENGTH_S] for t in starts_s)
    return [max(gaps) for gaps in during if gaps]


def _start_frr(lab: testbed.Lab, folder: Path) -> None:
    """At the real-time priority of our own agents."""
    use_plain_ip(lab)
    status = lab.show()
    shutil.chown(folder, "frr", "frr")
    for number, node in enumerate(status.nodes, start=1):
        home = folder / node
        home.mkdir()
        shutil.chown(home, "frr", "frr")
        interfaces = "".join(
            _INTERFACE.format(
                name=link.interfaces[node], cost=int(lab.scenario.network.links[name].cost or 1)
            )
            for name, link in status.links.items()
            if node in link.interfaces
        )
        configs = {"zebra": "", "bfdd": _BFDD, "ospfd": interfaces + _ROUTER.format(number=number)}
        for daemon, config in configs.items():
            (home / f"{daemon}.conf").write_text(config)
            command = [
                "chrt",
                "--fifo",
                "20",
                f"/usr/lib/frr/{daemon}",
                "--daemon",
                "--vty_port",
                "0",
            ]
            command += ["-f", f"{home}/{daemon}.conf", "-i", f"{home}/{daemon}.pid"]
            command += ["-z", f"{home}/zserv", "--vty_socket", str(home)]
            command += ["--bfdctl", f"{home}/bfdctl"] if daemon == "bfdd" else []
            lab.popen(node, command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).wait(30)
    sink = status.services["probe"].dst_address
    for _ in range(600):
        peers = shell(
            lab, "hill", f"vtysh --vty_socket {folder}/hill -d bfdd -c 'show bfd peers brief'"
        )
        if peers.count(" up") == 2 and "to-hill" in shell(
            lab, "west", f"ip route show match {sink}"
        ):
            return
        time.sleep(0.1)
    raise TimeoutError("FRR did not converge")

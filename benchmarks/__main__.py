"""Runs the named benchmarks, or all. The exit status is 1 if a target is missed."""

import platform
import sys

import psutil

from benchmarks import (
    climate,
    cuts,
    dashboard,
    datapath,
    delay,
    engineering,
    fades,
    hybrid,
    importing,
    joint_fades,
    planning,
    radar,
    random_faults,
    recovery,
    scale,
    schemes,
    simulator,
    startup,
    sweeps,
    years,
)
from topologies.errors import unknown

BENCHMARKS = {
    "switchover": fades.switchover,
    "flicker": fades.flicker,
    "storm": fades.storm,
    "shaping": datapath.shaping,
    "forwarding": datapath.forwarding,
    "openflow": datapath.openflow,
    "delay": delay.accuracy,
    "delayed-load": delay.under_load,
    "undelayed": delay.undelayed,
    "planning": planning.planning,
    "hybrid": hybrid.hybrid,
    "startup": startup.startup,
    "memory": scale.demo_memory,
    "cuts": cuts.cuts,
    "random-faults": random_faults.random_faults,
    "reroute": recovery.reroute,
    "avoided": engineering.avoided,
    "predict": engineering.predict,
    "engineered-cuts": engineering.cut,
    "engineered-agreement": engineering.on_real_packets,
    "decisions": engineering.decisions,
    "schemes": schemes.schemes,
    "lsa-storm": recovery.lsa_storm,
    "oam-cpu": scale.oam_cpu,
    "scale": scale.own_bfd,
    "tunnels": scale.on_tunnels,
    "nodes": scale.many_nodes,
    "agreement": simulator.agreement,
    "delayed-gaps": simulator.delayed_gaps,
    "saved-storms": simulator.saved_storms,
    "year": years.year,
    "availability": years.availability,
    "large": years.large,
    "climate": climate.climate,
    "joint": joint_fades.joint,
    "sweep": sweeps.sweep,
    "dashboard": dashboard.dashboard,
    "radar": radar.radar,
    "import": importing.importing,
}


def main(names: list[str]) -> int:
    for name in names:
        if name not in BENCHMARKS:
            print(unknown("benchmark", name, BENCHMARKS), file=sys.stderr)
            return 2
    print(f"Linux {platform.release()}, {psutil.cpu_count()} CPUs")
    missed = 0
    for name in names or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}")
        for figure in BENCHMARKS[name]():
            print(f"  {figure}", flush=True)
            missed += not figure.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""Random rings and meshes with several head ends, criticalities, fades and cuts.

`python -m tests.random_scenarios COUNT [FIRST_SEED]` plays so many, and names those that fail.
"""

import random
import sys
import tempfile
from pathlib import Path

import testbed
from agents.balancers.base import BALANCERS
from routing.schemes import SCHEMES
from testbed.properties import random_scenarios
from tests.support import write_scenario

AT_REST_FROM_S, END_S = 25, 70
"""These leave time for the slowest timers: OSPF's, and eight head ends' turns."""

CHOICES = [
    *({"name": "linear-protection", "balancer": name} for name in BALANCERS.names()),
    *({"name": "linear-protection", "architecture": each} for each in ("1+1", "1:N")),
    {"name": "linear-protection", "revertive": False},
    {"name": "linear-protection", "monitoring": "per-tunnel"},
    {"name": "ospf", "preset": "tuned", "follow_capacity": True, "bfd": {}},
    *(
        {"name": name} | ({"reaction": "1s"} if "reaction" in SCHEMES[name].model_fields else {})
        for name in SCHEMES.names()
        if name not in ("linear-protection", "ospf")
    ),
]
"""Every scheme and every balancer."""


def random_scenario(chance, scheme):
    return random_scenarios.random_scenario(chance, END_S) | {"scheme": scheme}


def check_comes_to_rest(folder, content):
    path = write_scenario(folder, **content)
    results = testbed.simulate(path)
    late = [e for e in results.events if e.kind in ("switch", "psc") and e.t > AT_REST_FROM_S]
    assert (results.complete, late) == (True, [])
    return results


def main(count, first_seed=0):
    """Every second scenario has the `measured` balancer, and the rest take the choices in turn."""
    failures = 0
    for seed in range(first_seed, first_seed + count):
        scheme = CHOICES[seed // 2 % len(CHOICES)] if seed % 2 else "linear-protection"
        with tempfile.TemporaryDirectory() as folder:
            try:
                check_comes_to_rest(Path(folder), random_scenario(random.Random(seed), scheme))
            except (AssertionError, testbed.MachineFault, testbed.BadInput) as error:
                failures += 1
                print(f"seed {seed}, {scheme}: {error!r}", flush=True)
    print(f"{count - failures} of {count} scenarios ended and came to rest")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))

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
from tests.support import write_scenario

STEADY_FROM_S, AT_REST_FROM_S, END_S = 5, 25, 70
"""The last change, and then time for the slowest timers: OSPF's, and eight head ends' turns."""

CHOICES = [
    *({"name": "linear-protection", "balancer": name} for name in BALANCERS.names()),
    *({"name": "linear-protection", "architecture": each} for each in ("1+1", "1:N")),
    {"name": "linear-protection", "revertive": False},
    {"name": "ospf", "preset": "tuned", "follow_capacity": True, "bfd": {}},
    *(
        {"name": name} | ({"reaction": "1s"} if "reaction" in SCHEMES[name].model_fields else {})
        for name in SCHEMES.names()
        if name not in ("linear-protection", "ospf")
    ),
]
"""Every scheme and every balancer."""


def random_scenario(chance, scheme):
    """Links are close to full, so that services compete for them."""
    nodes = [f"n{i}" for i in range(chance.randint(3, chance.choice([5, 12])))]
    pairs = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    pairs += [chance.sample(nodes, 2) for _ in range(chance.choice([0, 0, 1, 2, 5]))]
    links = [
        {
            "name": f"l{i}",
            "between": list(pair),
            "capacity": f"{chance.choice([40, 40, 60, 100, 200])}Mbit",
            "cost": chance.choice([1, 1, 2]),
        }
        for i, pair in enumerate(pairs)
    ]
    heads = chance.sample(nodes, chance.randint(1, len(nodes)))
    traffic = []
    for i in range(chance.randint(2, chance.choice([4, 8, 16]))):
        src = chance.choice(heads)
        service = {
            "name": f"s{i}",
            "from": src,
            "to": chance.choice([node for node in nodes if node != src]),
            "rate": f"{chance.randint(1, 35)}Mbit",
            "criticality": chance.choice([1, 1, 2, 3]),
            "flows": chance.choice([1, 4]),
        }
        if chance.random() < 0.4:
            service["reverse_rate"] = f"{chance.randint(1, 35)}Mbit"
        traffic.append(service)
    events = []
    for _ in range(chance.randint(1, 5)):
        link = chance.choice(links)
        event = {"at": f"{chance.randint(0, 2 * STEADY_FROM_S) / 2}s", "link": link["name"]}
        if chance.random() < 0.3:
            event["from"] = chance.choice(link["between"])
        if chance.random() < 0.8:
            events.append(event | {"capacity": f"{chance.choice([2, 4, 8, 15, 25, 40])}Mbit"})
        else:
            events.append(event | {"state": chance.choice(["cut", "cut", "up"])})
    network = {"nodes": nodes, "links": links}
    return {
        "network": network,
        "traffic": traffic,
        "events": events,
        "scheme": scheme,
        "duration": f"{END_S}s",
    }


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

"""Draws small scenarios with several head ends, criticalities, fades and cuts."""

import random
from collections.abc import Sequence
from typing import Any

Content = dict[str, Any]
"""A scenario file's content, or a part of it."""

LAST_EVENT_S = 5


def random_scenario(chance: random.Random, duration_s: float) -> Content:
    """Returns a ring with chords, whose links are so full that services compete for them."""
    nodes = [f"n{i}" for i in range(chance.randint(3, chance.choice([5, 12])))]
    pairs: list[Sequence[str]] = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    pairs += [chance.sample(nodes, 2) for _ in range(chance.choice([0, 0, 1, 2, 5]))]
    links: list[Content] = [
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
        event = {"at": f"{chance.randint(0, 2 * LAST_EVENT_S) / 2}s", "link": link["name"]}
        if chance.random() < 0.3:
            event["from"] = chance.choice(link["between"])
        if chance.random() < 0.8:
            events.append(event | {"capacity": f"{chance.choice([2, 4, 8, 15, 25, 40])}Mbit"})
        else:
            events.append(event | {"state": chance.choice(["cut", "cut", "up"])})
    network = {"nodes": nodes, "links": links}
    return {
        "version": 1,
        "network": network,
        "traffic": traffic,
        "events": events,
        "duration": f"{duration_s:g}s",
    }


def with_single_cut(content: Content, chance: random.Random) -> Content:
    """Returns the scenario with light traffic, and one silent cut that leaves it connected."""
    light = {"rate": "100kbit", "reverse_rate": "100kbit", "flows": 4}
    link = chance.choice(content["network"]["links"])
    return content | {
        "traffic": [service | light for service in content["traffic"]],
        "events": [{"at": "1s", "link": link["name"], "state": "cut"}],
    }

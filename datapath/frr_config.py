"""The configuration of FRR in each node, from the forwarding state's `igp`."""

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address

from datapath.addressing import FIRST_NODE_ID
from datapath.layout import Layout
from routing.forwarding.igp import Igp
from topologies.network import DirectedLink

_LINKS = IPv4Address("172.16.0.0")


def link_address(layout: Layout, dlink: DirectedLink) -> str:
    """Returns the address of the port that `dlink` leaves by. Each link has a /30."""
    link, side = divmod(layout.network.port_ids[dlink] - 1, 2)
    return str(_LINKS + 4 * link + 1 + side)


def _ms(seconds: float) -> int:
    return round(seconds * 1e3)


def initial_configs(layout: Layout, node: str, igp: Igp) -> dict[str, str]:
    """Returns each daemon's configuration, with short timers for the first convergence."""
    ospf = []
    for dlink in layout.network.outgoing[node]:
        ospf += [
            f"interface {layout.ports[dlink].name}",
            " ip ospf area 0",
            " ip ospf network point-to-point",
            f" ip ospf cost {igp.costs[dlink]}",
            " ip ospf hello-interval 1",
            f" ip ospf dead-interval {round(igp.timers.dead)}",
            " ip ospf retransmit-interval 1",
            *([" ip ospf bfd", " ip ospf bfd profile links"] if igp.bfd else []),
        ]
    # These are inside the area, since ospfd recomputes external routes only after a second.
    for name in ("lo", "customer"):
        ospf += [f"interface {name}", " ip ospf area 0", " ip ospf passive"]
    ospf += [
        "router ospf",
        f" ospf router-id {FIRST_NODE_ID + layout.nodes[node]}",
        " log-adjacency-changes",
        " timers throttle spf 0 20 100",
        " timers throttle lsa all 0",
        " timers lsa min-arrival 0",
    ]
    # Linux takes a port that goes down out of its next-hop groups, and FRR 8.4 never puts it back.
    configs = {"zebra": ["no zebra nexthop kernel enable"]}
    if bfd := igp.bfd:
        configs["bfdd"] = [
            "bfd",
            " profile links",
            f"  transmit-interval {_ms(bfd.interval)}",
            f"  receive-interval {_ms(bfd.interval)}",
            f"  detect-multiplier {bfd.multiplier}",
        ]
    configs["ospfd"] = ospf
    return {daemon: "".join(f"{line}\n" for line in lines) for daemon, lines in configs.items()}


def timer_commands(layout: Layout, node: str, igp: Igp) -> Iterator[str]:
    """Yields the commands that apply the scheme's own timers, after the first convergence."""
    timers = igp.timers
    for dlink in layout.network.outgoing[node]:
        yield f"interface {layout.ports[dlink].name}"
        yield f"ip ospf hello-interval {round(timers.hello)}"
        yield "no ip ospf retransmit-interval"
    first_hold_s = (
        min(2 * timers.spf_delay, timers.spf_hold) if timers.back_off else timers.spf_hold
    )
    yield "router ospf"
    yield f"timers throttle spf {_ms(timers.spf_delay)} {_ms(first_hold_s)} {_ms(timers.spf_hold)}"
    yield f"timers throttle lsa all {min(_ms(timers.min_ls_interval), 5000)}"
    yield f"timers lsa min-arrival {_ms(timers.min_ls_arrival)}"


def cost_commands(layout: Layout, costs: Mapping[DirectedLink, int]) -> Iterator[str]:
    for dlink, cost in costs.items():
        yield f"interface {layout.ports[dlink].name}"
        yield f"ip ospf cost {cost}"

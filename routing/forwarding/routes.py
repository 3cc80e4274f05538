"""IP routes: for each plane and destination, the next hops of every node."""

import zlib
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass

from routing.forwarding.packets import MAX_HOPS, MAX_ROLES, TTL, Walk
from topologies.network import DirectedLink, Path

TO_GATEWAY = MAX_ROLES
"""The DSCP bit that marks a packet which has yet to pass the gateway."""

Tree = Mapping[str, tuple[DirectedLink, ...]]
"""The equal-cost next hops towards one destination, for each node that has any."""


@dataclass(frozen=True)
class Routes:
    """The routing tables of all nodes. A plane is one table in every node."""

    planes: tuple[Mapping[str, Tree], ...] = ()
    marked: bool = False
    """Whether the ingress writes the plane into the DSCP. If it does not, there is one plane."""
    gateway: str | None = None
    """A node that every packet must pass, on its plane, before it heads for its destination."""
    external: bool = False
    """Whether a user's own OpenFlow controller decides, so that no route is known."""

    def agrees_with(self, other: "Routes", start: str, end: str) -> bool:
        """Returns True only if packets from `start` to `end` take the same paths under both."""
        if self.gateway or other.gateway or len(self.planes) != len(other.planes):
            return self is other
        for ours, theirs in zip(self.planes, other.planes, strict=True):
            tree, other_tree, reached = ours.get(end, {}), theirs.get(end, {}), [start]
            if tree is other_tree:
                continue
            for node in reached:
                if (next_hops := tree.get(node)) != other_tree.get(node):
                    return False
                reached += [hop.dst for hop in next_hops or () if hop.dst not in reached]
        return True

    def walks(
        self,
        service: str,
        start: str,
        end: str,
        plane: int,
        flows: int,
        failed: Container[DirectedLink] = (),
    ) -> Iterator[Walk]:
        """Follows `flows` flows hop by hop, and splits them evenly among equal-cost next hops."""
        trees = self.planes[plane]
        pending: list[tuple[Path, str, str, int]] = [((), start, self.gateway or end, flows)]
        while pending:
            path, node, goal, number = pending.pop()
            goal = end if node == goal else goal
            if node == goal:
                yield Walk(path, None, number / flows)
            elif len(path) == MAX_HOPS:
                yield Walk(path, f"a TTL of {TTL} runs out", number / flows)
            elif not (next_hops := trees[goal].get(node)):
                yield Walk(path, f"{node} has no route to {goal}", number / flows)
            elif (taken := [each for each in path if each in next_hops]) and not self.gateway:
                # A looping flow hashes to the same next hop on every pass.
                pending.append(((*path, taken[0]), taken[0].dst, goal, number))
            else:
                # As with a real hash, the remainder falls differently for each service and node.
                offset = zlib.crc32(f"{service} {node}".encode()) if len(next_hops) > 1 else 0
                for i, dlink in reversed(list(enumerate(next_hops))):
                    part = len(range((i + offset) % len(next_hops), number, len(next_hops)))
                    if part and dlink in failed:
                        yield Walk(path, f"link {dlink.link} has failed", part / flows)
                    elif part:
                        pending.append(((*path, dlink), dlink.dst, goal, part))

"""Label-switched paths (LSPs), their bypass tunnels, and the label table entries that they imply.

An LSP has one label on each directed link that it crosses. The node at the far end of that link
assigns the label. Most LSPs are bidirectional and co-routed, but nothing here relies on that:
readers get a direction from `leaving`, and never by reversing the other. A one-way LSP has an empty
`return_path`.

An LSP may ride a tunnel from end to end. Transit nodes then switch only the tunnel's label, and the
LSP's own label, beneath it, is the same on every link of a direction.
"""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import ClassVar, NamedTuple

from topologies.network import DirectedLink, Path, reverse


class Role(StrEnum):
    """The two roles of linear protection. Other schemes name their roles as they please."""

    WORKING = "working"
    PROTECTION = "protection"

    @property
    def other(self) -> "Role":
        return Role.PROTECTION if self is Role.WORKING else Role.WORKING


class LspId(NamedTuple):
    service: str
    role: str


@dataclass(frozen=True)
class TunnelId:
    name: str
    """The name that a working and a protection tunnel share."""
    role: str


@dataclass(frozen=True)
class Bypass:
    """A one-way backup tunnel from a point of local repair (PLR) to a merge point (RFC 4090)."""

    path: Path
    labels: tuple[int, ...]
    """The label on each link but the last, where the LSP's own label is outermost again."""
    stacked: bool
    """Whether the LSP's label travels beneath these, so that many LSPs can share the bypass."""

    def first_labels(self, merge_label: int) -> list[int]:
        """Returns the labels that replace the LSP's label at the PLR, from the bottom up."""
        beneath = [merge_label] if self.stacked or not self.labels else []
        return [*beneath, *self.labels[:1]]


@dataclass(frozen=True)
class LabelledPath:
    """A path in each direction between two nodes, with a label on every directed link."""

    path: Path
    return_path: Path
    labels: Mapping[DirectedLink, int]

    @property
    def ends(self) -> tuple[str, str]:
        return self.path[0].src, self.path[-1].dst

    @property
    def is_co_routed(self) -> bool:
        return self.return_path == reverse(self.path)

    def leaving(self, end: str) -> Path:
        """Returns the path of the direction that starts at `end`."""
        return self.path if end == self.path[0].src else self.return_path

    def crossing(self, dlink: DirectedLink) -> Path:
        """Returns the path of the direction that crosses `dlink`."""
        return self.path if dlink in self.path else self.return_path


@dataclass(frozen=True)
class LabelEntry:
    """What a node does with an incoming label.

    The node pops the label if there is no `out_label`, and ends the LSP if there is no `out`. At
    the end of a tunnel it goes on to the label beneath.
    """

    lsp: LspId | TunnelId
    arrival: DirectedLink
    out: DirectedLink | None = None
    out_label: int | None = None
    on_bypass: bool = False


LabelEntries = Iterator[tuple[tuple[str, int], LabelEntry]]
"""Entries of label tables, each keyed by its node and its incoming label."""


def _entries_along(carrier: LabelledPath, owner: LspId | TunnelId) -> LabelEntries:
    for path in filter(None, (carrier.path, carrier.return_path)):
        for arrival, out in zip(path, (*path[1:], None), strict=True):
            entry = LabelEntry(owner, arrival, out, carrier.labels[out] if out else None)
            yield (arrival.dst, carrier.labels[arrival]), entry


@dataclass(frozen=True)
class Tunnel(LabelledPath):
    """Carries the LSPs of several services, and one BFD session for them all (RFC 6372)."""

    requirement: ClassVar[str] = "tunnels"

    id: TunnelId

    def label_entries(self) -> LabelEntries:
        return _entries_along(self, self.id)


@dataclass(frozen=True)
class Lsp(LabelledPath):
    """A labelled path that carries one role of a service."""

    id: LspId
    replicas: Mapping[DirectedLink, DirectedLink] = field(default_factory=dict)
    """For each link on which frames are replicated, the parallel link that carries the copies.

    The next node keeps whichever copy arrives first, and eliminates the other.
    """
    bypasses: Mapping[DirectedLink, Bypass] = field(default_factory=dict)
    """The bypass that protects each link, for the links that have one."""
    tunnel: Tunnel | None = None

    @property
    def outermost(self) -> "Lsp | Tunnel":
        """What transit nodes switch, and BFD monitors: the LSP's tunnel, or else the LSP itself."""
        return self.tunnel or self

    def stack(self, dlink: DirectedLink) -> list[int]:
        """Returns the LSP's labels on a directed link, from the top down."""
        return [each.labels[dlink] for each in (self.tunnel, self) if each]

    def merge_label(self, dlink: DirectedLink) -> int:
        """Returns the label that the merge point of the bypass around `dlink` expects."""
        merge_point = self.bypasses[dlink].path[-1].dst
        return next(self.labels[each] for each in self.crossing(dlink) if each.dst == merge_point)

    def repaired(self, start: str, repairing: Container[DirectedLink]) -> Path:
        """Returns the path from `start` while the PLRs of the `repairing` links use bypasses."""
        if not self.bypasses:
            return self.leaving(start)
        path: Path = ()
        for dlink in self.leaving(start):
            if path and path[-1].dst != dlink.src:
                continue  # a node-protecting bypass has skipped this link
            is_bypassed = dlink in repairing and dlink in self.bypasses
            path += self.bypasses[dlink].path if is_bypassed else (dlink,)
        return path

    def replicated(self, replicas: Mapping[DirectedLink, DirectedLink]) -> "Lsp":
        """Returns this LSP with replication. A copy bears the same label as its original."""
        labels = {replica: self.labels[dlink] for dlink, replica in replicas.items()}
        return replace(self, labels={**self.labels, **labels}, replicas=replicas)

    def label_entries(self) -> LabelEntries:
        """Yields each entry of the LSP and its bypasses. In a tunnel, only its ends have one."""
        for key, entry in _entries_along(self, self.id):
            if not (self.tunnel and entry.out):
                yield key, entry
        for dlink, bypass in self.bypasses.items():
            last = None if bypass.stacked else self.merge_label(dlink)
            outs = zip(bypass.path[1:], (*bypass.labels[1:], last), strict=False)
            for arrival, label, onward in zip(bypass.path, bypass.labels, outs, strict=False):
                yield (arrival.dst, label), LabelEntry(self.id, arrival, *onward, on_bypass=True)

"""The state of a running lab: what `rainfade show --json` prints."""

from pydantic import BaseModel, ConfigDict, Field


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True)


class TunnelStatus(_Part):
    """The tunnel that an LSP rides. Its labels lie on top of the LSP's own."""

    name: str
    labels: list[int]
    return_labels: list[int]


class LspStatus(_Part):
    nodes: list[str]
    labels: list[int]
    """The label on each directed link, from source to sink."""
    return_labels: list[int]
    """The label on each directed link of the reverse direction."""
    sent_packets: int
    arrived_packets: int
    tunnel: TunnelStatus | None = None


class EndStatus(_Part):
    path: str
    psc: str
    bfd: dict[str, str]
    alarms: list[str]


class ServiceStatus(_Part):
    src: str = Field(serialization_alias="from")
    dst: str = Field(serialization_alias="to")
    src_address: str
    dst_address: str
    src_address6: str
    dst_address6: str
    vlan: int | None
    path: str
    """The role that carries the most traffic."""
    shares: dict[str, float]
    """The share of the service's flows that each role carries."""
    lsps: dict[str, LspStatus]
    ends: dict[str, EndStatus]
    """The state of each end, by node. It is empty for a service that is not protected."""


class LinkStatus(_Part):
    """The state of a link. Each mapping is keyed by the sending node of a direction."""

    interfaces: dict[str, str]
    state: dict[str, str]
    mbit: dict[str, float]
    delay_ms: dict[str, float]
    jitter_ms: dict[str, float]
    loss: dict[str, float]


class NodeStatus(_Part):
    dropped: dict[str, int]
    """Frames that the label switch or the agents refused, by reason."""
    name: str
    """The name by which the lab's nodes and hosts resolve it. Its host is NAME-host."""
    address: str
    host_address: str | None
    """The customer host's address for traffic of no service. Only routed schemes carry that."""


class AttachedSubnet(_Part):
    """What attached equipment is to be given. It may take any later address of the subnet too."""

    address: str
    gateway: str
    reaches: str
    """The prefix to route by way of the gateway."""
    address6: str
    gateway6: str
    reaches6: str


class Attachment(_Part):
    interface: str
    """The user's own interface, or the one that the namespace has been given."""
    netns: str | None
    mtu: int
    subnets: list[AttachedSubnet]
    vlans: list[int]
    """The tags whose frames enter a pseudowire."""


class LabStatus(_Part):
    scenario: str
    scheme: str
    datapath: str
    t: float | None
    """Run time, while the scenario plays."""
    services: dict[str, ServiceStatus]
    links: dict[str, LinkStatus]
    nodes: dict[str, NodeStatus]
    attached: dict[str, Attachment]
    """The user's own equipment, by node."""
    not_applied: list[str]
    """What the scenario or a command has asked for, and this lab cannot apply."""

"""What the dashboard needs of a lab. Both a `Lab` and the stub of a lab daemon provide it."""

from typing import Protocol

from agents.events import Event
from testbed.lab.handle import Bookmark
from testbed.lab.messages import Snapshot
from testbed.lab.status import LabStatus
from topologies.timeline import Change


class LabControl(Protocol):
    def play(self) -> None: ...

    def show(self) -> LabStatus: ...

    def protect(self, service: str, command: str) -> None: ...

    def change(self, changes: list[Change]) -> None: ...

    def nsenter_prefix(self, node: str, host: bool = False) -> list[str]: ...

    def snapshot(self, bookmark: Bookmark) -> tuple[Snapshot, list[Event], Bookmark]: ...

    def progress(self, events_seen: int = 0, /) -> tuple[float, bool, list[Event]]: ...

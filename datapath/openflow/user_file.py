"""The file of a user's own OpenFlow application. Importing this module does not import os-ken."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

LOG = Path("/run/openvswitch/controller.log")
"""Inside a lab, this has what the application prints and logs."""


@dataclass(frozen=True)
class ApplicationFile:
    path: Path
    source: bytes = field(repr=False)
    """The file is read once, so that the results keep the very code that ran."""

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

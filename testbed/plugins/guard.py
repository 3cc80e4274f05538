"""Runs code that may call plug-ins: captures what they print, and says where they fail.

Both jobs look at the call stack. Output and exceptions belong to a plug-in when one of its modules
has a frame there, so Rainfade's own output and errors pass by unchanged.
"""

import sys
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType, TracebackType
from typing import Any, Protocol, TextIO

from testbed.plugins.log import PluginLog
from topologies.errors import BadInput, MachineFault


class PluginFault(MachineFault):
    """A plug-in has raised an exception. The message names its file and line."""


class Plugins(Protocol):
    @property
    def modules(self) -> frozenset[str]:
        """The top-level modules and packages that hold the plug-ins' code."""


@dataclass(eq=False)
class Guard:
    """A context manager, which does nothing if there are no plug-ins.

    While a scenario is `loading`, a plug-in's failure is bad input, and a BadInput that it raises
    is its own refusal of the scenario. At any other time every failure is a PluginFault.
    """

    plugins: Plugins
    log: PluginLog
    loading: bool = False

    def __enter__(self) -> None:
        self._entered_at = sys._getframe(1)
        self._thread = threading.get_ident()
        if self.plugins.modules:
            with _LOCK:
                _GUARDS.append(self)
                sys.stdout, sys.stderr = _Tap(_untapped(sys.stdout)), _Tap(_untapped(sys.stderr))

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if not self.plugins.modules:
            return
        with _LOCK:
            _GUARDS.remove(self)
            if not _GUARDS:
                sys.stdout, sys.stderr = _untapped(sys.stdout), _untapped(sys.stderr)
        if not isinstance(error, Exception | SystemExit):
            return
        inner = trace and trace.tb_next
        places = [(frame, line) for frame, line in traceback.walk_tb(inner) if self._owns(frame)]
        if not places or (self.loading and isinstance(error, BadInput)):
            return
        frame, line = places[-1]
        self.log.write("".join(traceback.format_exception(type(error), error, inner)))
        what = ": ".join(filter(None, [type(error).__name__, str(error)]))
        cause = f"{frame.f_code.co_filename}:{line}: in {frame.f_code.co_qualname}: {what}"
        raise (BadInput if self.loading else PluginFault)(cause) from error

    def _owns(self, frame: FrameType) -> bool:
        return str(frame.f_globals.get("__name__")).partition(".")[0] in self.plugins.modules

    def is_called_by_plugin(self) -> bool:
        is_ours = threading.get_ident() == self._thread
        return is_ours and any(map(self._owns, self._frames_within()))

    def _frames_within(self) -> Iterator[FrameType]:
        frame: FrameType | None = sys._getframe()
        while frame and frame is not self._entered_at:
            yield frame
            frame = frame.f_back


_GUARDS: list[Guard] = []
"""The guards in force. A tap looks them up, since a logging handler may outlive its guard."""
_LOCK = threading.Lock()  # a Dask worker plays several runs at once, in threads


class _Tap:
    """Stands in for stdout or stderr, and diverts a plug-in's writes to the log."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        for guard in _GUARDS[::-1]:
            if guard.is_called_by_plugin():
                guard.log.write(text)
                return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def _untapped(stream: Any) -> Any:
    return stream.stream if isinstance(stream, _Tap) else stream

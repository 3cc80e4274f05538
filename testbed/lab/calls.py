"""Typed method calls between a lab's processes, over connections that only root can reach.

A caller holds a stub, which mypy treats as the remote object itself, and so checks every name,
argument and result. The stub sends a `Call` and waits for one `Reply`. Whatever else arrives in
the meantime is an unsolicited message. A call that goes wrong in any way fails alone: the process
that served it goes on.
"""

import pickle
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

from testbed.lab.messages import AgentMessage, Crash
from topologies.errors import BadInput, MachineFault

DEADLINE_S = 60.0


T = TypeVar("T")


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]


class Stub(Generic[T]):
    """Turns each method call on `remote` into a `Call`, and returns what `send` returns for it."""

    def __init__(self, send: Callable[[Call], Any]) -> None:
        self.remote = cast(T, _Proxy(send))


class _Proxy:
    def __init__(self, send: Callable[[Call], Any]) -> None:
        self._send = send

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments, **keywords: self._send(Call(method, arguments, keywords))


class CallFailed(MachineFault):
    """An unexpected error ended one call, in a process that is still serving."""


def unexpected(error: Exception, what: str) -> CallFailed:
    """Wraps an unexpected error. Its traceback travels as a note, which `--debug` shows."""
    failure = CallFailed(f"{what} failed with an unexpected {type(error).__name__}: {error}")
    failure.add_note("".join(traceback.format_exception(error)))
    return failure


def unreadable(sender: str, error: Exception) -> str:
    return f"{sender} sent a message that cannot be read: {type(error).__name__}: {error}"


@dataclass(frozen=True)
class Reply:
    """A call's outcome. It is pickled separately, so an unreadable one still counts as a reply."""

    content: bytes

    @classmethod
    def of(cls, value: Any = None, error: BadInput | MachineFault | None = None) -> Self:
        return cls(pickle.dumps((value, error)))

    def unwrap(self) -> Any:
        try:
            value, error = pickle.loads(self.content)
        except Exception as cause:
            raise unexpected(cause, "reading the lab's reply") from cause
        if error:
            raise error
        return value


def answer(connection: Connection, target: object) -> None:
    """Serves one call. Raises EOFError or OSError if the connection fails, and nothing else."""
    request, what = connection.recv_bytes(), "reading a request to the lab"
    try:
        method, arguments, keywords = pickle.loads(request)
        what = f"the lab's command {method!r}"
        try:
            reply = Reply.of(getattr(target, method)(*arguments, **keywords))
        except (BadInput, MachineFault) as error:
            reply = Reply.of(error=error)
    except Exception as error:
        reply = Reply.of(error=unexpected(error, what))
    connection.send(reply)


class Peer(Stub[T]):
    """Another process, whose object of type T is called through `remote`."""

    def __init__(
        self,
        name: str,
        connection: Connection,
        on_message: Callable[[AgentMessage], None] = lambda _: None,
        deadline_s: float = DEADLINE_S,
    ) -> None:
        super().__init__(self.call)
        self.name = name
        self.connection = connection
        self.deadline_s = deadline_s
        self._on_message = on_message
        self._unanswered = 0
        self._exit_fault = MachineFault(f"{name} died")

    def call(self, call: Call) -> Any:
        with suppress(OSError):  # if the process has died, its last messages say why
            self.connection.send(call)
        self._unanswered += 1
        return self.await_reply(self.deadline_s)

    def await_reply(self, deadline_s: float) -> Any:
        until_s = time.monotonic() + deadline_s
        while self.connection.poll(until_s - time.monotonic()):
            if reply := self.receive():
                return reply.unwrap()
        raise MachineFault(f"{self.name} did not answer within {deadline_s:g} s")

    def receive(self) -> Reply | None:
        """Reads one message. The late reply to a call that has timed out is dropped."""
        try:
            message: Reply | Crash | AgentMessage = self.connection.recv()
        except (EOFError, OSError) as error:
            raise self._exit_fault from error
        except Exception as error:
            raise MachineFault(unreadable(self.name, error)) from error
        if isinstance(message, Reply):
            self._unanswered = max(self._unanswered - 1, 0)
            return None if self._unanswered else message
        if isinstance(message, Crash):
            self._exit_fault = message.fault
            raise self._exit_fault
        self._on_message(message)
        return None

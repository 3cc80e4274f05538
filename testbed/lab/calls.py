"""Method calls between our own processes, over connections that only root can reach.

A caller sends (method, arguments) and gets one Reply. Anything else that arrives is news.
A call that goes wrong in any way fails alone: the process that served it goes on.
"""

import pickle
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Self

from topologies.errors import BadInput, MachineFault

DEADLINE_S = 60.0


class CallFailed(MachineFault):
    """An unexpected error ended one call, in a process that is still serving."""


def unexpected(error: Exception, what: str) -> CallFailed:
    """Names the error. Its traceback travels as a note, which `--debug` shows."""
    failure = CallFailed(f"{what} failed with an unexpected {type(error).__name__}: {error}")
    failure.add_note("".join(traceback.format_exception(error)))
    return failure


def unreadable(sender: str, error: Exception) -> str:
    return f"{sender} sent a message that cannot be read: {type(error).__name__}: {error}"


@dataclass(frozen=True)
class Reply:
    """Its content is pickled apart, so that a reply is known as one even if that cannot be read."""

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
        method, arguments = pickle.loads(request)
        what = f"the lab's command {method!r}"
        try:
            reply = Reply.of(getattr(target, method)(*arguments))
        except (BadInput, MachineFault) as error:
            reply = Reply.of(error=error)
    except Exception as error:
        reply = Reply.of(error=unexpected(error, what))
    connection.send(reply)


class Peer:
    def __init__(
        self, name: str, connection: Connection, on_news: Callable[[Any], None] = lambda _: None
    ) -> None:
        self.name = name
        self.connection = connection
        self._on_news = on_news
        self._unanswered = 0

    def call(self, method: str, *arguments: Any, deadline_s: float = DEADLINE_S) -> Any:
        try:
            self.connection.send((method, arguments))
        except OSError as error:
            raise MachineFault(f"{self.name} died") from error
        self._unanswered += 1
        return self.await_reply(deadline_s)

    def await_reply(self, deadline_s: float = DEADLINE_S) -> Any:
        until_s = time.monotonic() + deadline_s
        while self.connection.poll(until_s - time.monotonic()):
            if reply := self.receive():
                return reply.unwrap()
        raise MachineFault(f"{self.name} did not answer within {deadline_s:g} s")

    def receive(self) -> Reply | None:
        """Passes over the late reply to a call that has timed out."""
        try:
            message = self.connection.recv()
        except (EOFError, OSError) as error:
            raise MachineFault(f"{self.name} died") from error
        except Exception as error:
            raise MachineFault(unreadable(self.name, error)) from error
        if isinstance(message, Reply):
            self._unanswered = max(self._unanswered - 1, 0)
            return None if self._unanswered else message
        self._on_news(message)
        return None

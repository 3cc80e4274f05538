"""Method calls between our own processes, over connections that only root can reach.

A caller sends (method, arguments) and gets one Reply. Anything else that arrives is news.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from topologies.errors import BadInput, MachineFault

DEADLINE_S = 60.0


@dataclass(frozen=True)
class Reply:
    value: Any = None
    error: BadInput | MachineFault | None = None

    def unwrap(self) -> Any:
        if self.error:
            raise self.error
        return self.value


def answer(connection: Connection, target: object) -> None:
    """Serves one call. Raises EOFError if the caller has gone."""
    method, arguments = connection.recv()
    try:
        reply = Reply(getattr(target, method)(*arguments))
    except (BadInput, MachineFault) as error:
        reply = Reply(error=error)
    connection.send(reply)


class Peer:
    def __init__(
        self, name: str, connection: Connection, on_news: Callable[[Any], None] = lambda _: None
    ) -> None:
        self.name = name
        self.connection = connection
        self._on_news = on_news

    def call(self, method: str, *arguments: Any, deadline_s: float = DEADLINE_S) -> Any:
        try:
            self.connection.send((method, arguments))
        except OSError as error:
            raise MachineFault(f"{self.name} died") from error
        return self.await_reply(deadline_s)

    def await_reply(self, deadline_s: float = DEADLINE_S) -> Any:
        until_s = time.monotonic() + deadline_s
        while self.connection.poll(until_s - time.monotonic()):
            if reply := self.receive():
                return reply.unwrap()
        raise MachineFault(f"{self.name} did not answer within {deadline_s:g} s")

    def receive(self) -> Reply | None:
        try:
            message = self.connection.recv()
        except (EOFError, OSError) as error:
            raise MachineFault(f"{self.name} died") from error
        if isinstance(message, Reply):
            return message
        self._on_news(message)
        return None

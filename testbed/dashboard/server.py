"""Serves the dashboard on loopback, to whoever has the token of its URL.

The server runs as root, and any page in the user's browser can send it requests. So Host must be
a loopback name, which prevents DNS rebinding, and Origin must be the dashboard's own.
"""

import errno
import json
import re
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

from testbed.dashboard.actions import ActionHandler
from testbed.dashboard.lab_control import LabControl
from testbed.dashboard.view import View
from testbed.lab.calls import unexpected
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault

DEFAULT_PORT = 8750
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_MAX_BODY_BYTES = 4096


class Dashboard(ThreadingHTTPServer):
    def __init__(self, scenario: Scenario, lab: LabControl, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.token = secrets.token_urlsafe(18)
        self.url = f"http://127.0.0.1:{self.server_port}/?token={self.token}"
        self.actions = ActionHandler(scenario, lab)
        self.view = View(scenario, lab, self.actions)
        self.opened = threading.Event()


@contextmanager
def serving(scenario: Scenario, lab: LabControl, port: int | None) -> Iterator[Dashboard]:
    """Serves the dashboard within the block. With no `port`, it takes 8750 or else a free one."""
    wanted = DEFAULT_PORT if port is None else port
    try:
        dashboard = Dashboard(scenario, lab, wanted)
    except OSError as error:
        if port is not None or error.errno != errno.EADDRINUSE:
            raise MachineFault(f"cannot serve on port {wanted}: {error.strerror}") from error
        dashboard = Dashboard(scenario, lab, 0)
    with dashboard:
        threading.Thread(target=dashboard.serve_forever, args=[0.2], daemon=True).start()
        try:
            yield dashboard
        finally:
            dashboard.shutdown()
            dashboard.actions.close()


class _Handler(BaseHTTPRequestHandler):
    server: Dashboard
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):  # the page was closed
            super().handle()

    def _serve(self) -> None:
        url, host = urlsplit(self.path), self.headers.get("Host", "")
        query = {name: values[0] for name, values in parse_qs(url.query).items()}
        if not (
            _LOOPBACK.fullmatch(host)
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and secrets.compare_digest(query.get("token", "").encode(), self.server.token.encode())
        ):
            self._refuse(HTTPStatus.FORBIDDEN, "Open the whole URL that rainfade printed.")
            return
        try:
            self._route(url.path, query)
        except BadInput as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except MachineFault as error:
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        except (ConnectionError, TimeoutError):
            raise  # the page has gone, so there is nobody to tell
        except Exception as error:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, str(unexpected(error, "the request")))

    do_GET = do_POST = _serve  # noqa: N815

    def _route(self, path: str, query: dict[str, str]) -> None:
        match self.command, path:
            case "GET", "/":
                self._send("text/html", self.server.view.page(self.server.token).encode())
            case "GET", "/plotly.js":
                script = files("plotly") / "package_data" / "plotly.min.js"
                self._send("text/javascript", script.read_bytes())
            case "GET", "/state":
                self.server.opened.set()
                last_line = _number(query.get("told", "0"))
                state = self.server.view.state(last_line)
                self._send("application/json", json.dumps(state).encode())
            case "POST", "/act":
                if (length := _number(self.headers.get("Content-Length", ""))) > _MAX_BODY_BYTES:
                    raise BadInput("the request is too long")
                self.server.actions.act(self.rfile.read(length))
                self._send("application/json", b"{}")
            case _:
                self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        self.close_connection = True  # since a body may be left unread
        self._send("text/plain", cause.encode(), status)

    def _send(self, kind: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Connection": "close" if self.close_connection else "keep-alive",
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Logs nothing, because each line would reveal the token."""


def _number(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise BadInput(f"{text!r} is not a count")
    return int(text)

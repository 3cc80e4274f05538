"""The two programs of `sender: video`: an HTTP server at the source, and a player at the sink.

`Streaming` runs both in the customer hosts. A segment is /BYTES, and holds zeros. The player prints
a line of JSON for each download, so that what it has done survives its being killed.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import astuple
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import IO, Any

from topologies.errors import MachineFault
from traffic.video import Download, Playout, Video, VideoResult, choose_rate, watch

PORT = 19080

_GIVE_UP_AFTER_S = 4.0
"""After this much silence a player connects anew, rather than wait for TCP's backed-off timer."""
_RETRY_S = 0.1
_CHUNK = bytes(1 << 16)


class _Segments(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        if not self.path[1:].isdecimal():
            self.send_error(404)
            return
        size = int(self.path[1:])
        self.send_response(200)
        self.send_header("Content-Length", str(size))
        self.end_headers()
        for sent in range(0, size, len(_CHUNK)):
            self.wfile.write(_CHUNK[: size - sent])

    def log_message(self, *_: Any) -> None:
        """Logs nothing."""


def _serve(address: str) -> None:
    with ThreadingHTTPServer((address, PORT), _Segments) as server:
        print(flush=True)
        server.serve_forever()


def _fetch(connection: HTTPConnection, size: int) -> bool:
    try:
        connection.request("GET", f"/{size}")
        response = connection.getresponse()
        while chunk := response.read1(len(_CHUNK)):
            size -= len(chunk)
        response.close()
    except (OSError, HTTPException):
        pass
    if size:
        connection.close()
        time.sleep(_RETRY_S)
    return not size


def _play(own: str, server: str, video: Video) -> None:
    """Plays from the start to the stop that it reads, with the origin of run time."""
    connection = HTTPConnection(server, PORT, _GIVE_UP_AFTER_S, source_address=(own, 0))
    playout, downloads = Playout(video), list[Download]()
    print(flush=True)
    origin_s, start_s, stop_s = json.loads(input())
    while (due_s := max(playout.has_room_at_s, start_s, time.monotonic() - origin_s)) < stop_s:
        time.sleep(max(origin_s + due_s - time.monotonic(), 0))
        download = Download(time.monotonic() - origin_s, choose_rate(video, downloads))
        if _fetch(connection, max(round(download.rate_bps * video.segment_s / 8), 1)):
            playout.add_segment(arrived_s := time.monotonic() - origin_s)
            download = download._replace(arrived_s=arrived_s)
        downloads.append(download)
        print(json.dumps(download), flush=True)


class Streaming:
    """Each `*_prefix` is the command that runs another inside a customer host."""

    def __init__(
        self,
        video: Video,
        server_prefix: Sequence[str],
        server_address: str,
        player_prefix: Sequence[str],
        player_address: str,
    ) -> None:
        self._video = video
        self._resources = ExitStack()
        self._outputs: list[IO[bytes]] = []
        self._server = self._spawn(server_prefix, server_address)
        self._player = self._spawn(
            player_prefix, player_address, server_address, json.dumps(astuple(video))
        )
        self._start_s = self._stop_s = 0.0

    def _spawn(self, prefix: Sequence[str], *arguments: str) -> subprocess.Popen[bytes]:
        self._outputs.append(output := self._resources.enter_context(tempfile.TemporaryFile("ab+")))  # noqa: SIM115
        process = subprocess.Popen(
            [*prefix, sys.executable, "-P", "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.DEVNULL,
        )
        self._resources.enter_context(process)
        self._resources.callback(process.kill)
        return process

    @property
    def ready(self) -> bool:
        self.require_alive()
        return all(output.seek(0, 2) for output in self._outputs)

    def require_alive(self) -> None:
        if any((each.poll() or 0) > 0 for each in (self._server, self._player)):
            raise MachineFault("a video server or player died")

    def schedule(self, origin_s: float, start_s: float, stop_s: float) -> None:
        self._start_s, self._stop_s = start_s, stop_s
        assert self._player.stdin
        self._player.stdin.write(json.dumps([origin_s, start_s, stop_s]).encode() + b"\n")
        self._player.stdin.flush()

    def stop(self, at_s: float) -> None:
        self._stop_s = min(self._stop_s, at_s)
        self._player.kill()
        self._server.kill()

    def result(self) -> VideoResult:
        (output := self._outputs[-1]).seek(0)
        lines = output.read().split(b"\n")[1:-1]
        downloads = (Download(*json.loads(line)) for line in lines)
        return watch(self._video, downloads, self._start_s, self._stop_s)

    def close(self) -> None:
        self._resources.close()


if __name__ == "__main__":
    if len(sys.argv) == 2:
        _serve(sys.argv[1])
    else:
        _play(sys.argv[1], sys.argv[2], Video(*json.loads(sys.argv[3])))

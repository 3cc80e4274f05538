"""A lab survives a call that goes wrong, and its memory does not grow with its events."""

import os
import pickle
import socket
import struct
import threading
import time
import tracemalloc
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path

import psutil
import pytest

import testbed
from agents.events import Event
from datapath.logs import MAX_LOG_BYTES
from testbed.lab import daemon, event_log
from testbed.lab.calls import Call, CallFailed, Peer, answer
from testbed.lab.event_log import MAX_RECENT, EventLog
from testbed.lab.messages import Events, Ready, Started
from tests.support import cli, until, write_scenario
from topologies.timeline import Change


class Unreadable:
    def __reduce__(self):
        return int, ("no number",)


class Target:
    def echo(self, value, after_s=0):
        time.sleep(after_s)
        return value

    def divide(self):
        return 1 / 0

    def unpicklable(self):
        return threading.Lock()

    def unreadable(self):
        return Unreadable()


@pytest.fixture
def peer():
    ours, theirs = Pipe()

    def serve():
        with theirs, suppress(EOFError):
            while True:
                answer(theirs, Target())

    thread = threading.Thread(target=serve)
    thread.start()
    with ours:
        yield Peer("the target", ours)
    thread.join()


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (["divide"], "command 'divide' failed with an unexpected ZeroDivisionError"),
        (["missing"], "AttributeError"),
        (["unpicklable"], "cannot pickle"),
        (["unreadable"], "reading the lab's reply"),
        (["echo", Unreadable()], "reading a request"),
    ],
)
def test_a_call_that_goes_wrong_fails_alone(peer, call, told):
    with pytest.raises(CallFailed, match=told):
        getattr(peer.remote, call[0])(*call[1:])
    assert peer.remote.echo(value=7) == 7


def test_a_late_reply_is_not_taken_for_the_next_one(peer):
    usual_s, peer.deadline_s = peer.deadline_s, 0.01
    with pytest.raises(testbed.MachineFault, match="did not answer"):
        peer.remote.echo("late", 0.2)
    peer.deadline_s = usual_s
    assert peer.remote.echo("next") == "next"


def events(first, last):
    return [Event(float(t), "switch", service="data") for t in range(first, last)]


def times(found):
    return [int(each.t) for each in found]


def test_a_run_keeps_every_event_and_an_idle_lab_the_latest():
    log, ended, count = EventLog(in_run=True), 12_345, 30_000
    log.add(events(0, ended))
    for number in (0, 999, 1000, 2344, 2345, 12_001, ended, ended + 1):
        assert times(log.since(number)) == list(range(number, ended))
    log.end_run()
    log.add(events(ended, ended + 5))
    assert times(log.since(3)) == list(range(3, ended + 5))
    log.add(events(ended + 5, count))
    assert times(log.of_run()) == list(range(ended))
    assert times(log.since(5)) == [*range(5, ended), *range(count - MAX_RECENT, count)]


def test_a_full_disk_costs_a_run_no_event(monkeypatch):
    log = EventLog(in_run=True)
    log.add(events(0, 1500))
    with monkeypatch.context() as full:
        full.setattr(event_log.os, "pwrite", lambda *_: 0)
        log.add(events(1500, 3700))
        assert times(log.of_run()) == list(range(3700))
    log.add(events(3700, 5200))
    assert times(log.of_run()) == list(range(5200))


@pytest.mark.parametrize("playing", [False, True])
def test_a_day_of_events_takes_bounded_memory(scenario, playing):
    """The handle is given one event a second, as its supervisor would send them."""
    lab, day = testbed.Lab(scenario()), 86_400
    lab._deliver(Started(0) if playing else Ready(0, {}, {}), None)
    tracemalloc.start()
    for first in range(0, day, 100):
        lab._deliver(Events(events(first, first + 100)), None)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 2.5e6  # all of them would take 13 MB
    assert lab.wait_for("switch", after_s=day - 2).t == day - 1
    if playing:
        assert lab.wait_for("switch").t == 1
        assert times(lab.progress(day - 2)[2]) == [day - 2, day - 1]
        assert lab.outcome().results.services["data"].switches == day


@pytest.mark.root
@pytest.mark.untimed
def test_a_kept_lab_outlives_bad_commands_and_bad_clients(tmp_path):
    name = f"survivor-{os.getpid()}"
    assert cli("up", write_scenario(tmp_path), "--name", name).returncode == 0

    def client(data):
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(str(daemon.SOCKETS / f"{name}.sock"))
        connection.sendall(data)
        return connection

    def framed(data):
        return struct.pack("!i", len(data)) + data

    try:
        # The first fails in the lab daemon, and the second in the radio agent.
        for call in (["no_such_command"], ["change", [None]]):
            with pytest.raises(CallFailed, match="unexpected AttributeError"):
                getattr(daemon.connect(name), call[0])(*call[1:])
        show = framed(pickle.dumps(Call("show", (), {})))
        for data in (b"", b"\xff" * 20, framed(b"garbage"), show[:9], show):
            client(data).close()
        with client(show[:9]):  # this one neither finishes its call nor leaves
            assert daemon.connect(name).show().services["data"].path == "working"
    finally:
        done = cli("down", name, "--out", tmp_path / "out")
    assert (done.returncode, "was never played" in done.stdout) == (0, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.root
@pytest.mark.untimed
def test_a_failed_change_is_in_the_verdict_and_the_log_stays_short(lab_of):
    lab = lab_of(duration="60s")
    with pytest.raises(CallFailed, match="AttributeError"):
        lab._supervisor.no_such_command()
    log = Path(f"/proc/{lab.pid}/fd/2")
    with log.open("ab", buffering=0) as file:
        # Only the last write takes it past its limit, so no trimming begins during the first.
        file.write((b"chatter\n" * MAX_LOG_BYTES)[log.stat().st_size - MAX_LOG_BYTES :])
        file.write(b"last words\n")
    until(lambda: 0 < log.stat().st_size < MAX_LOG_BYTES)
    assert log.read_bytes().endswith(b"chatter\nlast words\n")
    lab.play()
    with pytest.raises(CallFailed, match="KeyError"):
        lab.change([Change(0, "no hop", 1e6)])
    (fault,) = lab.stop().fidelity.faults
    assert fault.startswith("a change to a link may have been only half done")


@pytest.mark.root
@pytest.mark.untimed
@pytest.mark.parametrize(
    ("scheme", "datapath", "daemon", "name"),
    [("ospf", "kernel", "ospfd", "ospfd.log"), ("none", "openflow", "ovs-vswitchd", "switchd.log")],
)
def test_the_logs_of_frr_and_open_vswitch_stay_short(lab_of, scheme, datapath, daemon, name):
    lab = lab_of(datapath, scheme={"name": scheme})
    process = next(p for p in psutil.Process(lab.pid).children(True) if p.name() == daemon)
    files = Path(f"/proc/{process.pid}/fd").iterdir()
    log = next(each for each in files if each.readlink().name.endswith(name))
    with log.open("ab") as file:
        file.write(b"chatter\n" * MAX_LOG_BYTES)
    until(lambda: 0 < log.stat().st_size < MAX_LOG_BYTES)

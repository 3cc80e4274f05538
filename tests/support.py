"""What tests of several packages share."""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests/data/cases"
SCENARIOS = ROOT / "tests/data/scenarios"
"""The acceptance scenarios that need no data. They must run unchanged, so never edit them."""
RAINFADE = str(Path(sys.executable).with_name("rainfade"))
# It keeps one capability, by which it can reach our files wherever they are.
AS_NOBODY = ["setpriv", "--reuid=65534", "--inh-caps=+dac_override", "--ambient-caps=+dac_override"]
HOSTILE = "=<img src=x onerror=alert(1)></script>"


def shared(name):
    """Returns a file of outside data, or skips the test. Other inputs belong in tests/data."""
    assert name.startswith("data/") or name == "scenarios/apennine-storm.yaml", name
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"there is no ../shared/{name}; docs/data.md says how to get it")
    return path


def acceptance_scenario(name):
    """Returns the scenario's file, or skips the test if it plays outside data that is absent."""
    return SCENARIOS / name if (SCENARIOS / name).exists() else shared(f"scenarios/{name}")


def ring(hop="140Mbit", detour="1Gbit", **hop_options):
    """west - hill - ridge - east is the shorter way, and west - valley - east the other."""
    return {
        "nodes": ["west", "hill", "ridge", "east", "valley"],
        "links": [
            {"between": ["west", "hill"], "capacity": "1Gbit"},
            {"between": ["hill", "ridge"], "capacity": hop, "name": "hop", **hop_options},
            {"between": ["ridge", "east"], "capacity": "1Gbit"},
            {"between": ["west", "valley"], "capacity": detour, "name": "detour", "cost": 10},
            {"between": ["valley", "east"], "capacity": "1Gbit"},
        ],
    }


def service(name="data", rate="10Mbit", **more):
    return {"name": name, "from": "west", "to": "east", "rate": rate, **more}


def protection(**options):
    return {"name": "linear-protection", **options}


def event(at_s, link="hop", **change):
    return {"at": f"{at_s}s", "link": link, **change}


def write_scenario(folder, **content):
    path = folder / "test.yaml"
    defaults = {"version": 1, "network": ring(), "traffic": [service()]}
    path.write_text(json.dumps(defaults | content, ensure_ascii=False))
    return path


def cli(*arguments, **options):
    command = [RAINFADE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=150, **options)


def until(condition, timeout_s=20):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def play(lab):
    lab.play()
    return lab.wait(lab.scenario.duration_s + 60)


def switches(results):
    return [(event.service, event.path) for event in results.events if event.kind == "switch"]


STALL_MS = 4
"""The shortest pause of a CPU that can change an outcome: it is longer than one BFD interval."""


def was_stalled(fidelity):
    """Whether the hypervisor stopped a CPU, by evidence that our Python cannot cause.

    The BFD clock runs in the kernel and the sender in C, while late agents may be our own fault.
    """
    late_ms = max(fidelity.late_ms.get(timer, 0) for timer in ("bfd_clock", "senders"))
    return late_ms >= STALL_MS or (fidelity.stolen_percent or 0) >= 0.5


def on_a_fair_run(run, check, attempts=3):
    """Checks a live run, and plays it again only if the check fails and the hypervisor stalled it.

    The last attempt fails like any test. A fault of the product fails at once, stall or no stall.
    """
    for attempts_left in reversed(range(attempts)):
        results = run()
        assert results.complete, results.failure
        assert results.fidelity.faults == []
        try:
            return check(results)
        except AssertionError as error:
            error.add_note(f"fidelity: {results.fidelity}")
            if not (attempts_left and was_stalled(results.fidelity)):
                raise
            warnings.warn(f"a stalled run is played again: {results.fidelity}", stacklevel=2)
    raise ValueError("there must be at least one attempt")


def inject(lab, node, interface, *frames):
    """Sends frames out of a node's port, as faulty equipment there might."""
    script = (
        "import socket, sys\n"
        "port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)\n"
        "for frame in sys.argv[2:]: port.sendto(bytes.fromhex(frame), (sys.argv[1], 0))"
    )
    done = lab.exec(
        node, [sys.executable, "-c", script, interface, *(bytes(f).hex() for f in frames)]
    )
    assert done.returncode == 0, done.stderr


def tshark(path, where, *fields, options=()):
    command = ["tshark", "-r", path, "-Y", where, "-T", "fields", *options]
    command += ["-o", "ip.check_checksum:TRUE"]
    command += [word for field in fields for word in ("-e", field)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    flags = {"True": "1", "False": "0"}  # as tshark printed them before 4.2
    rows = (line.split("\t") for line in done.stdout.splitlines())
    return [tuple(flags.get(cell, cell) for cell in row) for row in rows]

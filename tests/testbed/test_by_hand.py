"""A lab that stays up."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from testbed.lab import daemon
from tests.support import RAINFADE, ROOT, cli, event, play, service, until, write_scenario

pytestmark = [pytest.mark.root, pytest.mark.untimed]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("kept"), f"test-{os.getpid()}"
    path = write_scenario(
        folder, traffic=[service()], events=[event(0.3, capacity="5Mbit")], duration="1s"
    )
    assert cli("up", path, "--name", name).returncode == 0
    yield name
    assert cli("down", name, cwd=folder).returncode == 0
    assert name not in daemon.names()


def show(lab):
    return json.loads(cli("show", lab, "--json").stdout)


def test_up_returns_with_bfd_up_and_the_traffic_waiting(lab):
    status = show(lab)
    data = status["services"]["data"]
    assert (data["src_address"], data["dst_address"], data["path"]) == (
        "10.0.1.1",
        "10.0.1.2",
        "working",
    )
    assert [end["bfd"] for end in data["ends"].values()] == [
        {"working": "up", "protection": "up"}
    ] * 2
    assert (status["t"], data["lsps"]["working"]["sent_packets"]) == (None, 0)
    assert status["links"]["hop"]["interfaces"] == {"hill": "to-ridge", "ridge": "to-hill"}
    assert re.search(
        r"data +west 10.0.1.1 +east 10.0.1.2 +working +N +up +up", cli("show", lab).stdout
    )
    assert lab in cli("list").stdout


def test_exec_runs_in_the_right_place_and_passes_on_its_status_and_streams(lab, tmp_path):
    assert "to-ridge" in cli("exec", lab, "hill", "--", "ls", "/sys/class/net").stdout
    assert "10.0.1.2" in cli("exec", lab, "east", "--host", "--", "ip", "address").stdout
    done = cli(
        "exec",
        lab,
        "west",
        "--",
        "sh",
        "-c",
        'cat; pwd; echo "$0"; exit 7',
        "--debug",
        input="in\n",
        cwd=tmp_path,
    )
    assert (done.returncode, done.stdout) == (7, f"in\n{tmp_path}\n--debug\n")


def test_protect_and_link_take_effect(lab):
    for arguments, path in [
        (["protect", lab, "data", "force"], "protection"),
        (["protect", lab, "data", "clear"], "working"),
        (["link", lab, "hop", "--state", "down"], "protection"),
        (["link", lab, "hop", "--state", "up"], "working"),
    ]:
        assert cli(*arguments).returncode == 0
        until(lambda path=path: show(lab)["services"]["data"]["path"] == path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("show {lab}x", "unknown lab '{lab}x'; did you mean '{lab}'?"),
        ("show ../x", "cannot name a lab"),
        ("exec {lab} hil -- true", "unknown node 'hil'; did you mean 'hill'?"),
        ("exec {lab} hill --host -- true", "hill has no customer host"),
        ("link {lab} hpo --state cut", "unknown link 'hpo'; did you mean 'hop'?"),
        ("link {lab} hop --capacity 70", "70 has no unit"),
        ("link {lab} hop", "--capacity or --state"),
        ("protect {lab} date force", "unknown service 'date'; did you mean 'data'?"),
        ("protect {lab} data forced", "did you mean 'force'?"),
        ("up fading-hop --name {lab}", "already up"),
    ],
)
def test_a_mistake_is_named_with_its_nearest_match(lab, words, message):
    done = cli(*words.format(lab=lab).split())
    assert done.returncode == 2
    assert message.format(lab=lab) in done.stderr


def test_only_root_can_reach_the_control_socket(lab):
    if not (child := os.fork()):
        try:
            os.setuid(65534)
            socket.socket(socket.AF_UNIX).connect(str(daemon.SOCKETS / f"{lab}.sock"))
        except PermissionError:
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_mininets_prompt_reaches_the_lab(lab):
    script = "nodes\nwest_host ping -c1 east_host\nlink hill ridge down\n"
    script += "hill ip -brief link show to-ridge\nlink hill ridge up\npingall\n"
    done = cli("prompt", lab, input=script)
    assert done.returncode == 0, done.stderr
    for expected in (
        "east east_host hill ridge valley west west_host",
        "64 bytes from 10.0.1.2",
        "DOWN ",
        "data: west -> east ok",
    ):
        assert expected in done.stdout + done.stderr
    until(lambda: show(lab)["services"]["data"]["path"] == "working")


def test_a_lab_can_play_again_from_a_clear_sky(lab, tmp_path):
    for n in "12":
        results = json.loads(cli("play", lab, "--json", "--out", tmp_path / n).stdout)
        assert results["complete"]
        assert [each["mbit"] for each in results["events"] if each["kind"] == "capacity"] == [5, 5]
        assert 0 < results["services"]["data"]["sent_packets"] <= 893  # one second's, not two


def test_killing_the_keeper_ends_the_lab_and_what_runs_in_it(tmp_path):
    name = f"doomed-{os.getpid()}"
    assert cli("up", write_scenario(tmp_path), "--name", name).returncode == 0
    init = re.search(r"/proc/(\d+)/", " ".join(daemon.connect(name).nsenter_prefix("west", False)))[
        1
    ]
    with subprocess.Popen(
        [RAINFADE, "exec", name, "west", "--", "sh", "-c", "echo; exec sleep 100"],
        stdout=subprocess.PIPE,
    ) as guest:
        guest.stdout.readline()
        psutil.Process(int(init)).parent().parent().kill()
        assert guest.wait(30) != 0
    assert cli("show", name).returncode == 2
    assert not (daemon.SOCKETS / f"{name}.sock").exists()


def code_blocks(heading, language):
    page = (ROOT / "docs/lab.md").read_text().partition(f"## {heading}\n")[2].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_iperf_demo_in_the_docs(tmp_path):
    name = f"demo-{os.getpid()}"
    script = (
        "".join(code_blocks("A live iperf demo", "sh"))
        .replace("sudo ./lab", RAINFADE)
        .replace(" demo", f" {name}")
    )
    try:
        done = subprocess.run(
            ["bash", "-ec", script], capture_output=True, text=True, cwd=tmp_path, timeout=120
        )
    finally:
        cli("down", name, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.search(r"office .* protection +PA:M:L", done.stdout)
    assert "receiver" in done.stdout


def test_the_python_examples_in_the_docs(tmp_path):
    script, test = code_blocks("From Python", "python")
    (tmp_path / "test_mine.py").write_text(test)
    for command in (
        [sys.executable, "-c", script],
        [Path(sys.executable).with_name("pytest"), "-q"],
    ):
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr


def test_a_change_made_as_soon_as_the_playing_begins_is_on_record(lab_of):
    lab = lab_of()
    lab.play()
    lab.link("hop", capacity="50Mbit")
    assert lab.wait_for("rate", src="hill").mbit == 50


def test_a_link_that_is_cut_by_hand_stays_cut_and_on_record_through_each_playing(lab_of):
    lab = lab_of(duration="0.3s")
    lab.link("detour", state="cut", src="west")
    for _ in range(2):
        states = [
            (each.t, each.link, each.state) for each in play(lab).events if each.kind == "state"
        ]
        assert states == [(0, "detour", "cut")]

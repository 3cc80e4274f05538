"""The manual's commands run, its links lead somewhere, and its generated pages are current."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest

import testbed
from testbed.scenario.reference import reference
from tests.support import RAINFADE, ROOT, cli, on_a_fair_run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def section(page, heading):
    return (ROOT / "docs" / page).read_text().split(f"\n## {heading}")[1].split("\n## ")[0]


def run(text, folder):
    script = "".join(blocks(text, "sh")).replace("sudo ", "").replace("./lab", RAINFADE)
    command = ["bash", "-ec", script]
    if "ip netns" in script:  # its interfaces and names must not be this machine's
        private = "mkdir -p /run/netns; mount -t tmpfs none /run/netns\n"
        command = ["unshare", "--net", "--mount", "bash", "-ec", private + script]
    (folder / "examples").symlink_to(ROOT / "examples")
    try:
        done = subprocess.run(command, capture_output=True, text=True, cwd=folder, timeout=170)
    finally:
        for name in re.findall(r"--name (\S+)", script):
            subprocess.run([RAINFADE, "down", name], capture_output=True, cwd=folder, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.root
def test_the_tutorial(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text()
    output = run(text, tmp_path)
    for shown in blocks(text, "text"):
        assert [line for line in shown.splitlines() if line not in output] == []
    assert "Fidelity" in output


@pytest.mark.parametrize(
    ("number", "seen"),
    [
        (1, r"multiplier=2 +1 .* 5\.\d.*interval=50ms, multiplier=5 +1 .* 229"),
        pytest.param(
            2,
            r"protection +PA:F:L.*working +UA:LO:L.*protection +PF:W:",
            marks=[pytest.mark.root, pytest.mark.untimed],
        ),
        (3, r"Nines.*The links most to blame"),
    ],
    ids=["detection", "priorities", "availability"],
)
def test_an_exercise(tmp_path, number, seen):
    exercise = (ROOT / "docs/exercises.md").read_text().split("\n## ")[number]
    assert re.search(seen, run(exercise, tmp_path), re.DOTALL)


@pytest.mark.root
def test_the_exercise_on_tcp_shows_how_cubic_and_bbr_differ(tmp_path, page):
    def play():
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        run(section("exercises.md", "4."), folder)
        page.goto((folder / "tcp/report.html").as_uri())
        return testbed.Results.model_validate_json((folder / "tcp/results.json").read_text())

    def check(results):
        cubic, bbr = results.services.values()
        assert (cubic.tcp.congestion_control, bbr.tcp.congestion_control) == ("cubic", "bbr")
        assert cubic.tcp.mean_rtt_ms > 1.3 * bbr.tcp.mean_rtt_ms
        assert bbr.goodput_mbit > 1.2 * cubic.goodput_mbit
        assert re.search(
            r"for cubic to [\d.]+ for bbr.* random loss of link", page.inner_text("body")
        )
        chart = page.locator("[data-name=tcp] svg").text_content()
        for shown in ("bbr (bbr)", "Round-trip time", "Congestion window", "Retransmissions"):
            assert shown in chart

    on_a_fair_run(play, check)


@pytest.mark.root
@pytest.mark.untimed
@pytest.mark.parametrize(
    ("page_name", "heading", "seen"),
    [
        ("links.md", "Changing them", r"time=[4-9]\d\.\d ms.*hop [^\n]* down [^\n]* 20 +1 % / 0 %"),
        (
            "ip.md",
            "Traceroute",
            r"2  hill \S+ <MPLS:L=\d+.*port-host \(fd00::a00:102\).*5\.\|-- port-host",
        ),
        ("ip.md", "Routed schemes", r"from port-host .*from town \(fd00::"),
        ("applications.md", "TCP", r"cubic with a mean RTT.*bbr with a mean RTT"),
        ("applications.md", "Rates that change", r"web .*backup "),
        ("applications.md", "Video and calls", r"video at a mean of.*call quality R"),
        ("applications.md", "Your own programs", r"exited with status 0.*packets transmitted"),
        (
            "bring-your-own.md",
            "Equipment",
            r"rainfade0.*1 received.*nic is attached.*10.0.1.130/27",
        ),
        ("bring-your-own.md", "An OpenFlow controller", r"has 140000 kbit/s.*has \d\d000 kbit/s"),
        ("bring-your-own.md", "A Mininet topology", r"from h2 .*time=[1-9]\d"),
    ],
    ids=lambda each: each if each[0].isupper() else "",
)
def test_a_section_of_commands(tmp_path, page_name, heading, seen):
    output = run(section(page_name, heading), tmp_path)
    assert re.search(seen, output, re.DOTALL), output


def test_the_example_of_a_mininet_topo_from_python(capsys):
    exec(*blocks(section("bring-your-own.md", "A Mininet topology"), "python"), {})
    assert float(capsys.readouterr().out) == pytest.approx(20, abs=0.01)


def test_every_whole_scenario_in_the_manual_meets_its_expectations(tmp_path):
    whole = [b for page in PAGES for b in blocks(page.read_text(), "yaml") if "version: 1" in b]
    assert len(whole) >= 2
    for text in whole:
        (tmp_path / "s.yaml").write_text(text)
        assert testbed.simulate(tmp_path / "s.yaml").passed


def test_the_example_of_a_scheme_is_found_by_its_entry_point_and_plays(tmp_path):
    (source,) = blocks((ROOT / "docs/architecture.md").read_text(), "python")
    (tmp_path / "my_package.py").write_text(source)
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rainfade.schemes]\nmine = my_package:MyScheme\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = cli(
        "simulate",
        "fading-hop",
        "--scheme",
        "mine",
        "--set",
        "scheme.least_mbit=100",
        "--set",
        "network.links.hop.capacity=90Mbit",
        cwd=tmp_path,
        env=environment,
    )
    assert "Every packet was delivered." in done.stdout, done.stderr


def test_the_reference_is_the_current_one():
    assert (ROOT / "docs/reference.md").read_text() == reference()


def test_the_reference_gives_every_key_a_meaning():
    assert [row for row in reference().splitlines() if row.endswith("|  |")] == []


def test_every_link_leads_to_a_page_and_a_heading():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert not anchor or anchor in slugs, (page.name, target, anchor)

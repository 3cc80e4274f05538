"""The dashboard of a real lab, in a real browser."""

import http.client
import json
import os
import re
import subprocess
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

from tests.support import HOSTILE, RAINFADE, cli, until

pytestmark = [pytest.mark.root, pytest.mark.untimed]

expect.set_options(timeout=20_000)

LAB = f"watched-{os.getpid()}"


@contextmanager
def printing_a_url(*arguments):
    command = [RAINFADE, *map(str, arguments), "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            url = next(line.split()[1] for line in process.stdout if line.startswith("Open"))
            yield process, url
        finally:
            process.terminate()
            process.communicate(timeout=30)


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    traffic = f"traffic=[{{name: '{HOSTILE}', from: town, to: port, sender: none}}]"
    assert cli("up", "iperf-demo", "--name", LAB, "--set", traffic).returncode == 0
    try:
        with printing_a_url("watch", LAB) as (process, url):
            yield process, url
    finally:
        cli("down", LAB, cwd=tmp_path_factory.mktemp("down"))


def htb_mbit():
    classes = cli("exec", LAB, "hill", "--", "tc", "class", "show", "dev", "to-ridge").stdout
    return int(re.search(r"root .*?rate (\d+)Mbit", classes)[1])


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_rain_dragged_onto_a_link_slows_its_htb_and_moves_the_service(watched, page):
    page.goto(watched[1])
    name, on, mbit, _, psc, bfd = (page.locator("#services td").nth(i) for i in range(6))
    dlink, log = page.locator('[data-link="1"]'), page.locator("#log")
    expect(name).to_have_text(HOSTILE)
    expect(bfd).to_have_text("up up")
    page.locator("#iperf-mbit").fill("75")
    page.get_by_role("button", name="iperf3").click()
    expect(mbit).to_have_text(re.compile(r"^[678]\d\.\d$"))
    expect(page.locator("#chart .legend")).to_contain_text(HOSTILE[:24])
    expect(on).to_have_text("working")
    assert htb_mbit() == 140

    page.locator("#peak").fill("60")
    page.mouse.move(*middle(page.locator("#hand .grip")))
    page.mouse.down()
    page.mouse.move(*middle(dlink), steps=4)
    page.mouse.up()
    expect(on).to_have_text("protection")
    expect(dlink).to_have_class("link some")
    expect(log).to_contain_text(f"{HOSTILE} moves to protection: hop has")
    assert htb_mbit() == 30

    page.get_by_role("button", name="Take it away").click()
    expect(on).to_have_text("working")
    page.get_by_role("button", name="Cut").click()
    expect(bfd).to_have_text("down up")
    page.get_by_role("button", name="lockout").click()
    expect(psc).to_have_text("UA:LO:L")
    expect(
        page.locator("#services .losing").or_(mbit.filter(has_text=re.compile("^0.0$"))).first
    ).to_be_visible()
    page.get_by_role("button", name="clear").click()
    page.get_by_role("button", name="Restore").click()
    expect(dlink).to_have_class("link full")
    assert htb_mbit() == 140


def ask(url, path, body=None, token=True, **headers):
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.hostname, parts.port, timeout=30)) as server:
        query = parts.query if token is True else f"token={token}"
        server.request(
            "POST" if body else "GET", f"{path}?{query}", body and json.dumps(body), headers
        )
        response = server.getresponse()
        return response.status, response.read().decode()


def test_only_the_token_from_our_own_origin_is_served_and_only_on_loopback(watched):
    process, url = watched
    cut = {"do": "link", "link": "detour", "state": "cut"}
    for path, body in (("/", None), ("/state", None), ("/plotly.js", None), ("/act", cut)):
        for wrong in (
            {"token": ""},
            {"token": "%C3%A9"},
            {"Origin": "http://example.org"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Host": "example.org"},
            {"Host": "127.0.0.1.example.org", "Origin": "http://127.0.0.1.example.org"},
        ):
            assert ask(url, path, body, **wrong)[0] == 403
    assert json.loads(ask(url, "/state")[1])["links"][3][0] == 100
    listening = (c for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN")
    assert [each.laddr.ip for each in listening] == ["127.0.0.1"]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"do": "exec", "command": ["true"]}, "does not match any of the expected tags"),
        ({"do": "iperf", "service": HOSTILE, "mbit": "1 --logfile x"}, "mbit: Input should be"),
        ({"do": "iperf", "service": HOSTILE, "mbit": 1e6}, "less than or equal to 1000"),
        ({"do": "iperf", "service": "; true", "mbit": 1}, "unknown service"),
        ({"do": "protect", "service": HOSTILE, "command": "true"}, "unknown command"),
        ({"do": "link", "link": "hop", "mbit": 1e9}, "from 0.001 to 140 Mbit/s"),
        ({"do": "link", "link": "hop" * 2000}, "too long"),
    ],
    ids=range(7),
)
def test_an_action_is_names_and_bounded_numbers(watched, action, message):
    status, text = ask(watched[1], "/act", action)
    assert (status, message in text) == (400, True)


def test_closing_the_dashboard_takes_its_rain_away(watched):
    with printing_a_url("watch", LAB) as (_, url):
        ask(url, "/act", {"do": "rain", "x_m": 4e3, "y_m": 2e3, "peak_mm_h": 60, "size_m": 1e3})
        until(lambda: htb_mbit() == 30)
    until(lambda: htb_mbit() == 140)


def test_run_with_watch_plays_once_the_page_is_open_and_follows_routed_paths(tmp_path):
    arguments = "run", "recovery", "--watch", "--out", tmp_path, "--scheme", "ideal"
    with printing_a_url(*arguments, "--set", "duration=4s") as (process, url):

        def links():
            return json.loads(ask(url, "/state")[1])["services"][0]["paths"][0][1]

        assert links() == [0, 1, 2, 3]
        until(lambda: links() == [4, 5, 6])
        assert process.wait(30) == 0
    assert json.loads((tmp_path / "results.json").read_text())["complete"]

import os

import pytest
from hypothesis import HealthCheck, settings

import testbed
from agents.balancers.base import BALANCERS
from benchmarks.chromium import chromium, hand_over_files
from routing.schemes import SCHEMES
from tests.support import write_scenario

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--whole-kernel", action="store_true", help="Fail rather than skip for a kernel's lack."
    )


def pytest_collection_modifyitems(items):
    """Files with long tests go first, so that parallel workers do not wait for them at the end."""
    slow = {item.path for item in items if item.get_closest_marker("timeout")}
    items.sort(key=lambda item: item.path not in slow)


def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and os.geteuid():
        pytest.skip("needs root")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI, only a kernel's lack of a feature excuses a root test."""
    report = yield
    must_run = os.environ.get("CI") and item.get_closest_marker("root")
    if must_run and report.skipped and "this kernel" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[2]}"
    return report


@pytest.fixture
def scenario(tmp_path):
    """Loads a scenario that is given as keyword arguments."""
    return lambda **content: testbed.load(write_scenario(tmp_path, **content))


@pytest.fixture
def lab_of(tmp_path, rainfade):
    """Builds a live lab of a scenario that is given as keyword arguments."""
    return lambda datapath="kernel", **content: rainfade(
        write_scenario(tmp_path, **content), datapath=datapath
    )


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A test fails if its page logs an error, opens a dialog or asks for anything from afar."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        hand_over_files(context)
        page, troubles = context.new_page(), []
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog.message))
        near = ("file:", "blob:", "data:", "http://127.0.0.1:")
        page.on("request", lambda asked: asked.url.startswith(near) or troubles.append(asked.url))
        yield page
    assert troubles == []


@pytest.fixture
def registries_that_forget(monkeypatch):
    """Keeps the names that a test's plug-ins register from reaching other tests."""
    for registry in (SCHEMES, BALANCERS):
        monkeypatch.setattr(registry, "_added", {})

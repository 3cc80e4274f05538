"""What an open dashboard costs a lab."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil
from playwright.sync_api import Browser

from benchmarks.chromium import chromium
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE
from benchmarks.years import stormy_mesh

SPAN_S = 20
_LAB = f"benchmark-{os.getpid()}"


def _cores(*groups: Sequence[psutil.Process]) -> list[float]:
    """Returns the CPU cores that each group of processes uses, as a mean over SPAN_S."""

    def used_s() -> list[float]:
        return [sum(sum(each.cpu_times()[:2]) for each in group) for group in groups]

    before_s = used_s()
    time.sleep(SPAN_S)
    return [(after - before) / SPAN_S for before, after in zip(before_s, used_s(), strict=True)]


def _measure(browser: Browser, links: int, folder: str) -> Iterator[Figure]:
    def rainfade(*arguments: str) -> None:
        subprocess.run([RAINFADE, *arguments], cwd=folder, capture_output=True, check=True)

    calm = stormy_mesh(links, 1) | {"weather": {}, "duration": f"{2 * SPAN_S + 30}s"}
    Path(folder, "mesh.yaml").write_text(json.dumps(calm))
    rainfade("up", "mesh.yaml", "--name", _LAB, "--set", "matrix.rate=200kbit")
    command = [RAINFADE, "watch", _LAB, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        try:
            url = watch.stdout.readline().split()[1]
            rainfade("play", _LAB)
            daemon = next(
                each
                for each in psutil.process_iter(["cmdline"])
                if {"up", _LAB} <= set(each.info["cmdline"] or ())
            )
            pythons = [p for p in daemon.children(recursive=True) if p.exe() == daemon.exe()]
            lab_processes = [
                daemon,
                psutil.Process(watch.pid),
                *(p for p in pythons if p.nice() <= 0),
            ]
            (closed,) = _cores(lab_processes)
            with browser.new_context() as context:
                context.new_page().goto(url)
                time.sleep(2)
                of_browser = [p for p in psutil.Process().children(True) if "chrom" in p.name()]
                opened, drawing = _cores(lab_processes, of_browser)
        finally:
            rainfade("down", _LAB, "--out", f"out-{links}")
    events = json.loads(Path(folder, f"out-{links}", "results.json").read_text())["events"]
    yield Figure(
        f"{links} links: the lab and the server add", opened - closed, "cores", at_most=0.1
    )
    yield Figure(f"{links} links: headless Chromium, with no GPU", drawing, "cores")
    false_events = sum(event["kind"] in ("switch", "bfd") for event in events)
    yield Figure(f"{links} links: false switches and BFD changes", false_events, at_most=0)


def dashboard() -> Iterator[Figure]:
    """a meshed tree with a protected service from each site, for 20 s with and without a page"""
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        for links in (10, 100):
            yield from _measure(browser, links, folder)

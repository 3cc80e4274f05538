"""What Ubuntu's confinement of Chromium and of FRR requires, checked on any distribution."""

import os
import pwd
import re
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import Error

from benchmarks.chromium import chromium, find_chromium, hand_over_files

pytestmark = [pytest.mark.root, pytest.mark.untimed]

PAGE = '<a download="a.txt" href="data:text/plain,rain">save</a>'


def test_a_chromium_with_a_tmp_of_its_own_opens_a_page_and_saves_a_download(tmp_path):
    """snap-confine mounts an empty folder over /tmp, and resets TMPDIR."""
    (snap := tmp_path / "snap").write_text(
        "#!/bin/sh\nexec unshare --mount sh -ec '"
        f'mount -t tmpfs snap {tmp_path}; mount -t tmpfs snap /tmp; TMPDIR=/tmp exec "$0" "$@"'
        f'\' {find_chromium()} "$@"\n'
    )
    snap.chmod(0o755)
    (file := tmp_path / "a page.html").write_text(PAGE)
    with chromium(str(snap)) as browser, browser.new_context() as context:
        with pytest.raises(Error, match="ERR_FILE_NOT_FOUND"):
            context.new_page().goto(file.as_uri())
        hand_over_files(context)
        (page := context.new_page()).goto(file.as_uri())
        with page.expect_download() as download:
            page.get_by_text("save").click()
        saved = download.value.path()
        assert saved.read_text() == "rain"
    # These are the files that snapd's `home` interface allows.
    assert not str(saved.relative_to(pwd.getpwuid(0).pw_dir)).startswith((".", "snap/"))
    assert not saved.parent.parent.exists()


def access_allowed(daemon, path):
    """Returns what AppArmor's `abstractions/frr` lets a daemon do with a file of its own."""
    rules = {
        rf"/etc/frr/({daemon}|frr)\.conf": "rw",
        rf"/run/frr/{daemon}\.pid": "rw",
        r"/var/log/frr/[^/]+": "w",
        rf"/var/tmp/frr/{daemon}\.\d+/logbuf\.\d+( \(deleted\))?": "rw",
    }
    return next((set(access) for rule, access in rules.items() if re.fullmatch(rule, path)), set())


def files_used(process):
    """Yields the path and the access of a daemon's configuration, and of its open files."""
    words = process.cmdline()
    yield words[words.index("--config_file") + 1], "r"
    for link in Path(f"/proc/{process.pid}/fd").iterdir():
        if link.is_file() and link.readlink().is_absolute():
            info = (link.parent.with_name("fdinfo") / link.name).read_text()
            flags = int(re.search(r"flags:\s+(\d+)", info)[1], 8)
            yield str(link.readlink()), ("r", "w", "rw")[flags & os.O_ACCMODE]


def test_frr_keeps_to_the_files_that_apparmor_allows_and_none_is_the_hosts(lab_of):
    link = {"between": ["west", "east"], "capacity": "1Gbit"}
    lab = lab_of(
        network={"nodes": ["west", "east"], "links": [link]}, scheme={"name": "ospf", "bfd": {}}
    )
    processes = psutil.Process(lab.pid).children(recursive=True)
    confined = [each for each in processes if each.name() in ("ospfd", "bfdd")]
    assert len(confined) == 4
    for process in confined:
        used = list(files_used(process))
        assert (f"/var/log/frr/{process.name()}.log", "w") in used
        for path, access in used:
            assert set(access) <= access_allowed(process.name(), path), (path, access)
        for folder in filter(os.path.exists, ("/etc/frr", "/var/lib/frr", "/var/log/frr")):
            assert not Path(f"/proc/{process.pid}/root{folder}").samefile(folder)

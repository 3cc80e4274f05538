"""A clone that is made as on Windows works under Linux, and its test inputs are unchanged."""

import os
import shutil
import subprocess

import pytest

from tests.support import ROOT

INPUTS = {
    "tests/data/files/crlf.csv": b"site,level\r\nhill,-40\r\n",
    "tests/data/files/lf.csv": b"site,level\nhill,-40\n",
    "tests/fixtures/mixed.csv": b"site,level\r\nhill,-40\n",
    "docs/picture.png": b"\x89PNG\r\n\x1a\n\0",
}
SOURCES = ["lab", "setup.cfg", "Vagrantfile", ".ci/run", "tools/box/build", "tools/box/provision"]


def git(folder, *arguments):
    settings = ["-c", "core.autocrlf=true", "-c", "user.name=Test", "-c", "user.email=test@invalid"]
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    command = ["git", *settings, *arguments]
    subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True, timeout=60
    )


def windows_clone(folder, names):
    """Commits the named files and the inputs, and clones them, both with `core.autocrlf`."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    origin = folder / "origin"
    for name, content in ({name: (ROOT / name).read_bytes() for name in names} | INPUTS).items():
        (origin / name).parent.mkdir(parents=True, exist_ok=True)
        (origin / name).write_bytes(content)
        (origin / name).chmod(0o755)
    git(origin, "init")
    git(origin, "add", ".")
    git(origin, "commit", "--message", "Add the files")
    git(folder, "clone", "origin", "clone")
    return folder / "clone"


def help_of_box(clone):
    command = [clone / "lab", "box", "--help"]
    return subprocess.run(command, capture_output=True, text=True, timeout=30)


def test_a_windows_clone_runs_and_keeps_every_byte(tmp_path):
    clone = windows_clone(tmp_path, [".gitattributes", *SOURCES])
    assert help_of_box(clone).stdout.startswith("usage: sudo ./lab box")
    assert [name for name in SOURCES if b"\r" in (clone / name).read_bytes()] == []
    assert {name: (clone / name).read_bytes() for name in INPUTS} == INPUTS


def test_without_the_attributes_a_windows_clone_dies(tmp_path):
    assert help_of_box(windows_clone(tmp_path, SOURCES)).returncode == 127

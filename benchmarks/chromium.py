"""Headless Chromium for the tests and the benchmarks, whether it is a package or a snap.

Ubuntu has Chromium only as a snap. A snap has a /tmp of its own, and of the host's files it can use
only those in its user's home folder that are not hidden. So the profile and the downloads go there,
and Chromium is handed the content of each page's file.
"""

import os
import pwd
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock
from urllib.parse import unquote, urlsplit

from playwright.sync_api import Browser, BrowserContext, sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome")


def find_chromium() -> str:
    if path := next(filter(None, map(shutil.which, _NAMES)), None):
        return path
    raise FileNotFoundError("Chromium is not installed: run ./lab setup")


@contextmanager
def chromium(program: str | None = None) -> Iterator[Browser]:
    home = pwd.getpwuid(os.geteuid()).pw_dir  # sudo may leave another user's in $HOME
    parent = home if os.access(home, os.W_OK) else None
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="rainfade-", dir=parent))
        # Playwright's driver makes the profile and the folder of downloads in its own TMPDIR.
        with mock.patch.dict(os.environ, TMPDIR=folder):
            playwright = stack.enter_context(sync_playwright())
        launched = playwright.chromium.launch(executable_path=program or find_chromium())
        yield stack.enter_context(launched)


def hand_over_files(context: BrowserContext) -> None:
    """Answers each request for a file: URL from this process.

    A page keeps its URL, and so runs under the same rules as one that a user opens from a folder.
    """
    context.route(
        lambda url: url.startswith("file:"),
        lambda route: route.fulfill(path=unquote(urlsplit(route.request.url).path)),
    )

"""The `rainfade` fixture, which pytest finds wherever Rainfade is installed."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

import pytest

import testbed


@pytest.fixture
def rainfade() -> Iterator[Callable[..., "testbed.Lab"]]:
    """Builds live labs, from `load`'s arguments and a datapath, and removes them afterwards."""
    with ExitStack() as labs:

        def build(
            source: str | os.PathLike[str],
            *,
            scheme: str | None = None,
            overrides: Iterable[str] = (),
            plugins: Iterable[str | os.PathLike[str]] = (),
            datapath: str = "kernel",
            controller: str | os.PathLike[str] | None = None,
        ) -> "testbed.Lab":
            return labs.enter_context(
                testbed.Lab(
                    testbed.load(source, scheme=scheme, overrides=overrides, plugins=plugins),
                    datapath=datapath,
                    controller=controller,
                )
            )

        yield build

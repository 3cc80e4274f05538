"""The `rainfade` fixture, which pytest finds wherever Rainfade is installed."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

import pytest

import testbed


@pytest.fixture
def rainfade() -> Iterator[Callable[..., "testbed.Lab"]]:
    """Builds live labs, with the arguments of `testbed.load`, and removes them after the test."""
    with ExitStack() as labs:

        def build(
            source: str | os.PathLike[str],
            *,
            scheme: str | None = None,
            overrides: Iterable[str] = (),
        ) -> "testbed.Lab":
            return labs.enter_context(
                testbed.Lab(testbed.load(source, scheme=scheme, overrides=overrides))
            )

        yield build

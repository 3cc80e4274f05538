"""Ctrl-C, `kill` and a closed terminal all end a command alike, by KeyboardInterrupt."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_AGAIN_AFTER_S = 0.01


def heed() -> None:
    for each in _SIGNALS:
        if signal.getsignal(each) is signal.SIG_DFL:  # and not, say, ignored by nohup
            signal.signal(each, signal.default_int_handler)
    sys.unraisablehook = _raise_again


def _raise_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception that strikes in a finaliser, or in one of the hooks of a fork."""
    heeded = [each for each in _SIGNALS if signal.getsignal(each) is signal.default_int_handler]
    if lost.exc_type is not KeyboardInterrupt or not heeded:
        sys.__unraisablehook__(lost)
        return
    timer = threading.Timer(_AGAIN_AFTER_S, os.kill, (os.getpid(), heeded[0]))
    timer.daemon = True
    timer.start()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An impatient second Ctrl-C must not cost the results."""
    before = {each: signal.signal(each, signal.SIG_IGN) for each in _SIGNALS}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)

"""Ctrl-C, `kill` and a closed terminal all end a command alike, by KeyboardInterrupt."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_RESEND_AFTER_S = 0.01


def install_handlers() -> None:
    for each in _SIGNALS:
        if signal.getsignal(each) is signal.SIG_DFL:  # a signal that nohup ignores stays ignored
            signal.signal(each, signal.default_int_handler)
    sys.unraisablehook = _resend_signal


def _resend_signal(unraisable: "sys.UnraisableHookArgs") -> None:
    """Sends the signal again if Python discarded its KeyboardInterrupt.

    Python discards an exception that is raised in a finaliser or in a fork hook.
    """
    handled = [each for each in _SIGNALS if signal.getsignal(each) is signal.default_int_handler]
    if unraisable.exc_type is not KeyboardInterrupt or not handled:
        sys.__unraisablehook__(unraisable)
        return
    timer = threading.Timer(_RESEND_AFTER_S, os.kill, (os.getpid(), handled[0]))
    timer.daemon = True
    timer.start()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignores the signals within the block, so that a second Ctrl-C cannot lose the results."""
    before = {each: signal.signal(each, signal.SIG_IGN) for each in _SIGNALS}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)

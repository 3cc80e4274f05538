"""Keeps a lab's CPUs from sleeping while it plays.

A hypervisor may take milliseconds to wake an idle virtual CPU, and a lab's timers are far shorter
than that. So each CPU gets a busy loop of the lowest priority, which yields to any real work.
"""

import os
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_NICEST = 19


@contextmanager
def idle_polling(cpus: Iterable[int]) -> Iterator[None]:
    with ExitStack() as loops:
        for cpu in () if os.environ.get("RAINFADE_LET_CPUS_SLEEP") else cpus:
            loop = subprocess.Popen(["sh", "-c", "while :; do :; done"], start_new_session=True)
            loops.callback(loop.wait)
            loops.callback(loop.kill)
            os.sched_setaffinity(loop.pid, {cpu})
            os.setpriority(os.PRIO_PROCESS, loop.pid, _NICEST)  # so that its time shows as `nice`
            os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
            with suppress(OSError):  # with autogroups, the loop's whole session must yield too
                Path(f"/proc/{loop.pid}/autogroup").write_text(str(_NICEST))
        yield

"""Real-time priority, for the processes that keep a lab's time.

Niceness would not do, since it ranks a process only within its own session.
"""

import os
from concurrent.futures import ThreadPoolExecutor

# Senders need the most exact timing and do the least work. Agents may run for milliseconds at once.
SENDER_PRIORITY, RADIO_PRIORITY, AGENT_PRIORITY, CONTROLLER_PRIORITY = 30, 25, 20, 15


def make_real_time(pid: int, priority: int) -> bool:
    try:
        os.sched_setscheduler(pid, os.SCHED_FIFO, os.sched_param(priority))
    except PermissionError:
        return False
    return True


def may_be_real_time() -> bool:
    """Tries the highest priority of a lab, on a thread that then ends."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(make_real_time, 0, SENDER_PRIORITY).result()

"""Runs tasks in other processes on this machine.

`run_locally` takes tasks by key, and yields a `Done` for each as it finishes. A task that raises an
exception, or whose process dies, yields its failure and does not affect the others.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

from testbed.sweeps.code import Code, OtherCode
from topologies import progress
from topologies.errors import BadInput, MachineFault

Task = Callable[[], Any]
"""A function that can be pickled, and whose result can be stored as JSON."""

T = TypeVar("T")

_FORKS = sys.platform == "linux"
"""Whether local tasks share this process's memory, and so need not be pickled."""

_WORKER_LOCK = threading.Lock()


class Done(NamedTuple):
    key: str
    value: Any = None
    failure: str | None = None
    has_other_code: bool = False
    """Whether it failed because its process has other code, so that the next would fail too."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def attempt(key: str, task: Task, alone: bool = False) -> Done:
    progress.LISTENER.set(None)  # the parent shows progress, by counting finished tasks
    try:
        with _WORKER_LOCK if alone else nullcontext():
            return Done(key, task())
    except (BadInput, MachineFault) as error:
        return Done(key, failure=str(error), has_other_code=isinstance(error, OtherCode))
    except Exception as error:
        return Done(key, failure=f"unexpected {type(error).__name__}: {error}")


def with_code(code: Code, task: Task) -> Any:
    """Runs the task, and raises OtherCode in place of its outcome unless this code played it.

    The check comes last, because a task imports modules and starts programs while it runs.
    """
    try:
        return task()
    finally:
        code.require()


def _run_in_child(key: str, task: Task, parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and kills us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent.send(attempt(key, task))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Puts a KeyboardInterrupt off until the end of the block. Only the main thread gets one."""
    signals = (
        signal.valid_signals() if threading.current_thread() is threading.main_thread() else ()
    )
    interrupts = [each for each in signals if signal.getsignal(each) is signal.default_int_handler]
    held: list[int] = []
    for each in interrupts:
        signal.signal(each, lambda number, _: held.append(number))
    try:
        yield
    finally:
        for each in interrupts:
            signal.signal(each, signal.default_int_handler)
    if held:
        raise KeyboardInterrupt


class _Child:
    """A process that runs one task."""

    def __init__(self, key: str, task: Task) -> None:
        context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
        self._key = key
        self.reader, writer = context.Pipe(duplex=False)
        with writer:
            self._process = context.Process(target=_run_in_child, args=(key, task, writer))
            self._process.start()

    def finish(self) -> Done:
        """Waits for the task to end."""
        try:
            done: Done = self.reader.recv()
        except EOFError:
            self._process.join()
            return Done(
                self._key, failure=f"its process died, with status {self._process.exitcode}"
            )
        self._process.join()
        return done

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


def run_locally(tasks: Mapping[str, Task], jobs: int) -> Generator[Done, None, None]:
    """Runs each task in a process of its own, `jobs` at a time.

    A process pool would fail every running task when one of its processes died.
    """
    waiting, running = deque(tasks), dict[Any, _Child]()
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                key = waiting.popleft()
                with _interrupts_held():  # a child that is not recorded would outlive us
                    child = _Child(key, tasks[key])
                    running[child.reader] = child
            reader = wait(list(running))[0]
            done = running[reader].finish()
            del running[reader]
            yield done
    finally:
        for child in running.values():
            child.kill()


@contextmanager
def in_background(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Starts the work on another core, and yields a function that waits for its result.

    Any failure raises MachineFault there. Without another core, that function does the work.
    """
    if cores() == 1 or not _FORKS:
        yield work
        return

    def result() -> T:
        done = child.finish()
        if done.failure:
            raise MachineFault(done.failure)
        value: T = done.value
        return value

    with ExitStack() as stack:
        with _interrupts_held():
            child = _Child("", work)
            stack.callback(child.kill)
        yield result


def in_parallel(work: Callable[[int], T], numbers: Sequence[int], jobs: int) -> list[T]:
    """Returns the work's result for each number. Any failure raises MachineFault.

    This suits many brief tasks on shared data, since each process takes its share in one go.
    """

    def share(own: Sequence[int]) -> dict[int, T]:
        return {number: work(number) for number in own}

    if jobs == 1 or not _FORKS:
        return list(share(numbers).values())
    tasks = {str(i): partial(share, numbers[i::jobs]) for i in range(min(jobs, len(numbers)))}
    results: dict[int, T] = {}
    with closing(run_locally(tasks, jobs)) as finished:
        for done in finished:
            if done.failure:
                raise MachineFault(done.failure)
            results |= done.value
    return [results[number] for number in numbers]

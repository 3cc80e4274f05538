"""Does tasks in other processes, here or on a Dask cluster. One that fails costs no others."""

import multiprocessing
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping
from contextlib import nullcontext
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from topologies import progress
from topologies.errors import BadInput, MachineFault

Task = Callable[[], Any]
"""It can be pickled, and JSON can hold what it returns."""

_CONNECT_WITHIN_S = 10
_WHOLE_WORKER = threading.Lock()


class Done(NamedTuple):
    key: str
    value: Any = None
    failure: str | None = None


def _attempt(key: str, task: Task, alone: bool = False) -> Done:
    progress.LISTENER.set(None)  # the tasks are the progress
    try:
        with _WHOLE_WORKER if alone else nullcontext():
            return Done(key, task())
    except (BadInput, MachineFault) as error:
        return Done(key, failure=str(error))
    except Exception as error:
        return Done(key, failure=f"unexpected {type(error).__name__}: {error}")


def _in_a_child(key: str, task: Task, parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent.send(_attempt(key, task))


def on_this_machine(tasks: Mapping[str, Task], jobs: int) -> Generator[Done, None, None]:
    """A process for each, since in a pool the death of one would fail all that are running."""
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    waiting, running = deque(tasks), dict[Any, tuple[str, Any]]()
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                key, (ours, theirs) = waiting.popleft(), context.Pipe(duplex=False)
                with theirs:
                    child = context.Process(target=_in_a_child, args=(key, tasks[key], theirs))
                    child.start()
                running[ours] = key, child
            connection: Any = wait(list(running))[0]
            key, child = running[connection]
            try:
                done = connection.recv()
            except EOFError:
                child.join()
                done = Done(key, failure=f"its process died, with status {child.exitcode}")
            child.join()
            del running[connection]
            yield done
    finally:
        for _, child in running.values():
            child.kill()
            child.join()


def on_a_cluster(
    tasks: Mapping[str, Task], address: str, alone: bool
) -> Generator[Done, None, None]:
    """With `alone`, a worker does one at a time, however many threads it has."""
    try:
        import distributed
    except ImportError as error:
        raise MachineFault("--scheduler needs Dask: pip install 'distributed'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_WITHIN_S)
    except OSError as error:
        raise MachineFault(f"no Dask scheduler answers at {address}") from error
    except ValueError as error:
        raise BadInput(f"--scheduler {address}: write it as tcp://HOST:PORT") from error
    waiting, running = deque(tasks), dict[Any, tuple[str, str | None]]()
    finished = distributed.as_completed()
    with client:
        while waiting or running:
            places: list[str | None] = [None] * len(waiting)
            if alone:
                busy = {worker for _, worker in running.values()}
                places = [each for each in client.nthreads() if each not in busy]
            for worker in (places if places or running else [None])[: len(waiting)]:
                key = waiting.popleft()
                wish = {"workers": [worker], "allow_other_workers": True} if worker else {}
                future = client.submit(_attempt, key, tasks[key], alone, pure=False, **wish)
                running[future] = key, worker
                finished.add(future)
            future = next(finished)
            key, _ = running.pop(future)
            try:
                done = future.result()
            except Exception as error:
                if client.status != "running":
                    raise MachineFault(f"the Dask scheduler at {address} has gone") from error
                done = Done(key, failure=f"{type(error).__name__} on the cluster: {error}")
            yield done

"""Runs tasks on a Dask cluster, and yields a `Done` for each, as `workers` does on this machine.

The scheduler unpickles each task, so it needs Rainfade just as the workers do. It is asked whether
it has our code, and so is each worker that joins. A task is then bound to one accepted worker,
because Dask would also give it to a worker without Rainfade, which dies of unpickling it.
"""

import logging
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from queue import Empty, SimpleQueue
from typing import Any

from testbed.sweeps.code import Code, OtherCode
from testbed.sweeps.workers import Done, Task, attempt
from topologies.errors import BadInput, MachineFault

_CONNECT_TIMEOUT_S = 10
_POLL_S = 0.5
_MAX_WORKERS_LOST = 4
"""A task fails once it has lost this many workers, since it may be what kills them."""


def _probe(code: Code) -> Callable[[], str | None]:
    """Returns a function that says how the code of the process that calls it differs, if it does.

    Dask sends a nested function by value, so this one runs even where Rainfade is not installed.
    """
    pickled = pickle.dumps(code)

    def difference() -> str | None:
        try:
            pickle.loads(pickled).require()
        except ImportError as error:
            return f"Rainfade is not installed, or is another release ({error})"
        except Exception as error:
            return str(error)
        return None

    return difference


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise MachineFault("--scheduler needs Dask: pip install 'distributed'") from error
    # Dask logs a traceback when its scheduler goes, and we say that in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=_CONNECT_TIMEOUT_S)
    except OSError as error:
        raise MachineFault(f"no Dask scheduler answers at {address}") from error
    except ValueError as error:
        raise BadInput(f"--scheduler {address}: write it as tcp://HOST:PORT") from error


class _Members:
    """Follows a cluster's workers. It refuses any with other code, and says when there are none."""

    def __init__(self, client: Any, address: str, code: Code, say: Callable[[str], None]) -> None:
        self._client, self._address, self._say = client, address, say
        self._probe = _probe(code)
        self._refused: set[str] = set()
        self._due_s = 0.0
        self._is_waiting = False
        self._had_workers = False
        self.threads: dict[str, int] = {}
        """The number of threads of each accepted worker, by its address."""

    def check_scheduler(self) -> None:
        try:
            difference = self._client.run_on_scheduler(self._probe)
        except Exception as error:
            self.require_scheduler()
            difference = f"this command's Python code does not run ({error})"
        if difference:
            raise OtherCode(
                f"on the Dask scheduler at {self._address}, {difference}. The scheduler needs the "
                "same Rainfade and plug-ins as this command: install them there, and restart it"
            )

    def require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._gone()

    def _gone(self) -> MachineFault:
        return MachineFault(f"the Dask scheduler at {self._address} has gone")

    def doubt(self, worker: str) -> None:
        """Takes a worker out of use until the next poll has checked it again."""
        self.threads.pop(worker, None)
        self._due_s = 0.0

    def poll(self) -> None:
        """Asks the scheduler for its workers, unless it has just been asked."""
        if time.monotonic() < self._due_s:
            return
        self.require_scheduler()
        try:
            present: dict[str, int] = self._client.nthreads()
            self._refused &= present.keys()
            new = sorted(present.keys() - self.threads.keys() - self._refused)
            accepted = self.threads.keys() | self._accepted_of(new)
        except OSError as error:
            raise self._gone() from error
        self.threads = {worker: count for worker, count in present.items() if worker in accepted}
        if present and present.keys() == self._refused:
            raise OtherCode(f"every worker of the Dask scheduler at {self._address} is refused")
        self._announce()
        self._due_s = time.monotonic() + _POLL_S

    def _accepted_of(self, workers: list[str]) -> set[str]:
        if not workers:
            return set()
        answers = self._client.run(self._probe, workers=workers, on_error="return")
        for worker, answer in answers.items():
            if answer and not isinstance(answer, OSError):  # a worker that is leaving cannot answer
                self._refused.add(worker)
                self._say(
                    f"The Dask worker at {worker} is refused, because there {answer}. Install the "
                    "same Rainfade and plug-ins as this command has, and restart that worker."
                )
        return {worker for worker, answer in answers.items() if answer is None}

    def _announce(self) -> None:
        if self.threads and self._is_waiting:
            self._say("A worker has joined.")
        elif not self.threads and not self._is_waiting:
            why = "The last worker has left" if self._had_workers else "No worker has joined"
            self._say(
                f"{why} the Dask scheduler. Waiting for one: dask worker {self._address} "
                "(Ctrl-C stops, and keeps what has finished)"
            )
        self._is_waiting = not self.threads
        self._had_workers |= bool(self.threads)


def _fetch(future: Any, key: str, worker: str, members: _Members) -> Done | None:
    """Returns a finished task's outcome, or None if its worker has gone or has changed its code."""
    patience_s = 4 * _POLL_S
    while worker in members.threads:
        try:
            done: Done = future.result(timeout=patience_s)
        except TimeoutError:
            members.poll()
            patience_s *= 2  # each attempt starts the transfer anew
        except Exception as error:
            members.require_scheduler()
            return Done(key, failure=f"{type(error).__name__} on the cluster: {error}")
        else:
            if not done.has_other_code:
                return done
            members.doubt(worker)
    return None


def run_on_cluster(
    tasks: Mapping[str, Task], address: str, alone: bool, code: Code, say: Callable[[str], None]
) -> Generator[Done, None, None]:
    """Runs the tasks on Dask. With `alone`, a worker runs one at a time, whatever its threads.

    Raises OtherCode if the scheduler or every worker lacks `code`. `say` is given a line on each
    worker that is refused, and on each wait for a worker.
    """
    waiting, running = deque(tasks), dict[Any, tuple[str, str]]()
    finished, losses = SimpleQueue[Any](), Counter[str]()
    with _connect(address) as client:
        members = _Members(client, address, code, say)
        members.check_scheduler()
        while waiting or running:
            for future, (key, worker) in list(running.items()):
                if worker not in members.threads:
                    del running[future]
                    future.release()
                    losses[key] += 1
                    if losses[key] < _MAX_WORKERS_LOST:
                        waiting.appendleft(key)
                    else:
                        yield Done(key, failure=f"{losses[key]} workers were lost while it ran")
            members.poll()
            busy = Counter(worker for _, worker in running.values())
            for worker, threads in members.threads.items():
                for _ in range(min((1 if alone else threads) - busy[worker], len(waiting))):
                    key = waiting.popleft()
                    future = client.submit(
                        attempt, key, tasks[key], alone, pure=False, workers=[worker]
                    )
                    running[future] = key, worker
                    future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=_POLL_S)
            except Empty:
                continue
            if future in running and (done := _fetch(future, *running[future], members)):
                del running[future]
                yield done

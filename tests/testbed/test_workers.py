"""The processes in which a lab's agents run."""

import os

import pytest

from testbed.lab.workers import Worker
from testbed.plugins.files import PluginSet
from topologies.errors import MachineFault


class Faulty:
    deadline_s = None

    def work(self):
        return 1 / 0


def test_an_agent_that_dies_of_an_error_says_which_and_where():
    worker = Worker("the controller", Faulty, 1, PluginSet(), print)
    cause = r"ZeroDivisionError in test_workers\.py, line \d+ \(division by zero\)"
    with pytest.raises(MachineFault, match=f"the controller died of an unexpected {cause}"):
        worker.await_reply(20)
    os.waitpid(worker.pid, 0)

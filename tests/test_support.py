"""The harness of the live tests must be able to fail."""

from types import SimpleNamespace

import pytest

from testbed.results.format import Fidelity
from tests.support import on_a_fair_run

pytestmark = pytest.mark.filterwarnings("ignore:a stalled run")

STALLED = {"late_ms": {"bfd_clock": 30}}


def runs(*fidelities):
    """The runs that are left, and a function that takes the next."""
    left = [
        SimpleNamespace(complete=True, fidelity=Fidelity(ok=False, warnings=[], **each))
        for each in fidelities
    ]
    return left, lambda: left.pop(0)


def fail(results):
    raise AssertionError("wrong")


@pytest.mark.parametrize(
    ("fidelity", "played"),
    [
        (STALLED, 3),
        ({"stolen_percent": 3}, 3),
        ({"late_ms": {"bfd_clock": 1}}, 1),
        ({"late_ms": {"agents": 500, "controller": 500}}, 1),
    ],
    ids=["stalled", "stolen time", "fair", "slow agents"],
)
def test_only_a_stall_earns_another_attempt_and_the_last_fails(fidelity, played):
    left, run = runs(*[fidelity] * 4)
    with pytest.raises(AssertionError, match="wrong"):
        on_a_fair_run(run, fail)
    assert len(left) == 4 - played


def test_a_fault_of_the_product_fails_even_a_stalled_run_that_passes_its_check():
    left, run = runs(STALLED | {"faults": ["the controller died"]}, {})
    with pytest.raises(AssertionError):
        on_a_fair_run(run, lambda results: None)
    assert len(left) == 1

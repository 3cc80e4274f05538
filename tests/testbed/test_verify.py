"""`verify` passes the built-in schemes, and finds each property that a plug-in breaks."""

import pytest

import testbed
from routing.schemes import SCHEMES
from tests.support import cli
from tests.testbed.plugin_sources import (
    BALANCE,
    EXAMPLES,
    controlling,
    planning,
    plugin,
)

pytestmark = pytest.mark.usefixtures("registries_that_forget")

REROUTING = set(SCHEMES.names()) - {"none", "hybrid"}


@pytest.mark.parametrize("name", SCHEMES.names())
def test_every_built_in_scheme_has_the_properties(name):
    testbed.verify(name, cases=2, reroutes=name in REROUTING)


RESTLESS = "s.move([*testbed.Role][int(head_end.now_s / 30) % 2]); head_end.wake_after(30)"
RANDOM = "import random; s.move('protection', str(random.random()))"
STRAY = (
    "self._labels._blocks['s0', 'working'] += 10_000; "
    "self.reroute('s0', self.finder.avoiding(self.path_of('s0')))"
)


@pytest.mark.parametrize(
    ("text", "scheme", "told"),
    [
        (BALANCE.format(line=RESTLESS), "linear-protection:balancer=mine", "still moves at 1[25]0"),
        (BALANCE.format(line="s.move(s.role.other)"), "linear-protection:balancer=mine", "to rest"),
        (BALANCE.format(line=RANDOM), "linear-protection:balancer=mine", "not deterministic"),
        (controlling(), "mine", "it does not reroute"),
        (controlling("self.reroute('s0', ())  # here"), "mine", r"mine\.py:\d+: in Mind.react"),
        (planning("return None"), "mine", "it does not plan"),
        (controlling(STRAY), "mine", "which the plan did not reserve"),
    ],
    ids=["restless", "flapping", "random", "deaf", "raising", "no plan", "stray label"],
)
def test_verify_finds_a_broken_property(tmp_path, text, scheme, told):
    with pytest.raises(AssertionError, match=told):
        testbed.verify(scheme, plugins=[plugin(tmp_path, text)[0]], cases=3, reroutes=True)


def test_the_command_saves_a_counterexample_that_shows_the_fault(tmp_path):
    done = cli("verify", "--plugin", EXAMPLES / "scheme.py", "--reroutes", cwd=tmp_path)
    assert (done.returncode, "widest failed with seed 0" in done.stdout) == (1, True)
    (path,) = tmp_path.glob("results/*/scenario.yaml")
    assert testbed.simulate(testbed.load(path, plugins=[EXAMPLES / "scheme.py"])).delivered < 0.99

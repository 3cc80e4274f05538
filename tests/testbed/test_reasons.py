"""Events say why in an enum, and no analysis depends on their words."""

import json
import os
import random
from dataclasses import replace

import pytest

import testbed
from routing.reasons import Reason
from testbed.results.causes import Causes
from tests.random_scenarios import CHOICES, random_scenario
from tests.support import ROOT, SCENARIOS, cli, event, protection, ring


@pytest.mark.parametrize("scheme", CHOICES, ids=lambda each: "-".join(map(str, each.values())))
def test_every_cause_has_a_reason_and_the_analysis_needs_only_that(scenario, scheme):
    content = random_scenario(random.Random(3), scheme) | {"duration": "12s"}
    content["events"].append(event(6, "l0", state="cut"))
    results = testbed.simulate(scenario(**content))
    assert [e for e in results.events if bool(e.cause) != bool(e.reason)] == []
    assert all(e.reason for e in results.events if e.kind in ("switch", "psc", "balance"))
    garbled = [replace(each, cause="by the operator") for each in results.events]
    assert phases(results.model_copy(update={"events": garbled})) == phases(results)


def phases(results):
    causes = Causes(results)
    return [causes.switchover(each).phases_ms for each in results.events if each.kind == "switch"]


@pytest.mark.parametrize(
    ("scheme", "change", "reasons"),
    [
        (protection(), {"state": "cut"}, ["signal-fail", "wait-to-restore-expired"]),
        (protection(), {"capacity": "8Mbit"}, ["balancer", "balancer"]),
        ("path-protection", {"state": "cut"}, ["ais", "ais-cleared"]),
        ("restoration", {"state": "cut"}, ["ais", "link-repair"]),
        ({"name": "ecmp", "reaction": "1s"}, {"state": "cut"}, ["link-failure", "link-repair"]),
        ("ideal", {"capacity": "1Mbit"}, ["capacity-change", "capacity-change"]),
    ],
)
def test_the_reasons_for_leaving_a_path_and_for_returning(scenario, scheme, change, reasons):
    repair = {"state": "up"} if "state" in change else {"capacity": "1Gbit"}
    events = [event(1, **change), event(4, **repair)]
    results = testbed.simulate(
        scenario(network=ring("1Gbit"), scheme=scheme, events=events, duration="12s")
    )
    assert [each.reason for each in results.events if each.kind == "switch"] == reasons


def test_a_link_called_the_operator_is_not_taken_for_the_operator(scenario):
    network = ring()
    network["links"][1]["name"] = "the operator"
    events = [event(1, "the operator", capacity="8Mbit")]
    results = testbed.simulate(scenario(network=network, scheme=protection(), events=events))
    (switch,) = (each for each in results.events if each.kind == "switch")
    assert ("the operator" in switch.cause, switch.by_operator) == (True, False)
    assert phases(results) != [None]


def test_the_words_of_the_first_release_become_typed_fields_on_reading():
    saved = json.loads((ROOT / "tests/fixtures/version-1/run/results.json").read_text())
    name, result = next(iter(saved["services"].items()))
    saved["events"] = [
        {"t": 1, "kind": "switch", "service": name, "cause": "forced switch by the operator"},
        {"t": 2, "kind": "balance", "service": name, "state": "checks stopped", "cause": "why"},
    ]
    result["paths"][0] |= {"role": "protected-2", "sent_packets": 5}
    result["paths"][1] |= {"role": "unprotected", "sent_packets": 5}
    results = testbed.Results.model_validate(saved)
    assert [each.reason for each in results.events] == [Reason.OPERATOR, Reason.QUEUE_BUILDUP]
    assert [path.protected for path in results.services[name].paths] == [True, False]


def test_the_manual_explains_every_reason():
    manual = (ROOT / "docs/results.md").read_text()
    assert [reason for reason in Reason if f"`{reason}`" not in manual] == []


def test_simultaneous_events_keep_their_order_whatever_pythons_hash_seed(tmp_path):
    printed = {
        cli(
            "simulate",
            SCENARIOS / "rainy-mesh.yaml",
            "--json",
            cwd=tmp_path,
            env=os.environ | {"PYTHONHASHSEED": seed},
        ).stdout
        for seed in "12"
    }
    assert [json.loads(each)["complete"] for each in printed] == [True]

"""Shows that the live tests can fail: each of four is run against a sabotaged copy of the product.

A lab's processes import the product for themselves, so the copy goes first on PYTHONPATH.
"""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pytest

from tests.support import ROOT

PACKAGES = ["topologies", "traffic", "routing", "datapath", "agents", "testbed"]


class Sabotage(NamedTuple):
    source: str
    method: str
    """The method that is made to do nothing."""
    test: str
    symptom: str
    """Part of the statement at which that test must fail."""


SABOTAGES = {
    "the balancer never moves anything": Sabotage(
        "agents/balancers/head_end.py",
        "MeasuringHeadEnd.wake",
        "test_balancers_live.py::"
        "test_of_two_head_ends_only_the_less_critical_leaves_and_nothing_is_lost",
        "switches(results)",
    ),
    "BFD never detects silence": Sabotage(
        "agents/protocols/bfd.py",
        "Session.expire",
        "test_protection_live.py::test_one_plus_one_sends_on_both_paths_and_delivers_once",
        "switches(results)",
    ),
    "PSC messages never act on the far end": Sabotage(
        "agents/protocols/psc.py",
        "Machine.receive",
        "test_protection_live.py::test_the_far_end_follows_a_switch_that_only_psc_tells_it_of",
        'paths(lab) == {"protection"}',
    ),
    "the bypass is never activated": Sabotage(
        "agents/live/equipment.py",
        "LiveEquipment.set_repairing",
        "test_recovery_live.py::"
        "test_a_bypass_stacks_its_label_or_swaps_it_and_the_lsp_then_moves[facility-2]",
        "lost_packets",
    ),
}


def disabled(source: Path, method: str) -> str:
    """Returns the source with nothing left in the body of that method."""
    tree, (owner, name) = ast.parse(source.read_text()), method.split(".")
    found = [
        member
        for each in tree.body
        if isinstance(each, ast.ClassDef) and each.name == owner
        for member in each.body
        if isinstance(member, ast.FunctionDef) and member.name == name
    ]
    assert len(found) == 1, f"the sabotage no longer applies: {source.name} has no {method}"
    found[0].body = [ast.Pass()]
    return ast.unparse(tree)


def test_a_sabotage_that_no_longer_applies_fails():
    with pytest.raises(AssertionError, match="no longer applies"):
        disabled(ROOT / "agents/protocols/bfd.py", "Session.renamed")


@pytest.mark.root
@pytest.mark.parametrize("sabotage", SABOTAGES.values(), ids=SABOTAGES)
def test_a_live_test_fails_when(sabotage, tmp_path):
    copy, report = tmp_path / "copy", tmp_path / "report.xml"
    for folder in (*PACKAGES, "benchmarks", "tests"):
        shutil.copytree(ROOT / folder, copy / folder)
    shutil.copy(ROOT / "pyproject.toml", copy)
    (copy / sabotage.source).write_text(disabled(ROOT / sabotage.source, sabotage.method))

    command = [sys.executable, "-m", "pytest", f"tests/agents/{sabotage.test}", "--tb=short"]
    command += [f"--junitxml={report}", f"--basetemp={tmp_path / 'scratch'}"]
    environment = os.environ | {"PYTHONPATH": str(copy), "PYTEST_ADDOPTS": ""}
    done = subprocess.run(
        command, cwd=copy, env=environment, capture_output=True, text=True, timeout=120
    )

    printed = done.stdout + done.stderr
    assert done.returncode == pytest.ExitCode.TESTS_FAILED, printed
    (case,) = ElementTree.parse(report).iter("testcase")
    assert [each.tag for each in case] == ["failure"], printed
    assert case[0].get("message").startswith(("assert ", "AssertionError")), printed
    # A short traceback shows only the statements that were running, and then lines that start "E".
    statements = case[0].text.partition("\nE ")[0]
    assert sabotage.symptom in statements, printed

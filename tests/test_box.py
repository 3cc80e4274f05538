"""What can be tested of the Vagrant box without building it. `./lab box-check` boots it."""

import os
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import testbed
from tests.support import ROOT

BOX = ROOT / "tools/box"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["box", "vmware"], "unknown argument 'vmware'"),
        (["box", "libvirt", "--output"], "--output needs a folder"),
        (["box-check", "missing.box"], "there is no box at missing.box"),
        (["box-check", "one.box", "two.box"], "usage: sudo ./lab box-check"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(tmp_path, arguments, cause):
    command = [ROOT / "lab", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=30)
    assert done.returncode == 3
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_the_script_that_customises_the_box_refuses_to_run_on_the_host():
    # With no programs on its path, it could change nothing even if it did not refuse.
    command = [shutil.which("bash"), BOX / "customise"]
    environment = {"PATH": os.devnull}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=30)
    assert (done.returncode, "would reconfigure the host" in done.stderr) == (3, True)


def test_the_scenario_of_the_check_passes_only_with_protection():
    assert testbed.simulate(BOX / "slow-hop.yaml").passed
    assert not testbed.simulate(testbed.load(BOX / "slow-hop.yaml", scheme="none")).passed


def test_the_references_within_the_ovf_resolve():
    """VirtualBox refuses an OVF whose disk lacks its file, its description or its controller."""
    envelope = ElementTree.parse(BOX / "box.ovf").getroot()
    ovf = "{http://schemas.dmtf.org/ovf/envelope/1}"
    items = {item.findtext("{*}ResourceType"): item for item in envelope.iter(f"{ovf}Item")}
    drive, controller, adapter = items["17"], items["20"], items["10"]
    disk, file = envelope.find(".//{*}Disk"), envelope.find(".//{*}File")
    assert drive.findtext("{*}Parent") == controller.findtext("{*}InstanceID")
    assert drive.findtext("{*}HostResource") == f"ovf:/disk/{disk.attrib[f'{ovf}diskId']}"
    assert disk.attrib[f"{ovf}fileRef"] == file.attrib[f"{ovf}id"]
    assert adapter.findtext("{*}Connection") == envelope.find(".//{*}Network").attrib[f"{ovf}name"]

"""What `doctor` and a lab name when root lacks a privilege, as it does in a container."""

import ctypes
import errno
import os
import re
import struct
import subprocess
from pathlib import Path

import pytest

from testbed.lab.privileges import Capability, confinement_remedy
from tests.support import RAINFADE, ROOT

root, untimed = pytest.mark.root, pytest.mark.untimed

OF_EVERY_LAB = {"SYS_ADMIN", "NET_ADMIN", "NET_RAW", "SYS_CHROOT"}
OF_RESULTS = {"DAC_OVERRIDE", "CHOWN"}
OF_FRR = {"SETUID", "SETGID", "NET_BIND_SERVICE"}
WITHOUT_SUDO = {name: value for name, value in os.environ.items() if name != "SUDO_UID"}


def without(*names):
    dropped = ",".join(f"-{name.lower()}" for name in names)
    return ["setpriv", f"--bounding-set={dropped}", f"--inh-caps={dropped}"]


def run(folder, *command, env=WITHOUT_SUDO, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=folder, timeout=60, env=env, **options
    )
    assert "Traceback" not in done.stderr
    return done


def missing(done):
    assert (done.returncode, done.stdout.splitlines()[-1]) == (
        3,
        "This machine cannot yet run live labs.",
    )
    return [line for line in done.stdout.splitlines() if line.startswith("MISSING")]


def capabilities_in(text):
    return set(re.findall(r"--cap-add (\w+)", text))


def denying(*calls):
    """Returns a function that installs a seccomp filter, under which the calls fail with EPERM."""
    numbers = "".join(f"SYS_{call}\n" for call in calls)
    expanded = subprocess.check_output(
        ["clang", "-E", "-P", "-include", "sys/syscall.h", "-"], input=numbers, text=True
    )
    load, jump_if_equal, give, allow, fail = 0x20, 0x15, 0x06, 0x7FFF0000, 0x50000 | errno.EPERM
    steps = [(load, 0, 0, 0)]
    for number in expanded.split():
        steps += [(jump_if_equal, 0, 1, int(number)), (give, 0, 0, fail)]
    steps += [(give, 0, 0, allow)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in steps))

    def install():
        set_seccomp, mode_filter = 22, 2
        program = struct.pack("HP", len(steps), ctypes.addressof(code))
        assert ctypes.CDLL(None).prctl(set_seccomp, ctypes.c_ulong(mode_filter), program) == 0

    return install


def test_the_capabilities_have_the_kernels_numbers():
    header = Path("/usr/include/linux/capability.h").read_text()
    numbers = dict(re.findall(r"#define CAP_(\w+)\s+(\d+)", header))
    assert [each.value for each in Capability] == [int(numbers[each.name]) for each in Capability]


@root
@untimed
def test_doctor_names_the_flags_of_the_manuals_command(tmp_path):
    command = (ROOT / "docs/container.md").read_text().split("docker run")[1].split("```")[0]
    dropped = without(*OF_EVERY_LAB, *OF_RESULTS, *OF_FRR, "SYS_NICE")
    done = run(tmp_path, *dropped, RAINFADE, "doctor", env=os.environ | {"SUDO_UID": "1000"})
    named = capabilities_in("".join(missing(done)))
    assert named == capabilities_in(command) - {"SYS_NICE"} == OF_EVERY_LAB | OF_RESULTS
    assert capabilities_in(done.stdout) - named == {*OF_FRR, "SYS_NICE"}


@root
@untimed
def test_doctor_names_only_what_is_missing(tmp_path):
    os.chown(tmp_path, 1000, 1000)
    tmp_path.chmod(0o755)
    done = run(
        tmp_path, *without("NET_RAW", "SYS_NICE", "DAC_OVERRIDE", "CHOWN"), RAINFADE, "doctor"
    )
    assert [capabilities_in(line) for line in missing(done)] == [{"NET_RAW"}, {"DAC_OVERRIDE"}]
    assert re.search("optional +CAP_SYS_NICE", done.stdout)


@root
@untimed
def test_a_lab_names_what_its_scheme_lacks_before_it_makes_anything(tmp_path):
    command = [RAINFADE, "run", "fading-hop", "--scheme", "ospf"]
    done = run(tmp_path, *without("NET_RAW", *OF_FRR), *command)
    assert (done.returncode, list(tmp_path.iterdir())) == (3, [])
    assert capabilities_in(done.stderr) == {"NET_RAW", *OF_FRR}


@root
@untimed
def test_doctor_names_a_rootless_container(tmp_path):
    if run(tmp_path, "unshare", "--map-root-user", "test", "-r", RAINFADE).returncode:
        pytest.skip("this kernel has no user namespace in which root can read the checkout")
    (line,) = missing(run(tmp_path, "unshare", "--map-root-user", RAINFADE, "doctor"))
    assert "cannot load in a user namespace: use `sudo podman`" in line


@root
@untimed
def test_doctor_tries_the_calls_that_a_capability_does_not_guarantee(tmp_path):
    calls = denying("mount", "bpf", "sched_setscheduler", "pidfd_getfd")
    done = run(tmp_path, RAINFADE, "doctor", preexec_fn=calls)
    mount, ebpf = missing(done)
    assert re.search("permission to mount: .*seccomp=unconfined", mount)
    assert re.search("permission to load eBPF: .*seccomp=unconfined", ebpf)
    assert re.search("optional +a real-time budget.*--cpu-rt-runtime", done.stdout)
    assert re.search("optional +pidfd_getfd", done.stdout)


@pytest.mark.parametrize(
    ("label", "flag"),
    [
        ("docker-default (enforce)", "apparmor=unconfined"),
        ("containers-default-0.57.4 (enforce)", "apparmor=unconfined"),
        ("system_u:system_r:container_t:s0:c1,c2", "label=disable"),
        ("system_u:system_r:spc_t:s0", "seccomp=unconfined"),
        ("unconfined", "seccomp=unconfined"),
    ],
)
def test_a_denial_is_put_down_to_the_confinement_in_force(label, flag):
    assert f"`--security-opt {flag}`" in confinement_remedy(label, has_seccomp=True)

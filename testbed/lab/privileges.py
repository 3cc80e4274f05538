"""The privileges that a live lab needs, and the flag of Docker or Podman that grants each.

Root in a container lacks most of root's powers. The kernel lists the capabilities that remain. What
a cgroup, a seccomp filter or a security module forbids shows only on trying, so each such probe
makes the system call that a lab would make.
"""

import ctypes
import errno
import os
import struct
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import IntEnum
from pathlib import Path

from datapath.libbpf import LIBRARY
from datapath.real_time import may_be_real_time
from testbed.lab.finding import Finding

_PROC = Path("/proc/self")
_HOST_UID_MAP = ["0", "0", "4294967295"]
_CLONE_NEWNS, _MS_REC, _MS_PRIVATE = 0x20000, 1 << 14, 1 << 18
_BPF_PROG_TYPE_SCHED_CLS = 3
_RETURN_ZERO = struct.pack("B7xB7x", 0xB7, 0x95)  # r0 = 0; exit
_PIDFD_GETFD = 438
_DENIALS = errno.EPERM, errno.EACCES


class Capability(IntEnum):
    """The bit numbers are those of <linux/capability.h>."""

    CHOWN = 0
    DAC_OVERRIDE = 1
    SETGID = 6
    SETUID = 7
    NET_BIND_SERVICE = 10
    NET_ADMIN = 12
    NET_RAW = 13
    SYS_CHROOT = 18
    SYS_PTRACE = 19
    SYS_ADMIN = 21
    SYS_NICE = 23

    @property
    def is_held(self) -> bool:
        return bool(int(_status("CapEff"), 16) >> self & 1)


_OF_EVERY_LAB = {
    Capability.SYS_ADMIN: "to make namespaces and load eBPF",
    Capability.NET_ADMIN: "to make links and queues",
    Capability.NET_RAW: "to send BFD and PSC frames",
    Capability.SYS_CHROOT: "to enter a node's mount namespace",
}
_OF_FRR = Capability.SETUID, Capability.SETGID, Capability.NET_BIND_SERVICE


def _status(field: str) -> str:
    lines = (line.partition(":") for line in (_PROC / "status").read_text().splitlines())
    return next((value.strip() for name, _, value in lines if name == field), "0")


def _add(flag: str) -> str:
    return f"in Docker or Podman, add `{flag}`"


def _capability(capability: Capability, purpose: str, needed: bool = True) -> Finding:
    name = capability.name
    return Finding(f"CAP_{name}, {purpose}", capability.is_held, _add(f"--cap-add {name}"), needed)


def privileges(openflow: bool = False, frr: bool = False) -> Iterator[Finding]:
    """Yields a finding for each privilege. The caller must be root, on Linux.

    A probe is left out if it depends on a missing privilege, so that each lack has one name.
    """
    yield Finding(
        "the host's own root, since eBPF cannot load in a user namespace",
        real_root := _is_in_first_user_namespace(),
        "use `sudo podman` or a Docker that is not rootless, and add `--userns host`",
    )
    for capability, purpose in _OF_EVERY_LAB.items():
        yield _capability(capability, purpose)
    # A lab runs without real-time priority too, and its results then say so.
    yield _capability(Capability.SYS_NICE, "for real-time priority", needed=False)
    if real_root and Capability.SYS_ADMIN.is_held:
        remedy = confinement_remedy(_security_label(), _status("Seccomp") != "0")
        yield Finding("permission to mount", _may_mount(), remedy)
        yield Finding("permission to load eBPF", _may_load_ebpf(), remedy)
    if real_root and Capability.SYS_NICE.is_held:
        yield real_time_budget()
    yield from _of_results(frr)
    for capability in _OF_FRR:
        yield _capability(capability, "for FRR", frr)
    yield from _of_open_vswitch(openflow)


def real_time_budget() -> Finding:
    """A kernel with CONFIG_RT_GROUP_SCHED gives a new cgroup no real-time budget.

    Under cgroup v2 no flag grants one. So a lab runs without it, and its results say so.
    """
    return Finding(
        "a real-time budget in this cgroup",
        not Capability.SYS_NICE.is_held or may_be_real_time(),
        _add("--cgroup-parent / --cpu-rt-runtime 950000") + ", which needs cgroup v1",
        needed=False,
    )


def _of_results(frr: bool) -> Iterator[Finding]:
    for_a_user = os.environ.get("SUDO_UID", "0") != "0"
    folder = "results" if os.access("results", os.F_OK) else "."
    is_anothers = for_a_user or not os.access(folder, os.W_OK | os.X_OK)
    yield _capability(
        Capability.DAC_OVERRIDE, "to write in a user's folder, and for FRR", is_anothers or frr
    )
    yield _capability(Capability.CHOWN, "to give results to their user", for_a_user)


def _of_open_vswitch(openflow: bool) -> Iterator[Finding]:
    has_tun, may_count = Path("/dev/net/tun").exists(), _may_copy_descriptors()
    needed = False
    if openflow and not (has_tun and may_count):
        from datapath.openflow.switches import has_kernel_module  # pyroute2 is slow to import

        needed = not has_kernel_module()
    purpose = "for Open vSwitch in user space"
    yield Finding(f"/dev/net/tun, {purpose}", has_tun, _add("--device /dev/net/tun"), needed)
    # Docker's seccomp filter allows the call only with this capability.
    may_trace = Capability.SYS_PTRACE.is_held
    remedy = _add("--security-opt seccomp=unconfined" if may_trace else "--cap-add SYS_PTRACE")
    yield Finding(f"pidfd_getfd, to count drops {purpose}", may_count, remedy, needed)


def confinement_remedy(label: str, has_seccomp: bool) -> str:
    """Returns the remedy for a call that is denied in spite of the capability for it.

    The `label` is this process's, from AppArmor or SELinux. The engines' own seccomp filters allow
    a lab's calls, so a security module is the likelier cause.
    """
    if label.endswith("(enforce)"):
        return _add("--security-opt apparmor=unconfined")
    if ":container_" in label:
        return _add("--security-opt label=disable")
    if has_seccomp:
        return _add("--security-opt seccomp=unconfined")
    return "a security policy of this machine denies it, so see the audit log"


def _security_label() -> str:
    for name in ("attr/apparmor/current", "attr/current"):
        with suppress(OSError):
            return (_PROC / name).read_text().strip("\0\n")
    return ""


def _is_in_first_user_namespace() -> bool:
    try:
        return (_PROC / "uid_map").read_text().split() == _HOST_UID_MAP
    except FileNotFoundError:  # this kernel has no user namespaces
        return True


def _may_mount() -> bool:
    """Mounts as the sandbox does, in a namespace that ends with the thread that made it."""

    def attempt() -> bool:
        libc = ctypes.CDLL(None, use_errno=True)
        failed = (
            libc.unshare(_CLONE_NEWNS)
            or libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC | _MS_PRIVATE), None)
            or libc.mount(b"proc", b"/proc", b"proc", ctypes.c_ulong(0), None)
        )
        return not (failed and ctypes.get_errno() in _DENIALS)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(attempt).result()


def _may_load_ebpf() -> bool:
    """Returns False only for a denial. Other findings name a missing library or an old kernel."""
    try:
        load = ctypes.CDLL(LIBRARY).bpf_prog_load
    except OSError:
        return True
    program = load(_BPF_PROG_TYPE_SCHED_CLS, None, b"GPL", _RETURN_ZERO, ctypes.c_size_t(2), None)
    if program >= 0:
        os.close(program)
    return -program not in _DENIALS


def _may_copy_descriptors() -> bool:
    """Asks for a copy through an invalid descriptor. A call that is let through says EBADF."""
    ctypes.CDLL(None, use_errno=True).syscall(_PIDFD_GETFD, -1, -1, 0)
    return ctypes.get_errno() == errno.EBADF

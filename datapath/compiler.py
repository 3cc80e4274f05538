"""Compiles the C sources with clang on first use, and caches the results by content hash."""

import hashlib
import platform
import subprocess
import tempfile
from pathlib import Path

from topologies.errors import MachineFault

# Root runs the cached programs, so no ordinary user may be able to write to this folder.
CACHE = Path("/var/cache/rainfade")


def build_bpf(source: Path) -> Path:
    # The BPF target has no multiarch directory of its own in which to find <asm/types.h>.
    headers = f"/usr/include/{platform.machine()}-linux-gnu"
    return _build(source, ["-target", "bpf", "-mcpu=v3", "-g", "-c", "-idirafter", headers])


def build_program(source: Path) -> Path:
    return _build(source, [])


def _build(source: Path, flags: list[str]) -> Path:
    flags = ["-O2", "-Wall", *flags]
    digest = hashlib.sha256(repr(flags).encode())
    for file in [source, *sorted(source.parent.glob("*.h"))]:
        digest.update(file.read_bytes())
    built = CACHE / f"{source.stem}-{digest.hexdigest()[:16]}"
    if built.exists():
        return built
    try:
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            output = Path(scratch, built.name)
            command = ["clang", *flags, str(source), "-o", str(output)]
            subprocess.run(command, check=True, capture_output=True, text=True, timeout=300)
            output.replace(built)
    except subprocess.CalledProcessError as error:
        raise MachineFault(
            f"clang could not build {source.name}; `./lab setup` installs the headers it needs\n"
            + error.stderr.strip()
        ) from error
    except (OSError, subprocess.TimeoutExpired) as error:
        raise MachineFault(f"could not build {source.name} into {CACHE}: {error}") from error
    return built

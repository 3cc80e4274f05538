"""The simulator against the lab."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, SHARED, play
from testbed.scenario.bundled import bundled

# Every scheme and balancer belongs here except `ospf`, whose model has slower routers than FRR.
# A scenario that is not bundled is read from SHARED.
AGREEMENT = [
    ("fading-hop", "linear-protection", None),
    ("starter", "linear-protection", None),
    *(("e-band-city", name, None) for name in ("backup-phy", "ideal", "qmpr", "k-paths")),
    ("e-band-city", "ideal:balance=true", None),
    *(("rain-cell.yaml", name, None) for name in ("backup-nophy", "ecmp", "mpr")),
    ("hybrid-line.yaml", "hybrid", None),
    ("micro-loop.yaml", "ecmp", None),
    *(("recovery", name, None) for name in ("fast-reroute", "path-protection", "restoration")),
    ("fading-hop", "none", None),
    ("radio-hop.yaml", "linear-protection", "queue-growth"),
    ("radio-hop.yaml", "linear-protection", "measured"),
    ("fading-hop", "linear-protection", "queue-threshold"),
    ("rain-cell.yaml", "none", None),
    ("rain-cell.yaml", "linear-protection", "predictive"),
    ("apennine-storm.yaml", "none", None),
    ("apennine-storm.yaml", "linear-protection", "queue-growth"),
    ("apennine-storm.yaml", "linear-protection", "measured"),
]


def agreement() -> Iterator[Figure]:
    """the share delivered when simulated, minus that on real packets"""
    for name, scheme, balancer in AGREEMENT:
        source = name if name in bundled() else SHARED / "scenarios" / name
        if name not in bundled() and not SHARED.exists():
            print(f"  ({name} is left out, since {SHARED} is absent)")
            continue
        overrides = [f"scheme.balancer={balancer}"] if balancer else []
        scenario = testbed.load(source, scheme=scheme, overrides=overrides)
        live, simulated = play(scenario).delivered, testbed.simulate(scenario).delivered
        what = f"{scenario.name}, {balancer or scheme} (live {live:.6f})"
        yield Figure(what, round(simulated - live, 4), at_least=-0.02, at_most=0.02)


def saved_storms() -> Iterator[Figure]:
    """the same for the worst storm of 30 years, as `availability` saves it"""
    with tempfile.TemporaryDirectory() as folder:
        root, mine = Path(__file__).parents[1], Path(folder, "mine.yaml")
        _rainfade("import", root / "examples/links.csv", "-o", mine)
        for source in (root / "tests/data/cases/yearly-triangle.yaml", mine):
            out, schemes = Path(folder, source.stem), "none,linear-protection,ecmp"
            study = json.loads(
                _rainfade("availability", source, "--schemes", schemes, "--out", out, "--json")
            )
            for scheme in study["schemes"]:
                storm = scheme["storms"][0]
                live = play(testbed.load(out / storm["file"])).delivered
                what = f"{source.stem}, {scheme['scheme']} (live {live:.4f})"
                yield Figure(what, round(storm["simulated_delivered"] - live, 4), "", -0.02, 0.02)


def _rainfade(*arguments: object) -> bytes:
    command = [RAINFADE, *map(str, arguments)]
    return subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=600)

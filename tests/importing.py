"""Imports a file in process, and holds the ring that most of `data/files` describe."""

import tempfile
from dataclasses import dataclass, fields
from pathlib import Path

import pytest

import testbed
from testbed.scenario.importing import Sources, import_network
from topologies.headings import ChosenColumns
from topologies.importers.hints import Hints
from topologies.network import project

FILES = Path(__file__).parent / "data/files"
SITES = {"Alder": (46.10, 7.20), "Birch": (46.13, 7.25), "Cedar": (46.09, 7.28)}
RING = [
    (("Alder", "Birch"), 5.097, 23, "V"),
    (("Birch", "Cedar"), 5.013, 18, "H"),
    (("Cedar", "Alder"), 6.268, 15, "V"),
]
_ROOT = tempfile.TemporaryDirectory()


@dataclass
class Result:
    scenario: testbed.Scenario
    notes: str
    path: Path

    @property
    def network(self):
        return self.scenario.network

    @property
    def links(self):
        return list(self.network.links.values())

    @property
    def sizes(self):
        return len(self.network.nodes), len(self.network.links)


def written(name, content):
    """Returns the path of a new file with this text or these bytes."""
    path = Path(tempfile.mkdtemp(dir=_ROOT.name), name)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def imported(source, content=None, *, largest=False, gateway=None, columns=(), **options):
    """Imports a path, a name in `FILES`, or `content`. `options` are further files, and hints."""
    files = {}
    for name in {each.name for each in fields(Sources)} & options.keys():
        given = options.pop(name)
        if name.endswith("levels"):
            files[name] = [FILES / each for each in (given if isinstance(given, list) else [given])]
        else:
            files[name] = FILES / given
    source = FILES / source if content is None else written(source, content)
    target = Path(tempfile.mkdtemp(dir=_ROOT.name), "s.yaml")
    hints = Hints(columns=ChosenColumns(columns), **options)
    notes = import_network(Sources(source, **files), target, hints, largest, gateway).notes
    return Result(testbed.load(target), "\n".join(notes), target)


def assert_ring(result, names=("L1", "L2", "L3"), polarized=True, named_sites=True, ghz=None):
    network = result.network
    assert result.sizes == (3, 3)
    assert names is None or tuple(network.links) == tuple(names)
    for i, (link, (ends, km, own_ghz, pol)) in enumerate(zip(result.links, RING, strict=True)):
        assert link.ends == ends or not named_sites
        for end, site in zip(link.ends, ends, strict=True):
            expected = project(*SITES[site], network.origin)
            assert network.nodes[end].position == pytest.approx(expected, abs=1)
        assert network.length_m(link.name) == pytest.approx(km * 1e3, abs=10)
        assert link.budget.frequency_hz == pytest.approx((ghz[i] if ghz else own_ghz) * 1e9)
        assert link.budget.polarization == (pol if polarized else "V")

"""Reads SNDlib networks, in their native and their XML form. Rates are in Mbit/s."""

import re
from pathlib import Path
from xml.etree import ElementTree

from topologies.errors import BadInput
from topologies.importers.survey import Site, Span, Survey

_ENTRIES = {
    "NODES": re.compile(r"(\S+)(?: \( (\S+) (\S+) \))?"),
    "LINKS": re.compile(r"(\S+) \( (\S+) (\S+) \) (\S+) \S+ \S+ \S+ \((.*)\)"),
    "DEMANDS": re.compile(r"\S+ \( (\S+) (\S+) \) \S+ (\S+) \S+"),
}


class _Builder:
    def __init__(self, path: Path) -> None:
        self.survey = Survey(path)
        self._uninstalled = 0

    def node(self, name: str, x: str | None, y: str | None) -> None:
        self.survey.sites[name] = Site(name, (float(x), float(y)) if x and y else None)

    def link(self, name: str, a: str, b: str, installed: str | None, modules: list[str]) -> None:
        mbit = float(installed or 0)
        if not mbit and modules:
            mbit = max(map(float, modules))
            self._uninstalled += 1
        self.survey.spans.append(Span((a, b), name, mbit * 1e6))

    def demand(self, a: str, b: str, mbit: str) -> None:
        self.survey.demands.append((a, b, float(mbit) * 1e6))

    def finish(self, planar: bool = False) -> Survey:
        survey = self.survey
        places = {name: site.place for name, site in survey.sites.items() if site.place}
        survey.planar = planar or any(abs(x) > 180 or abs(y) > 90 for x, y in places.values())
        if survey.planar:
            survey.notes.append("took the positions as km")
        else:
            survey.sites |= {name: Site(name, (y, x)) for name, (x, y) in places.items()}
        if self._uninstalled:
            survey.notes.append(
                f"gave {self._uninstalled} links with no installed capacity their largest module"
            )
        return survey


def read_native(path: Path, text: str) -> Survey:
    builder, section = _Builder(path), None
    for number, line in enumerate(text.split("\n"), start=1):
        line = " ".join(re.sub(r"([()])", r" \1 ", line.partition("#")[0]).split())
        if opening := re.fullmatch(r"([A-Z_]+) \(", line):
            section = opening[1]
        elif line == ")":
            section = None
        elif line and section in _ENTRIES:
            try:
                if not (entry := _ENTRIES[section].fullmatch(line)):
                    raise ValueError("its fields are wrong")
                if section == "NODES":
                    builder.node(*entry.groups())
                elif section == "LINKS":
                    builder.link(entry[1], entry[2], entry[3], entry[4], entry[5].split()[::2])
                else:
                    builder.demand(*entry.groups())
            except ValueError as error:
                raise BadInput(
                    f"{path}:{number}: this is not an entry of {section}: {error}"
                ) from error
    if section in _ENTRIES:
        raise BadInput(f"{path}: it ends in the middle of {section}")
    return builder.finish()


def read_xml(path: Path, text: str) -> Survey:
    builder, root = _Builder(path), ElementTree.fromstring(text)

    def child(element: ElementTree.Element, *names: str) -> str:
        return (element.findtext("/".join(f"{{*}}{name}" for name in names)) or "").strip()

    for node in root.iterfind(".//{*}nodes/{*}node"):
        builder.node(
            node.attrib["id"], child(node, "coordinates", "x"), child(node, "coordinates", "y")
        )
    for link in root.iterfind(".//{*}links/{*}link"):
        modules = [child(each, "capacity") for each in link.iterfind(".//{*}addModule")]
        installed = child(link, "preInstalledModule", "capacity")
        builder.link(
            link.attrib["id"], child(link, "source"), child(link, "target"), installed, modules
        )
    for demand in root.iterfind(".//{*}demands/{*}demand"):
        builder.demand(
            child(demand, "source"), child(demand, "target"), child(demand, "demandValue")
        )
    return builder.finish(planar=root.find(".//{*}nodes[@coordinatesType='pixel']") is not None)

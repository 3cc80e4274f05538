"""Reads SNDlib networks, in their native and their XML form. Rates are in Mbit/s."""

import re
from pathlib import Path
from xml.etree import ElementTree

from topologies.errors import BadInput
from topologies.importers.inventory import Inventory
from topologies.tables import Table

_ENTRIES = {
    "NODES": re.compile(r"(\S+)(?: \( (\S+) (\S+) \))?"),
    "LINKS": re.compile(r"(\S+) \( (\S+) (\S+) \) (\S+) \S+ \S+ \S+ \((.*)\)"),
    "DEMANDS": re.compile(r"\S+ \( (\S+) (\S+) \) \S+ (\S+) \S+"),
}


class _Builder:
    def __init__(self, path: Path) -> None:
        self._inventory = Inventory(path, "SNDlib", has_node_ids=True, rows="links")
        self._nodes: list[dict[str, str]] = []
        self._links: list[dict[str, str]] = []
        self._uninstalled = 0

    def node(self, name: str, x: str | None, y: str | None) -> None:
        self._nodes.append({"id": name, "x": x or "", "y": y or ""})

    def link(self, name: str, a: str, b: str, installed: str | None, modules: list[str]) -> None:
        mbit = float(installed or 0)
        if not mbit and modules:
            mbit = max(map(float, modules))
            self._uninstalled += 1
        self._links.append({"id": name, "from": a, "to": b, "capacity (Mbit/s)": repr(mbit)})

    def demand(self, a: str, b: str, mbit: str) -> None:
        self._inventory.demands.append((a, b, float(mbit) * 1e6))

    def finish(self, planar: bool = False) -> Inventory:
        inventory = self._inventory
        inventory.planar = planar
        inventory.sites = [Table.of_records(inventory.path, "", "node", enumerate(self._nodes, 1))]
        inventory.links = [Table.of_records(inventory.path, "", "link", enumerate(self._links, 1))]
        if self._uninstalled:
            inventory.notes.append(
                f"gave {self._uninstalled} links with no installed capacity their largest module"
            )
        return inventory


def read_native(path: Path, text: str) -> Inventory:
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


def read_xml(path: Path, text: str) -> Inventory:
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

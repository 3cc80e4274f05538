"""Reads SNDlib networks, in their native and their XML form. Rates are in Mbit/s.

SNDlib states problems of network design, so a link may have no capacity yet, but only modules that
could be bought. It then gets the largest. Costs and limits on paths have no place in a scenario.
"""

import re

from topologies.errors import BadInput
from topologies.importers.inventory import Inventory
from topologies.importers.readers.markup import Markup, child_text
from topologies.importers.readers.records import Record
from topologies.importers.readers.source import Format, Source
from topologies.tables import Table

_ENTRIES = {
    "NODES": re.compile(r"(\S+)(?: \( (\S+) (\S+) \))?"),
    "LINKS": re.compile(r"(\S+) \( (\S+) (\S+) \) (\S+) \S+ \S+ \S+ \((.*)\)"),
    "DEMANDS": re.compile(r"\S+ \( (\S+) (\S+) \) \S+ (\S+) \S+"),
}
_UNUSED_FIELDS = {
    "LINKS": ("pre_installed_capacity_cost", "routing_cost", "setup_cost", "module_cost"),
    "DEMANDS": ("demand_id", "routing_unit", "max_path_length"),
}
_READ_ELEMENTS = (
    "network networkStructure nodes node coordinates x y links link source target capacity "
    "preInstalledModule additionalModules addModule demands demand demandValue"
)


class _Builder:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._inventory = Inventory(source.path, "SNDlib", has_node_ids=True, rows="links")
        self._nodes: list[Record] = []
        self._links: list[Record] = []
        self._uninstalled = 0

    def node(self, name: str, x: str | None, y: str | None) -> None:
        self._nodes.append({"id": name} | ({"x": x, "y": y} if x and y else {}))

    def link(self, name: str, a: str, b: str, installed: str | None, modules: list[str]) -> None:
        mbit = float(installed or 0)
        if not mbit and modules:
            mbit = max(map(float, modules))
            self._uninstalled += 1
        self._links.append({"id": name, "from": a, "to": b, "capacity (Mbit/s)": repr(mbit)})

    def demand(self, a: str, b: str, mbit: str) -> None:
        self._inventory.demands.append((a, b, float(mbit) * 1e6))

    def finish(self, unused: list[str], planar: bool = False) -> Inventory:
        inventory, source = self._inventory, self._source
        inventory.planar = planar
        inventory.sites = [Table.of_records(source.path, "", "node", enumerate(self._nodes, 1))]
        if source.sites_only:
            source.note("used only its nodes, as it is a file of sites")
            return inventory
        inventory.links = [Table.of_records(source.path, "", "link", enumerate(self._links, 1))]
        if self._uninstalled:
            source.notes.append(
                f"gave {self._uninstalled} links with no installed capacity their largest module"
            )
        source.note_unused(unused, "field")
        return inventory


def _read_native(source: Source, text: str) -> Inventory:
    builder, section, depth, unused = _Builder(source), None, 0, dict[str, None]()
    for number, line in enumerate(text.split("\n"), start=1):
        line = " ".join(re.sub(r"([()])", r" \1 ", line.partition("#")[0]).split())
        opening = re.fullmatch(r"([A-Z_]+) \(", line)
        if opening and (not section or opening[1] in _ENTRIES):
            section, depth = opening[1], 1
        elif line == ")" and depth == 1:
            section = None
        elif line and section in _ENTRIES:
            try:
                _read_entry(builder, section, line)
            except ValueError as error:
                raise BadInput(
                    f"{source.path}:{number}: this is not an entry of {section}: {error}"
                ) from error
            unused |= dict.fromkeys(_UNUSED_FIELDS.get(section, ()))
        elif line and section:
            depth += line.count("(") - line.count(")")
            unused[f"the section {section}"] = None
        elif line and not line.startswith("?"):
            unused[f"line {number}"] = None
    if section in _ENTRIES:
        raise source.fault(f"it ends in the middle of {section}")
    return builder.finish(list(unused))


def _read_entry(builder: _Builder, section: str, line: str) -> None:
    if not (entry := _ENTRIES[section].fullmatch(line)):
        raise ValueError("its fields are wrong")
    if section == "NODES":
        builder.node(*entry.groups())
    elif section == "LINKS":
        builder.link(entry[1], entry[2], entry[3], entry[4], entry[5].split()[::2])
    else:
        builder.demand(*entry.groups())


def _read_xml(source: Source, markup: Markup) -> Inventory:
    builder, root = _Builder(source), markup.root
    for node in root.iterfind(".//nodes/node"):
        builder.node(node.attrib["id"], *(child_text(node, f"coordinates/{x}") for x in "xy"))
    for link in root.iterfind(".//links/link"):
        modules = [child_text(each, "capacity") for each in link.iterfind(".//addModule")]
        a, b = child_text(link, "source"), child_text(link, "target")
        installed = child_text(link, "preInstalledModule/capacity")
        builder.link(link.attrib["id"], a, b, installed, modules)
    for demand in root.iterfind(".//demands/demand"):
        builder.demand(*(child_text(demand, each) for each in ("source", "target", "demandValue")))
    read = set(_READ_ELEMENTS.split())
    unused = [
        child.tag
        for each in root.iter()
        if each.tag in read
        for child in each
        if child.tag not in read
    ]
    return builder.finish(unused, root.find(".//nodes[@coordinatesType='pixel']") is not None)


NATIVE = Format[str]("SNDlib", re.compile(r"(?m)^[ \t]*NODES[ \t]*\(").search, _read_native)
XML = Format[Markup](
    "SNDlib XML", lambda markup: any(True for _ in markup.root.iter("networkStructure")), _read_xml
)

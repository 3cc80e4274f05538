"""Parses XML into elements without namespaces, and refuses entities."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from topologies.importers.readers.source import Source

MAX_DEPTH = 200


class Markup(NamedTuple):
    root: Element
    text: str
    """The XML without its declaration, for a library that parses it by itself."""


def parse_xml(source: Source, text: str, place: str = "") -> Markup:
    """`place` names the member, if the file is an archive.

    Prefixes are dropped and not resolved, since many KML files use some that they never declare.
    """
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise source.fault(f"it is nested too deeply, beyond {MAX_DEPTH} levels", place)
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*_: object) -> None:
        raise source.fault(
            "XML that defines entities is refused, as they can expand without limit", place
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, ValueError) as error:
        raise source.fault(f"this is not valid XML: {error}", place) from error
    return Markup(builder.close(), text)


def child_text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()

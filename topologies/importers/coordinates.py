"""Parses latitudes and longitudes: decimal degrees, or degrees, minutes and seconds."""

import re
from typing import Literal

Axis = Literal["latitude", "longitude"]

_AXIS_OF: dict[str, Axis] = {"N": "latitude", "S": "latitude", "E": "longitude", "W": "longitude"}
_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W"}
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
# A prime and a quotation mark have several look-alikes, which word processors and keyboards put in.
_SEPARATORS = "[\\s:_°º˚*'\"`\u00b4\u2032\u2033\u2018\u2019\u201c\u201d-]*"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-])?\s*(?P<degrees>(?>{_NUMBER}))(?P<inside>[NSEW](?=\s*\d))?{_SEPARATORS}"
    rf"(?:(?P<minutes>(?>{_NUMBER})){_SEPARATORS}(?:(?P<seconds>(?>{_NUMBER})){_SEPARATORS})?)?"
    r"(?P<after>[NSEW])?"
)
_LETTERED = re.compile(rf"(\d+)\s*(?:d|deg)\s*(\d+)\s*(?:m|min|')\s*({_NUMBER})\s*(?:sec|s|\")")
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:\.\d*)?)")


def parse_degrees(text: str, axis: Axis) -> float:
    """Returns signed degrees, or raises ValueError. It does not check their range.

    The hemisphere may be a sign, or a letter before or after the angle. The letter may also follow
    the degrees, as in 46N06'00.0'', which is how Poland's register writes it.
    """
    plain = text.replace("\N{MINUS SIGN}", "-").replace(",", ".").strip()
    if re.fullmatch(rf"[-+]?(?:{_NUMBER})(?:[eE][-+]\d\d?)?", plain):
        return float(plain)
    plain = _LETTERED.sub(r"\1 \2 \3 ", plain).upper().strip()
    plain = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], plain)
    match = _ANGLE.fullmatch(plain) if len(plain) < 50 else None
    marks = [mark for mark in match.group("before", "inside", "after") if mark] if match else []
    wrong = ValueError(
        f"{text!r} is not a {axis}; write one like 46.1, 46.1N or 46 06 00.0 N, with N, S, E or W"
    )
    if not match or len(marks) > 1:
        raise wrong
    parts = [each for each in match.group("degrees", "minutes", "seconds") if each]
    if len(parts) == 1 and (packed := _PACKED.fullmatch(parts[0])):
        parts = list(packed.groups())
    if any("." in each for each in parts[:-1]) or any(float(each) > 60 for each in parts[1:]):
        raise wrong
    mark = marks[0] if marks else "+"
    if _AXIS_OF.get(mark, axis) != axis:
        raise ValueError(
            f"{text!r} is a {_AXIS_OF[mark]}, where a {axis} was expected; "
            "if the two are swapped, use --coordinates swapped"
        )
    degrees = sum(float(each) / 60**i for i, each in enumerate(parts))
    return -degrees if mark in "SW-" else degrees


def split_position(text: str) -> tuple[str, str]:
    """Splits a cell that holds both coordinates, or raises ValueError."""
    inner = text.strip("()[] ")
    for separator in (r"\s*[;/]\s*", r",\s+", ",", r"(?<=[NS])\s+(?=\d)", r"\s+(?=[EW])", r"\s+"):
        if len(parts := re.split(separator, inner)) == 2:
            return parts[0], parts[1]
    raise ValueError(f"{text!r} is not a position; write one like 46.1, 7.2")

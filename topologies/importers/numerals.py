"""Resolves decimal marks and thousands separators, since 1,000 may be one or a thousand."""

import re
from collections.abc import Iterable
from typing import Literal

Decimal = Literal["point", "comma"]

_GROUPED: dict[Decimal, re.Pattern[str]] = {
    "point": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    "comma": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_FRACTION: dict[Decimal, re.Pattern[str]] = {
    "point": re.compile(r"\d*\.\d+"),
    "comma": re.compile(r"\d*,\d+"),
}
_NUMERAL = re.compile(r"[\d.,]+")
_SPACER = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")


def decimal_mark(large: Iterable[str], small: Iterable[str]) -> Decimal | None:
    """Returns the decimal mark that the cells show, or None if they show neither or both.

    Only the `large` cells can have thousands separators.
    """
    shown = set[Decimal]()
    for cells, may_group in ((large, True), (small, False)):
        for numeral in filter(None, map(_NUMERAL.search, cells)):
            fitting = [
                mark
                for mark in _FRACTION
                if _FRACTION[mark].fullmatch(numeral[0])
                or (may_group and _GROUPED[mark].fullmatch(numeral[0]))
            ]
            shown.update(fitting if len(fitting) == 1 else ())
    return shown.pop() if len(shown) == 1 else None


def plain(cell: str, mark: Decimal | None) -> str:
    """Returns the cell with a decimal point and no thousands separators.

    Raises ValueError if the number is ambiguous and `mark` is None.
    """

    def rewrite(numeral: re.Match[str]) -> str:
        text = numeral[0]
        readings = {
            each: text.replace("," if each == "point" else ".", "").replace(",", ".")
            for each, grouped in _GROUPED.items()
            if grouped.fullmatch(text)
        }
        if not any(fraction.fullmatch(text) for fraction in _FRACTION.values()):
            return next(iter(readings.values()), text)
        if mark is None and "point" in readings:
            raise ValueError(f"{text} may be {text.replace(',', '.')} or {readings['point']}")
        return readings.get(mark or "point", text.replace(",", "."))

    return _NUMERAL.sub(rewrite, _SPACER.sub("", cell), count=1)

"""Understands the words in which a table gives a link's status and its medium."""

import re

from topologies.importers.spans import Medium

_IN_SERVICE = (
    "active|live|up|on|online|on air|operational|operating|enabled|installed|in service|in use|ok|"
    "built|rolled out|existing|connected|commissioned|granted|working|true|yes|y"
)
_OUT_OF_SERVICE = re.compile(
    r"\b(?:plann(?:ed|ing)|proposed|future|potential|pending|construction|inactive|dead|down|off|"
    r"offline|disabled|deactivated|disconnected|decommissioned|dismantled|removed|retired|"
    r"cancell?ed|expired|terminated|revoked|out of (?:service|use|order)|oos|"
    rf"(?:not|non|no longer) (?:yet )?(?:{_IN_SERVICE}))\b|^(?:false|no|n)$"
)
_WIRELESS = re.compile(
    r"\b(?:wireless|wi ?fi|wlan|radio|microwave|mw|mmwave|rf|ptp|ptmp|ghz|band|(?:un)?licensed)\b"
)
_WIRED = re.compile(
    r"\b(?:wired|fibre|fiber|cable|copper|vpn|tunnel|dsl|leased)\b|^(?:ethernet|lan)$"
)


def _plain(text: str) -> str:
    return " ".join(re.findall(r"[a-z]+", text[:200].casefold()))


def is_in_service(status: str) -> bool | None:
    """Returns None for a status that does not say. Its start counts most: "Live, to be removed"."""
    plain = _plain(status)
    if re.match(rf"(?:{_IN_SERVICE})\b", plain) and not plain.startswith("on hold"):
        return True
    return False if _OUT_OF_SERVICE.search(plain) else None


def medium_of(text: str) -> Medium | None:
    plain = _plain(text)
    if _WIRELESS.search(plain):
        return "wireless"
    return "wired" if _WIRED.search(plain) else None


def modulation_order(modulation: str | None) -> int | None:
    """Returns the number of a modulation's symbols, such as 256 for 256QAM and 4 for QPSK."""
    text = (modulation or "").upper()
    found = re.findall(r"(\d{1,5})[- ]?(?:QAM|PSK|TCM)|QAM[- ]?(\d{1,5})", text)
    orders = [int(before or after) for before, after in found]
    named = (order for name, order in (("QPSK", 4), ("BPSK", 2)) if name in text)
    return max([*orders, *named], default=None)


def lowest_modulation(*modulations: str | None) -> str | None:
    given = [each for each in modulations if each]
    return min(given, key=lambda each: modulation_order(each) or 1 << 20, default=None)

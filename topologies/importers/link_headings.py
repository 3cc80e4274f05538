"""Understands the headings of tables of links and sites: which end, which quantity, which unit.

A heading is known if, apart from an end's marker and words that add nothing, its words are those of
a quantity. A word that is not in the lexicon makes it another quantity: "Cable length" is not the
link's length, and "Rx threshold" is not its level. Only the few quantities that have no such
relatives are guessed in spite of unknown words.
"""

import re
from dataclasses import replace

from topologies.headings import Lexicon, Parts
from topologies.importers.amounts import FREQUENCY, GAIN, LENGTH, LOSS, POWER, RATE, SIZE, Measure
from topologies.importers.columns import Meaning, Rank

# Each marker of an end has a family, and is for the first or the second end. Digits depend on
# whether they count from 0.
MARKERS = {
    "a": ("letter", 0),
    "b": ("letter", 1),
    "z": ("letter", 1),
    "0": ("digit", 0),
    "1": ("digit", 0),
    "2": ("digit", 1),
    "from": ("way", 0),
    "to": ("way", 1),
    "source": ("flow", 0),
    "target": ("flow", 1),
    "start": ("line", 0),
    "end": ("line", 1),
    "near": ("distance", 0),
    "far": ("distance", 1),
    "parent": ("role", 0),
    "child": ("role", 1),
    "tx": ("signal", 0),
    "rx": ("signal", 1),
}

LEXICON = Lexicon(
    {
        **{marker: marker for marker in MARKERS},
        "1": "1 s1 one first",
        "2": "2 s2 two second",
        "from": "from von desde",
        "to": "to nach hasta",
        "source": "source src origin origen origine origem",
        "target": "target dst dest destination sink destino destinazione ziel",
        "start": "start begin",
        "near": "near local left",
        "far": "far remote right peer neighbor neighbour opposite",
        "parent": "parent master hub ap",
        "child": "child slave spoke cpe sm",
        "tx": "tx transmit transmitter transmitted transmitting output",
        "rx": "rx receive receiver received receiving",
        "site": "site node station side standort sitio sito estacion estacao stacja knoten",
        "place": "ne host tower mast location endpoint terminal device point",
        "link": "link cml hop path edge span enlace liaison tratta strecke",
        "name": "name label hostname title nom nombre nome nazwa bezeichnung",
        "id": "id identifier",
        "number": "code ref reference number no nr",
        "callsign": "callsign",
        "locality": "locality town city village miejscowosc ort commune comune municipio",
        "sublink": "sublink",
        "direction": "direction dir hemisphere",
        "channel": "channel chan kan kanal",
        "latitude": "lat latitude latitud latitudine breite breitengrad szgeo",
        "longitude": "lon lng long longitude longitud longitudine lange laenge langengrad "
        "laengengrad dlgeo",
        "x": "x easting",
        "y": "y northing",
        "position": "coordinates coordinate coords coord position gps",
        "min": "min minimum minute minutes",
        "max": "max maximum peak",
        "seconds": "sec seconds",
        "length": "length len distance dist distancia distanza lunghezza longueur entfernung "
        "odleglosc",
        "frequency": "frequency freq f frequenz frequence frecuencia frequenza frequencia "
        "czestotliwosc",
        "band": "band banda bande pasmo",
        "width": "width bandwidth bw spacing szer",
        "polarization": "polarization polarisation pol polaryzacja polarizacion "
        "polarizzazione polarizacao",
        "power": "power pwr moc potencia potenza puissance sendeleistung",
        "level": "level signal",
        "tsl": "tsl ptx",
        "rsl": "rsl rssi prx pmin pmax",
        "eirp": "eirp pire",
        "antenna": "antenna ant dish antena antenne",
        "gain": "gain zysk gewinn ganancia guadagno ganho",
        "diameter": "diameter dia size srednica diametro",
        "loss": "loss",
        "losses": "losses",
        "feeder": "feeder waveguide cable line",
        "branching": "branching coupler",
        "connector": "connector connectors",
        "misc": "misc miscellaneous additional",
        "capacity": "capacity throughput bitrate datarate przeplywnosc capacidad capacite "
        "capacita capacidade kapazitat kapazitaet debit",
        "polarity": "polarity",
        "speed": "speed",
        "service": "inservice inuse active enabled",
        "range": "range",
        "rate": "rate",
        "modem": "modem model equipment product typnad",
        "modulation": "modulation mod modulacji modulacja modulacion",
        "status": "status state",
        "type": "type medium media technology kind rodz",
        "gateway": "gateway pop",
        "relative": "offset tolerance stability error shift step plan reuse duplex separation "
        "diversity discrimination isolation limit accuracy",
        "time": "time timestamp datetime date",
        "": "of the at in is radio rf current actual configured nominal planned design designed "
        "expected calculated operating center centre carrier dec decimal dd dms wgs84 geo "
        "microwave tr",
    }
)
_NAMES = {"site", "place", "link", "name", "id", "number", "callsign"}
_LOSSES = {"feeder", "branching", "connector", "misc"}

# Each row has the words that make a quantity, those that may stand with them, and its measure.
_QUANTITIES: list[tuple[str, set[str], set[str], Measure | None]] = [
    ("position", {"latitude", "longitude"}, {"position"}, None),
    ("latitude", {"latitude"}, {"position", "min", "seconds", "direction", "y"}, None),
    ("longitude", {"longitude"}, {"position", "min", "seconds", "direction", "x"}, None),
    ("x", {"x"}, {"position"}, None),
    ("y", {"y"}, {"position"}, None),
    ("position", {"position"}, set(), None),
    ("length", {"length"}, set(), LENGTH),
    ("frequency", {"frequency"}, {"channel", "band", "min", "max"}, FREQUENCY),
    ("frequency", {"band"}, set(), FREQUENCY),
    ("channel_width", {"width"}, {"channel"}, FREQUENCY),
    ("polarization", {"polarization"}, {"antenna", "type"}, None),
    ("polarization", {"polarity"}, {"antenna"}, None),
    ("eirp", {"eirp"}, {"max", "power"}, POWER),
    ("tx_power", {"tsl"}, {"max", "min"}, POWER),
    ("tx_power", {"power"}, {"max", "level"}, POWER),
    ("rx_level", {"rsl"}, {"max", "min"}, POWER),
    ("rx_level", {"level"}, {"max", "min"}, POWER),
    ("antenna_gain", {"gain"}, {"antenna"}, GAIN),
    ("antenna_diameter", {"antenna", "diameter"}, set(), SIZE),
    ("losses", {"loss"}, _LOSSES, LOSS),
    ("losses", {"losses"}, _LOSSES, LOSS),
    ("capacity", {"capacity"}, {"max"}, RATE),
    ("capacity", {"speed"}, {"max"}, RATE),
    ("capacity", {"link", "rate"}, {"max"}, RATE),
    ("capacity", {"width"}, {"max"}, RATE),
    ("modulation", {"modulation"}, {"max", "type"}, None),
    ("modem", {"modem"}, {"name", "type"}, None),
    ("sublink", {"sublink"}, {"name", "id"}, None),
    ("sublink", {"direction"}, {"id"}, None),
    ("sublink", {"channel"}, {"id"}, None),
    ("locality", {"locality"}, {"name"}, None),
    ("status", {"status"}, set(), None),
    ("status", {"service"}, set(), None),
    ("medium", {"type"}, set(), None),
    ("gateway", {"gateway"}, set(), None),
    ("time", {"time"}, set(), None),
]
_VAGUE_MARKERS = ("tx", "rx", "start", "end", "parent", "child")
_GUESSABLE = {"latitude", "longitude", "frequency", "polarization", "eirp"}
_OF_AN_END = {"latitude", "longitude", "x", "y", "position", "locality"}


_BY_UNIT_ALONE = {
    "km": ("length", LENGTH),
    "mi": ("length", LENGTH),
    "GHz": ("frequency", FREQUENCY),
    "Mbit/s": ("capacity", RATE),
    "Gbit/s": ("capacity", RATE),
}
_HEMISPHERE = re.compile(r"(?i)(?<![a-z])(?:north|south|east|west|[nsew])(?=[)\]]|$)")


def meaning_of(heading: str) -> Meaning | None:
    if found := _HEMISPHERE.search(heading[:200]):
        meaning = _meaning_of(heading[: found.start()] + heading[found.end() :])
        if meaning and meaning.quantity in ("latitude", "longitude"):
            return replace(meaning, unit=found[0][0].upper())
    return _meaning_of(heading)


def _meaning_of(heading: str) -> Meaning | None:
    parts = LEXICON.parts(heading)
    markers = [word for word in parts.words if word in MARKERS]
    words = set(parts.words) - MARKERS.keys() - {""}
    signal = next((each for each in markers if each in ("tx", "rx")), "")
    ends = [each for each in markers if each not in ("tx", "rx", "end")]
    if len(set(ends)) > 1:
        return None
    # "End" is a marker only if there is no other, as in XEnd but not in "A end".
    marker = next(iter(ends), signal or ("end" if "end" in markers else ""))
    if words <= _NAMES and parts.unit in (None, "mW"):  # MW also stands for microwave
        return None if parts.unknown else _name(words, marker, has_filler="" in parts.words)
    if (
        words <= {"link", "range"}
        and parts.unit in _BY_UNIT_ALONE
        and not (parts.unknown or marker)
    ):
        quantity, by_unit = _BY_UNIT_ALONE[parts.unit]
        return Meaning(quantity, "", parts.unit, by_unit, rank=Rank.GUESSED)
    if words - _NAMES == {"longitude"} and parts.unit in LENGTH.units:
        words = {"length"}  # Spanish and German have one word for both
    for quantity, needed, optional, measure in _QUANTITIES:
        if needed <= words <= needed | optional | {"site", "place", "link"}:
            meaning = _quantity(quantity, measure, words, marker, signal, parts)
            if meaning:
                return meaning
    return None


def _name(words: set[str], marker: str, has_filler: bool) -> Meaning | None:
    detail = "id" if words & {"id", "number"} else "name"
    if "link" in words and words.isdisjoint(("site", "place")) and not marker:
        return Meaning("name", detail=detail)
    if marker or words & {"site", "place"}:
        # "Radio A", "NE A" and "TX" name an end only in a table that has nothing better.
        is_vague = words & {"place", "callsign"} or has_filler or marker in _VAGUE_MARKERS
        rank = Rank.SECOND if is_vague and "site" not in words else Rank.EXACT
        return Meaning("site", marker, detail=detail, rank=rank)
    # "No." alone only counts the rows.
    return (
        Meaning("name", detail=detail)
        if words & {"name", "id"} and "callsign" not in words
        else None
    )


def _quantity(
    quantity: str, measure: Measure | None, words: set[str], marker: str, signal: str, parts: Parts
) -> Meaning | None:
    """Returns the meaning of a heading that has a quantity's words, if the rest of it fits too."""
    units = measure.units if measure else ("deg", *(LENGTH.units if quantity in ("x", "y") else ()))
    if (parts.unit and parts.unit not in units) or (parts.unknown and quantity not in _GUESSABLE):
        return None
    if "width" in words and not parts.unit and ("channel" not in words or measure is RATE):
        return None  # a bandwidth may be in MHz or in Mbit/s
    if quantity == "losses" and ((words == {"loss"} and not marker) or "link" in words):
        return None  # it may be the path's loss, or the share of packets lost
    if words & {"power", "level"} and quantity != "eirp":
        if not signal and parts.unit not in ("dBm", "dBW"):
            return None  # a power in watts may be what the radio consumes
        quantity = {"tx": "tx_power", "rx": "rx_level"}.get(signal, quantity)
    if (
        not measure
        and marker
        and quantity not in {*_OF_AN_END, "polarization", "modem", "modulation"}
    ):
        return None
    if quantity in ("tx_power", "rx_level", "eirp") and marker == signal:
        marker = ""
    return Meaning(
        quantity,
        marker,
        parts.unit,
        measure,
        _detail(quantity, words, parts),
        _rank(quantity, words, marker, signal, parts),
    )


def _detail(quantity: str, words: set[str], parts: Parts) -> str:
    if quantity == "position":
        axes = [word for word in parts.words if word in ("latitude", "longitude")]
        return "longitude first" if axes[:1] == ["longitude"] else ""
    if quantity in ("latitude", "longitude"):
        return "".join(words & {"min", "seconds", "direction"})
    if quantity == "rx_level":
        return "".join(words & {"min"})
    return " ".join(sorted(words & _LOSSES))


def _rank(quantity: str, words: set[str], marker: str, signal: str, parts: Parts) -> Rank:
    if parts.unknown:
        return Rank.GUESSED
    is_second = (
        (quantity == "frequency" and ("band" in words or (signal == "rx" and marker != signal)))
        or bool(words & {"polarity", "speed"})
        or (quantity == "sublink" and "sublink" not in words)
        or (quantity in ("frequency", "tx_power", "rx_level") and bool(words & {"min", "max"}))
    )
    return Rank.SECOND if is_second else Rank.EXACT

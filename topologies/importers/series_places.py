"""Compares the links of a NetCDF file of levels with the network's links of the same names."""

from dataclasses import replace

from topologies.errors import BadInput
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.measurements import Sublink
from topologies.importers.notes import Tally
from topologies.importers.series_names import Match
from topologies.importers.spans import Place, Span
from topologies.importers.survey import Survey
from topologies.importers.surveying import survey_of
from topologies.levels.headings import label_of
from topologies.network import distance_m

_CONTRADICTS_M = 500.0


class FileLinks:
    def __init__(self, inventory: Inventory, network: Survey, hints: Hints) -> None:
        self.tally = Tally()
        self._network, self._own = network, Survey(inventory.path)
        try:
            self._own = survey_of(replace(inventory, notes=[]), None, hints)
        except BadInput as error:
            network.notes.append(
                f"matched the levels of {inventory.path.name} by their names alone, as its ends "
                f"and bands cannot be compared with the network's: {error}"
            )
        self._spans = {each: span for span in self._own.spans for each in span.sublinks}

    def frequency_hz(self, sublink: Sublink) -> float | None:
        return self._spans[sublink].frequency_hz if sublink in self._spans else None

    def placed(self, sublink: Sublink, match: Match) -> Match:
        """Returns the match in the direction that the coordinates give, or with their conflict."""
        span, label = self._spans.get(sublink), match.span.label
        ours, theirs = _places(self._network, match.span), span and _places(self._own, span)
        if not (span and ours and theirs):
            return match
        straight_m, turned_m = (max(map(distance_m, ours, x)) for x in (theirs, theirs[::-1]))
        if (miss_m := min(straight_m, turned_m)) > _CONTRADICTS_M:
            return replace(match, contradiction=f"an end of {label} is {miss_m:,.0f} m away")
        if straight_m <= turned_m:
            return match
        self.tally.add(
            "turned the levels of {count} round, as site 0 is the link's second end: {names}", label
        )
        is_second = span.sublinks.index(sublink) == 1 or (
            len(span.sublinks) == 1 and label_of(sublink.label) == "2"
        )
        return replace(match, direction=int(not is_second))


def _places(survey: Survey, span: Span) -> list[Place]:
    """Returns the coordinates of both ends, or none unless a file gives both in degrees."""
    if survey.planar or survey.apart_m(span) is None:
        return []
    return [place for end in span.ends if (place := survey.sites[end].place)]

"""The frequency bands of fixed links, by the names that planners use for them."""

from bisect import bisect_right

# Each band is given with its lowest frequency in GHz, and reaches up to the next. The edges follow
# the channel plans of ITU-R's F series, and the gaps between plans are shared out.
_BANDS = (
    (0.0, "1.4 GHz"),
    (1.7, "2 GHz"),
    (2.35, "2.4 GHz"),
    (3.0, "4 GHz"),
    (4.4, "5 GHz"),
    (5.925, "6 GHz"),
    (7.125, "7 GHz"),
    (7.9, "8 GHz"),
    (9.0, "10 GHz"),
    (10.7, "11 GHz"),
    (12.2, "13 GHz"),
    (14.0, "15 GHz"),
    (16.5, "17 GHz"),
    (17.4, "18 GHz"),
    (20.5, "23 GHz"),
    (23.8, "24 GHz"),
    (24.25, "26 GHz"),
    (27.0, "28 GHz"),
    (30.5, "32 GHz"),
    (35.0, "38 GHz"),
    (40.5, "42 GHz"),
    (46.0, "52 GHz"),
    (55.0, "60 GHz"),
    (70.0, "80 GHz"),
    (90.0, "W band"),
)
_WIDEST_DUPLEX = 1.1
"""Below E band, the two directions of a radio are less than this ratio apart."""


def band_of(frequency_hz: float) -> str:
    return _BANDS[bisect_right(_BANDS, frequency_hz / 1e9, key=lambda band: band[0]) - 1][1]


def could_be_duplex(one_hz: float, other_hz: float) -> bool:
    """Returns whether two frequencies could be the two directions of one radio."""
    low_hz, high_hz = sorted((one_hz, other_hz))
    return high_hz <= low_hz * _WIDEST_DUPLEX or band_of(low_hz) == band_of(high_hz)

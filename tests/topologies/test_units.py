import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies.units import LENGTH, POWER, RATE, SHARE, SIZE, TIME


@pytest.mark.parametrize(
    ("dimension", "text", "value"),
    [
        *(
            (RATE, text, 1e8)
            for text in ("100Mbit", "100 Mbps", "100M", "100 Mbit/s", "0.1Gbit", "100mbit")
        ),
        (RATE, "0", 0),
        (TIME, "3.3ms", 0.0033),
        (TIME, "5 min", 300),
        (LENGTH, "-2.5km", -2500),
        (POWER, "\N{MINUS SIGN}65\N{NO-BREAK SPACE}dBm", -65),
        (SHARE, "0.1%", 0.001),
        (SIZE, "1KiB", 1024),
    ],
)
def test_quantities_become_si(dimension, text, value):
    assert dimension.parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100", "no unit"),
        ("100MB/s", "not a unit"),
        ("5s", "not a unit"),
        ("fast", "not a rate"),
        ("1e999G", "too large"),
        ("1,5Mbit", "not a unit"),
    ],
)
def test_a_wrong_rate_says_why(text, cause):
    with pytest.raises(ValueError, match=cause):
        RATE.parse(text)


@given(st.text())
def test_any_text_is_a_number_or_a_value_error(text):
    with suppress(ValueError):
        assert isinstance(RATE.parse(text), float)


@given(st.floats(0, 1e6), st.sampled_from([RATE, TIME, LENGTH, SHARE]), st.data())
def test_the_schemas_pattern_and_the_parser_agree(number, dimension, data):
    unit = data.draw(st.sampled_from(list(dimension.units)))
    assert re.match(dimension.pattern, f"{number}{unit}")
    assert dimension.parse(f"{number}{unit}") == number * dimension.units[unit]

"""The building blocks of anything that a user configures: scenarios, schemes and balancers.

Each mapping in a user's file is a pydantic model that derives from `Options`. Its fields use the
annotated types at the end of this module, such as `Rate` and `Time`. Each of those parses text with
a unit into an SI number (see `units`), checks its range, and describes itself for the JSON Schema.
The docstring of a field becomes its entry in docs/reference.md.
"""

import unicodedata
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import PydanticCustomError

from topologies import units
from topologies.errors import unknown


def wrong(cause: str, key: str | None = None) -> PydanticCustomError:
    """Returns a validation error with our own message, about a mapping or about its `key`."""
    return PydanticCustomError("rainfade", "{cause}", {"cause": cause, "key": key})


class Options(BaseModel):
    """A mapping in a user's file. It is frozen, and an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(
                f"`{name}` cannot be set, because options are frozen; "
                "keep state in a controller, or in `head_end.memory`"
            )
        super().__setattr__(name, value)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in keys:
                    raise wrong(unknown("key", key, keys), key)
        return data


class Choice(BaseModel):
    """The user's choice of a scheme or a balancer: `name`, or `{name: ..., option: ...}`.

    The options are not checked here, since only the chosen class knows them.
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def quantity(dimension: units.Dimension) -> BeforeValidator:
    return BeforeValidator(dimension.parse)


def written_as(dimension: units.Dimension) -> WithJsonSchema:
    return WithJsonSchema(
        {"type": ["string", "integer"], "pattern": dimension.pattern, "minimum": 0, "maximum": 0}
        | {"examples": [dimension.example]}
    )


def between(dimension: units.Dimension, low: str, high: str) -> AfterValidator:
    """Returns a range check whose bounds are written, and shown in errors, with their units."""

    def check(value: float) -> float:
        if not dimension.parse(low) <= value <= dimension.parse(high):
            raise ValueError(f"must be from {low} to {high}")
        return value

    return AfterValidator(check)


def _or_zero(check: Callable[..., Any]) -> AfterValidator:
    return AfterValidator(lambda value: value and check(value))


def _printable(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be empty")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise ValueError(f"{name!r} holds a control character")
    return name


_RATES = between(units.RATE, "1kbit", "10000Gbit")

Name = Annotated[str, AfterValidator(_printable), WithJsonSchema({"type": ["string", "number"]})]
Rate = Annotated[float, quantity(units.RATE), _RATES, written_as(units.RATE)]
RateOrZero = Annotated[float, quantity(units.RATE), _or_zero(_RATES.func), written_as(units.RATE)]
Time = Annotated[
    float, quantity(units.TIME), between(units.TIME, "0s", "3660d"), written_as(units.TIME)
]
Length = Annotated[
    float,
    quantity(units.LENGTH),
    between(units.LENGTH, "-100000km", "100000km"),
    written_as(units.LENGTH),
]
Distance = Annotated[Length, between(units.LENGTH, "1m", "20000km")]
Gain = Annotated[
    float, quantity(units.GAIN), between(units.GAIN, "0dB", "200dB"), written_as(units.GAIN)
]
Frequency = Annotated[
    float,
    quantity(units.FREQUENCY),
    between(units.FREQUENCY, "1GHz", "110GHz"),
    written_as(units.FREQUENCY),
]
RainRate = Annotated[
    float, quantity(units.RAIN), between(units.RAIN, "0.01mm/h", "1000mm/h"), written_as(units.RAIN)
]
Speed = Annotated[
    float,
    quantity(units.SPEED),
    between(units.SPEED, "-1000m/s", "1000m/s"),
    written_as(units.SPEED),
]
Power = Annotated[float, quantity(units.POWER), written_as(units.POWER)]
Share = Annotated[
    float, quantity(units.SHARE), between(units.SHARE, "0%", "100%"), written_as(units.SHARE)
]

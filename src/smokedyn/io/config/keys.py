"""The vocabulary in which config keys are declared.

Keys are plain frozen dataclasses. One declaration gives the validation, the JSON Schema, the
defaults, and the record that a job reads. Only validation imports pydantic, which is slow to load.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from typing import Annotated, Any

from smokedyn.errors import SmokedynError
from smokedyn.expressions.parser import normalise, parse_constant
from smokedyn.model.dates import year_first_date


@dataclass(frozen=True)
class Keys:
    __pydantic_config__ = {"extra": "forbid", "arbitrary_types_allowed": True}


def key(description: str, default: Any = None, **options: str) -> Any:
    """A default of ... makes the key required."""
    metadata = {"description": description, **options}
    if isinstance(default, dict | list):
        return field(default_factory=type(default), metadata=metadata)
    return field(metadata=metadata) if default is ... else field(default=default, metadata=metadata)


class Read:
    """Stands for pydantic's Plain, Before or After validator. `shown` replaces the JSON Schema."""

    def __init__(
        self, when: str, function: Callable[[Any], Any], shown: Any = None, **options: Any
    ) -> None:
        self.when = when
        self.function = function
        self.shown = shown
        self.options = options

    def validate(self, value: Any) -> Any:
        try:
            return self.function(value)
        except SmokedynError as error:
            raise ValueError(str(error)) from error  # pydantic collects no other kind

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        import pydantic

        validator = getattr(pydantic, f"{self.when}Validator")(self.validate, **self.options)
        return validator.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return dict(self.shown) if self.shown else handler(schema)


_NUMERIC = {"type": ["number", "string"]}


def _number(text: Any) -> Fraction:
    if not isinstance(text, str):
        raise SmokedynError("a number is needed here, such as 0.5 or 1/70.", "wrong-type")
    return parse_constant(text)


def _moment(text: Any) -> Fraction | datetime:
    typed = normalise(text).strip() if isinstance(text, str) else ""
    date = year_first_date(typed)
    if not date and re.fullmatch(r"\d{4}[-/]0\d|\d\d?([-/.])\d\d?\1\d{4}|0\d/\d{4}", typed):
        raise SmokedynError(
            f"{typed} looks like a date. Write year-month-day, such as 2025-07-01.", "bad-date"
        )
    return date or _number(text)


def _positive(value: Fraction) -> Fraction:
    if value <= 0:
        raise SmokedynError(
            f"{float(value):g} is not positive. Give a number above zero.", "out-of-range"
        )
    return value


def _range(ends: list[Fraction]) -> list[Fraction]:
    if len(ends) != 2:
        raise SmokedynError(
            f"a range has two ends, and this has {len(ends)}. Write [low, high].", "wrong-type"
        )
    if ends[0] >= ends[1]:
        fault = "empty" if ends[0] == ends[1] else "reversed"
        raise SmokedynError(
            f"the range is {fault}. Write [low, high], with the lower end first.", "reversed-range"
        )
    return ends


def _format(text: Any) -> int:
    if text != "1":
        raise SmokedynError(
            f"format {text} is unknown; this version reads format 1. Update smokedyn.",
            "out-of-range",
        )
    return 1


def whole(low: int, high: int) -> Read:
    def check(text: Any) -> int:
        value = _number(text)
        if value.denominator != 1 or not low <= value <= high:
            raise SmokedynError(
                f"{text} is outside the limits: give a whole number, {low} to {high}.",
                "out-of-range",
            )
        return int(value)

    return Read("Plain", check, _NUMERIC)


def short(name: str, kind: Any, bare: Any) -> Read:
    """Let a bare value stand for a mapping that holds only `name`."""

    def read(value: Any) -> Any:
        if not isinstance(value, dict):
            return {name: value}
        if isinstance(inner := value.get(name), dict) and inner.keys() & {"table", "by"}:
            value.update(value.pop(name))  # in place, so that a wrong key can be dropped
        return value

    return Read("Before", read, json_schema_input_type=kind | bare)


Number = Annotated[Fraction, Read("Plain", _number, _NUMERIC)]
Moment = Annotated[Fraction | datetime, Read("Plain", _moment, _NUMERIC)]
Positive = Annotated[Number, Read("After", _positive)]
Formula = Annotated[str, Read("After", str, _NUMERIC)]
Real = Annotated[float, Read("Plain", lambda text: float(_positive(_number(text))), _NUMERIC)]
Ends = Annotated[list[Number], Read("After", _range)]
Format = Annotated[int, Read("Plain", _format, {"const": 1})]
Names = Annotated[
    list[str],
    Read(
        "Before",
        lambda value: [value] if isinstance(value, str) else value,
        json_schema_input_type=list[str] | str,
    ),
]

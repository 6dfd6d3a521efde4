"""Records to JSON and back, led by their type annotations."""

import dataclasses
import json
import types
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from smokedyn.errors import Note
from smokedyn.expressions.parser import parse_stored, stored_text
from smokedyn.expressions.tree import Expr, decimal_text

T = TypeVar("T")
_hints = cache(get_type_hints)


def plain(value: Any) -> Any:
    """The `default` hook of `json.dumps`: exact numbers and formulas become text."""
    if isinstance(value, Expr):
        return stored_text(value)
    if isinstance(value, Note):
        return value.text
    if isinstance(value, Fraction):
        return decimal_text(value) or str(value)
    return {
        field.name: getattr(value, field.name)
        for field in dataclasses.fields(value)
        if "beside" not in field.metadata or getattr(value, field.metadata["beside"]) is not None
        if field.compare and ("if_any" not in field.metadata or getattr(value, field.name))
    }


def beside(name: str) -> Any:
    """A field that is written only if the field `name` has a value."""
    return dataclasses.field(default=None, metadata={"beside": name})


def encode(value: Any) -> str:
    return json.dumps(value, default=plain, separators=(",", ":"))


def decode(kind: type[T], data: Any) -> T:
    record: T = _decode(kind, data)
    return record


def _decode(kind: Any, data: Any) -> Any:
    origin, args = get_origin(kind), get_args(kind)
    if data is None:
        return None
    if origin in (types.UnionType, Union):
        return _decode(args[0], data)
    if origin is dict:
        return {key: _decode(args[1], value) for key, value in data.items()}
    if origin in (tuple, list):
        return origin(_decode(args[0], item) for item in data)
    if kind is Expr:
        return parse_stored(data)
    if kind is Note:
        return Note("", data)
    if kind is Fraction:
        return Fraction(data)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(**{key: _decode(_hints(kind)[key], value) for key, value in data.items()})
    return data

"""Checks that every kind of config file shares, reported with file, line, cause and remedy."""

import dataclasses
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar, get_args

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.expressions.parser import NAME, normalise, parse, parse_constant
from smokedyn.expressions.tree import ONE, Expr
from smokedyn.io.config.keys import Keys
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.dates import Calendar
from smokedyn.model.strata.levels import base_of

K = TypeVar("K", bound=Keys)
# Frozen with format 1: a later function is one only before a bracket, and reserves no name.
_RESERVED = (
    "exp log sqrt sin cos tanh abs min max t time start value branch r0 stability regime format"
)
RESERVED = frozenset(_RESERVED.split())
_DATE_OR_ARITHMETIC = re.compile(
    r"(?<![\w./-])(?:(?:19|20)\d\d[-/][1-9]\d?|[1-9]\d?/(?:(?:19|20)\d\d|[1-9]\d?/[1-9]\d))(?![\w./-])"
)
_NEEDS = {
    "dict_type": "a mapping is needed here. Write `name: value`, with a space after the colon.",
    "list_type": "a list is needed here. Write [a, b].",
    "string_type": "a single value is needed here. If it is text, put it in quotes.",
    "bool_parsing": "true or false is needed here.",
}
_NEEDS |= {"dataclass_type": _NEEDS["dict_type"], "bool_type": _NEEDS["bool_parsing"]}
_NEEDS |= {"tuple_type": _NEEDS["list_type"]}


_ADAPTERS: dict[type, Any] = {}


def adapter(kind: type) -> Any:
    from pydantic import TypeAdapter  # jobs import this module through their specs

    return _ADAPTERS.get(kind) or _ADAPTERS.setdefault(kind, TypeAdapter(kind))


def validated(kind: type[K], data: Any, source: Source, place: Place = ()) -> K | None:
    """Check keys and types. Wrong entries are reported and dropped, so the rest is checked too."""
    data = {} if data is None else data
    first = True
    while True:
        try:
            return adapter(kind).validate_python(data)
        except ValueError as failure:
            errors = failure.errors()  # type: ignore[attr-defined]
        hopeless = False
        messages = [_message(kind, error) for error in errors]
        for error, message in zip(errors, messages, strict=True):
            where = (*place, *error["loc"])
            explained = error["type"] == "missing" and any(
                f"mean '{where[-1]}'" in other for other in messages
            )
            if first and message and not explained and where not in source.damaged:
                source.refuse(where, message)
            if message:
                source.damaged.add(where)
            path = error["loc"][:-1] if error["type"] == "missing" else error["loc"]
            hopeless |= not path
        if hopeless:
            return None
        for error in errors:
            _drop(data, error["loc"][:-1] if error["type"] == "missing" else error["loc"])
        first = first and not any(messages)


def _drop(data: Any, path: Place) -> None:
    """Delete the innermost mapping entry on the path, unless it has gone already."""
    owner = None
    for step in path:
        if isinstance(data, dict):
            if step not in data:
                return
            owner = (data, step)
        elif not isinstance(data, list) or not isinstance(step, int):
            break
        data = data[step]
    if owner:
        del owner[0][owner[1]]


def _fields(kind: Any, path: Place) -> dict[str, Any]:
    """The keys allowed in the mapping at `path`; none if its keys are the user's own names."""
    known = {entry.metadata.get("alias", entry.name): entry for entry in dataclasses.fields(kind)}
    if not path:
        return known
    if path[0] not in known:
        return {}
    annotation = known[path[0]].type
    inner = next(_nested_keys(annotation), None)
    skip = 2 if getattr(annotation, "__origin__", None) in (dict, list) else 1
    return _fields(inner, path[skip:]) if inner and len(path) >= skip else {}


def _nested_keys(annotation: Any) -> Iterator[type[Keys]]:
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        yield annotation
    for inner in get_args(annotation):
        yield from _nested_keys(inner)


def needs_no_keys(annotation: Any) -> bool:
    """Whether it is a mapping of keys that all have defaults."""
    inner = next(_nested_keys(annotation), None)
    return bool(inner) and all(map(_is_optional, _fields(inner, ()).values()))


def _is_optional(entry: dataclasses.Field[Any]) -> bool:
    return entry.default is not entry.default_factory


def _message(kind: type[Keys], error: Any) -> str:
    """Empty for an optional key that was left blank, which is no error."""
    last = shorten(str(error["loc"][-1])) if error["loc"] else ""
    fields = _fields(kind, error["loc"][:-1])
    about = " > ".join(shorten(step) for step in error["loc"] if isinstance(step, str) and step)
    if error["type"] == "unexpected_keyword_argument":
        return f"unknown key '{last}'. {suggest(last, fields)}"
    if error["type"] == "missing":
        return f"'{last}' is missing. Add it: {fields[last].metadata['description'].lower()}."
    if error["input"] is None:
        optional = last in fields and _is_optional(fields[last])
        blank = optional and last not in ("initial", "value")
        return "" if blank else f"{about} has no value. Give it one, or remove it."
    if error["type"] == "literal_error":
        choices, given = re.findall(r"'(.*?)'", error["ctx"]["expected"]), str(error["input"])
        return f"{about}: '{shorten(given)}' is not allowed. {suggest(given, choices)}"
    if error["type"] == "dict_type" and "=" in str(error["input"]):
        return f"{about}: a mapping is needed here. Write `S: ...` for `S' = ...` or `S = ...`."
    cause = str(error["ctx"]["error"]) if error["type"] == "value_error" else error["msg"]
    return (f"{about}: " if about else "") + _NEEDS.get(error["type"], cause)


def formula(
    source: Source,
    place: Place,
    text: str,
    known: Collection[str],
    has_strata: bool = False,
    is_comparison: bool = False,
    has_lags: bool = False,
) -> Expr:
    try:
        expr = parse(text, known, has_strata, is_comparison, has_lags)
    except SmokedynError as error:
        source.refuse(place, str(error), error.code)
        source.damaged.add(place)
        return ONE
    source.names_used[place] = expr.names
    return expr


def moment(
    source: Source, place: Place, typed: Fraction | datetime, calendar: Calendar
) -> Fraction:
    """A time or a date, as a time."""
    if isinstance(typed, Fraction):
        for text in _DATE_OR_ARITHMETIC.findall(source.at(place, "").source):
            if typed == parse_constant(text):
                message = f"{text} is read as {float(typed):g}. For a date, write year-month-day."
                source.warnings.append(source.at(place, message))
        return typed
    if calendar.unit is None:
        message = "the date is read as a decimal year, though `time_unit` is not `year`."
        source.warnings.append(source.at(place, message))
    try:
        return calendar.time(typed)
    except SmokedynError as error:
        source.refuse(place, str(error), error.code)
        source.damaged.add(place)
        return Fraction(0)


def is_known(source: Source, place: Place, word: str, known: Collection[str], what: str) -> bool:
    if word not in known:
        source.refuse(place, f"unknown {what} '{shorten(word)}'. {suggest(word, known)}")
        source.damaged.add(place)
    return word in known


def known_entries(
    source: Source, place: Place, entries: Mapping[str, Any], known: Collection[str], what: str
) -> dict[str, Any]:
    return {k: v for k, v in entries.items() if is_known(source, (*place, k), k, known, what)}


def formulas(
    source: Source,
    place: Place,
    entries: Mapping[str, str],
    keys: Collection[str],
    what: str,
    known: Collection[str],
    has_strata: bool = False,
    has_lags: bool = False,
) -> dict[str, Expr]:
    """Parse a mapping whose keys are of one sort, and put it in that sort's order."""
    kept = known_entries(source, place, entries, keys, what)
    return {
        key: formula(source, (*place, key), kept[key], known, has_strata, has_lags=has_lags)
        for key in keys
        if key in kept
    }


def check_name(source: Source, place: Place, word: str, taken: Collection[str]) -> None:
    if not NAME.fullmatch(word) or normalise(word) != word or len(word) > limits.NAME_CHARACTERS:
        source.refuse(
            place,
            f"'{shorten(word)}' is not a valid name. Start with a letter, and use at most "
            f"{limits.NAME_CHARACTERS} letters, digits and underscores.",
        )
    elif word in RESERVED:
        source.refuse(place, f"the name '{word}' is reserved. Choose another, such as '{word}_1'.")
    elif word in taken:
        source.refuse(place, f"the name '{word}' is declared twice. Rename one.")


def file_name_fault(word: str, taken: Mapping[str, str], what: str) -> str | None:
    """Why a name cannot be a folder under results/. `taken` maps folded names to their uses."""
    if (
        not re.fullmatch(r"\w([\w .+-]*[\w+-])?", word)
        or len(word.encode()) > limits.NAME_CHARACTERS
    ):
        return (
            f"'{shorten(word)}' cannot name a {what}, because it becomes a path inside results/. "
            f"Use at most {limits.NAME_CHARACTERS} letters, digits, '_', '-' and inner dots."
        )
    if word.casefold() in taken:
        return (
            f"the {what} name '{word}' is used twice, or differs only by case from "
            f"{taken[word.casefold()]}. Rename one."
        )
    return None


def check_sign(
    source: Source, place: Place, word: str, value: Fraction, signed: Collection[str]
) -> None:
    if value < 0 and base_of(word) not in signed:
        source.refuse(
            place,
            f"{word} is negative ({float(value):g}). Correct it, or declare {base_of(word)} with "
            "`signed: true` in the model.",
        )


def can_write_out(
    source: Source,
    place: Place,
    named: Mapping[str, Expr],
    users: Collection[Expr] = (),
    most: int = limits.MODEL_NODES,
) -> bool:
    """Whether formulas that use each other form no circle, and stay within the size limits."""
    graph = {key: sorted(expr.names & named.keys()) for key, expr in named.items()}
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        source.refuse(
            (*place, circle[0]),
            f"circular definition: {shorten(' -> '.join(circle), 200)}. Write one of them without "
            "the others.",
        )
        return False
    shapes: dict[str, tuple[int, int]] = {}

    def shape(expr: Expr) -> tuple[int, int]:
        if not expr.args:
            return shapes.get(expr.name, (1, 1))
        sizes, depths = zip(*map(shape, expr.args), strict=True)
        return 1 + sum(sizes), 1 + max(depths)

    for key in order:
        shapes[key] = shape(named[key])
    everything = [*shapes.values(), *map(shape, users), (0, 0)]
    sizes, depths = zip(*everything, strict=True)
    if sum(sizes) > most or max(depths) > limits.MODEL_DEPTH:
        source.refuse(
            place,
            f"written out in full, these formulas pass the limit of {most} terms or "
            f"{limits.MODEL_DEPTH} levels. Simplify them.",
        )
        return False
    return True

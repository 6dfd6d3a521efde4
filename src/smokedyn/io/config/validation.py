"""Checks that every kind of config file shares, reported with file, line, cause and remedy."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal, TypeVar, get_args, get_origin

from smokedyn import limits
from smokedyn.errors import Note, shorten, suggest
from smokedyn.expressions.functions import OVER_STRATA
from smokedyn.expressions.parser import NAME, normalise, parse, parse_constant
from smokedyn.expressions.tree import ONE, Expr
from smokedyn.io.config.keys import Keys
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.dates import Calendar
from smokedyn.model.scenario import Values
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
_MAPPING = "a mapping is needed here. Write `name: value`, with a space after the colon."
# What is needed, by the first word of pydantic's type of error.
_NEEDS = {
    "dict": _MAPPING,
    "dataclass": _MAPPING,
    "list": "a list is needed here. Write [a, b].",
    "tuple": "a list is needed here. Write [a, b].",
    "string": "a single value is needed here. If it is text, put it in quotes.",
    "bool": "true or false is needed here.",
}
_ADAPTERS: dict[type, Any] = {}


def adapter(kind: type) -> Any:
    from pydantic import TypeAdapter  # jobs import this module through their specs

    if kind not in _ADAPTERS:
        _ADAPTERS[kind] = TypeAdapter(kind)
    return _ADAPTERS[kind]


def validated(kind: type[K], data: Any, source: Source, place: Place = ()) -> K | None:
    """Check keys and types. Wrong entries are reported and dropped, so the rest is checked too."""
    data = {} if data is None else data
    has_reported = False  # after that, further errors only follow from what was dropped
    while True:
        try:
            return adapter(kind).validate_python(data)
        except ValueError as failure:
            errors = failure.errors()  # type: ignore[attr-defined]
        faults = [(error["loc"], note) for error in errors if (note := _fault(kind, error))]
        misspelt = {note.fields.get("meant") for _, note in faults}
        for path, note in faults:
            is_echo = has_reported or (note.code == "missing-key" and path in misspelt)
            if not is_echo and (*place, *path) not in source.damaged:
                source.refuse((*place, *path), note.text, note.code)
            source.damaged.add((*place, *path))
        wrong = [e["loc"][:-1] if e["type"] == "missing" else e["loc"] for e in errors]
        if () in wrong:
            return None
        for path in wrong:
            _drop(data, path)
        has_reported = has_reported or bool(faults)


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


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _fault(kind: type[Keys], error: Any) -> Note | None:
    """One of pydantic's errors in our words. An optional key that was left blank is no fault."""
    path, given = error["loc"], error["input"]
    last = shorten(str(path[-1])) if path else ""
    fields = _fields(kind, path[:-1])
    about = " > ".join(shorten(step) for step in path if isinstance(step, str) and step)
    if error["type"] == "unexpected_keyword_argument":
        meant = (*path[:-1], *difflib.get_close_matches(last.casefold(), fields, n=1))
        text = f"unknown key '{last}'. {suggest(last, fields)}"
        return Note("unknown-key", text, fields={"meant": meant})
    if error["type"] == "missing":
        description = fields[last].metadata["description"].lower()
        return Note("missing-key", f"'{last}' is missing. Add it: {description}.")
    if given is None:
        if last in fields and _is_optional(fields[last]) and last not in ("initial", "value"):
            return None
        return Note("missing-value", f"{about} has no value. Give it one, or remove it.")
    code = "wrong-type"
    if error["type"] == "literal_error":
        owners = (_fields(kind, path[:i]).get(path[i]) for i in reversed(range(len(path))))
        choices = _choices(next(filter(None, owners)).type)
        code = "unknown-name"
        cause = f"'{shorten(str(given))}' is not allowed. {suggest(str(given), choices)}"
    elif error["type"] == "dict_type" and "=" in str(given):
        cause = "a mapping is needed here. Write `S: ...` for `S' = ...` or `S = ...`."
    elif error["type"] == "value_error":
        code = getattr(error["ctx"]["error"].__cause__, "code", "") or "bad-value"
        cause = str(error["ctx"]["error"])
    else:
        cause = _NEEDS.get(error["type"].partition("_")[0], error["msg"])
    return Note(code, f"{about}: {cause}" if about else cause)


def formula(
    source: Source,
    place: Place,
    text: str,
    known: Collection[str],
    has_strata: bool = False,
    is_comparison: bool = False,
    has_lags: bool = False,
) -> Expr:
    with source.errors_at(place):
        expr = parse(text, known, has_strata, is_comparison, has_lags)
        source.names_used[place] = expr.names
        return expr
    return ONE


@lru_cache(maxsize=1)  # a line may hold thousands of times
def _date_like_arithmetic(line: str) -> dict[Fraction, str]:
    return {parse_constant(text): text for text in _DATE_OR_ARITHMETIC.findall(line)}


def moment(
    source: Source, place: Place, typed: Fraction | datetime, calendar: Calendar
) -> Fraction:
    """A time or a date, as a time."""
    if isinstance(typed, Fraction):
        if text := _date_like_arithmetic(source.at(place, "").source).get(typed):
            message = f"{text} is read as {float(typed):g}. For a date, write year-month-day."
            source.warn(place, message, "ambiguous-date")
        return typed
    if calendar.unit is None:
        message = "the date is read as a decimal year, though `time_unit` is not `year`."
        source.warn(place, message, "ambiguous-date")
    with source.errors_at(place, "bad-date"):
        return calendar.time(typed)
    return Fraction(0)


def is_known(source: Source, place: Place, word: str, known: Collection[str], what: str) -> bool:
    if word not in known:
        message = f"unknown {what} '{shorten(word)}'. {suggest(word, known)}"
        source.reject(place, message, "unknown-name")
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
            "bad-name",
        )
    elif word in RESERVED:
        source.refuse(
            place, f"the name '{word}' is reserved. Choose another, such as '{word}_1'.", "bad-name"
        )
    elif word in taken:
        source.refuse(place, f"the name '{word}' is declared twice. Rename one.", "duplicate")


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
            "negative-value",
        )


def checked_value(source: Source, place: Place, expr: Expr, values: Values) -> Fraction:
    """0 for a formula with cells, which is checked when it is run."""
    is_plain = all(node.op not in ("pick", *OVER_STRATA) for node in expr.walk())
    if not (is_plain and expr.names <= values.parameters.keys()):
        return Fraction(0)
    try:
        value = expr.evaluate(values.parameters)
        float(value)
    except (ArithmeticError, ValueError):
        source.refuse(
            place,
            f"'{shorten(str(expr))}' has no finite value here. Correct it.",
            "undefined-value",
        )
        return Fraction(0)
    return value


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
            "circular",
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
            "over-limit",
        )
        return False
    return True

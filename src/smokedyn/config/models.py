"""A model file, checked and turned into records."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from smokedyn import limits
from smokedyn.config import schema
from smokedyn.config.closure import forgotten_classes
from smokedyn.config.records import Flow, Label, Labels, Model, Values
from smokedyn.config.validation import (
    can_write_out,
    check_name,
    check_sign,
    formula,
    formulas,
    is_known,
    validated,
)
from smokedyn.config.yaml_file import Place, Source
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.symbols import is_safe_symbol, with_braces
from smokedyn.expressions.tree import Expr, name

_SECTIONS = ("compartments", "parameters", "definitions")


@dataclass(frozen=True)
class LoadedModel:
    model: Model
    labels: Labels
    values: Values


def read_model(source: Source, stem: str) -> LoadedModel | None:
    """None if the file has errors; they are then in `source.problems`."""
    declared = _declared(source)
    if declared is None or not (keys := validated(schema.ModelFile, source.data, source)):
        return None
    compartments, parameters, definitions = declared
    known = dict.fromkeys([*compartments, *parameters, *definitions, "t"])
    model = Model(
        roles={key: entry.role for key, entry in keys.compartments.items()},
        parameters=tuple(parameters),
        signed=tuple(
            k for k, v in (*keys.compartments.items(), *keys.parameters.items()) if v.signed
        ),
        definitions={
            key: formula(source, ("definitions", key), entry.formula, known)
            for key, entry in keys.definitions.items()
        },
        flows=tuple(
            flow
            for index, entry in enumerate(keys.flows)
            for flow in _flows(source, ("flows", index), entry, compartments, known)
        ),
        equations=formulas(
            source, ("equations",), keys.equations, compartments, "compartment", known
        ),
        infected=_infected(source, keys.infected, compartments),
        new_infections=None
        if keys.new_infections is None
        else formulas(
            source,
            ("new_infections",),
            keys.new_infections,
            keys.infected,
            "infected compartment",
            known,
        ),
    )
    values = Values(
        {key: entry.value for key, entry in keys.parameters.items()},
        {
            key: formula(
                source, ("compartments", key, "initial"), entry.initial, compartments + parameters
            )
            for key, entry in keys.compartments.items()
        },
        None
        if keys.reference is None
        else formulas(
            source, ("reference",), keys.reference, compartments, "compartment", parameters
        ),
    )
    labels = _labels(source, keys, stem)
    for key, value in values.parameters.items():
        check_sign(source, ("parameters", key), key, value, model.signed)
    _check_coverage(source, model)
    if source.intact(("compartments",)) and source.intact(("parameters",)):
        check_initial(source, ("compartments",), model, values)
        check_reference(source, ("reference",), model, values)
    rates = [*(flow.rate for flow in model.flows), *model.equations.values()]
    rates += (model.new_infections or {}).values()
    if can_write_out(source, ("definitions",), model.definitions, rates) and source.intact(()):
        _check_structure(source, model, values)
    return None if source.problems else LoadedModel(model, labels, values)


def _declared(source: Source) -> list[list[str]] | None:
    """The names of each section, taken before wrong entries are dropped."""
    data = source.data if isinstance(source.data, dict) else {}
    sections = [list(data[s]) if isinstance(data.get(s), dict) else [] for s in _SECTIONS]
    bounds = (limits.COMPARTMENTS, limits.PARAMETERS, limits.PARAMETERS)
    seen: set[str] = set()
    for section, words, limit in zip(_SECTIONS, sections, bounds, strict=True):
        if len(words) > limit:
            source.refuse(
                (section,), f"{len(words)} {section} pass the limit of {limit}. Use fewer."
            )
            return None
        for word in words:
            check_name(source, (section, word), word, seen)
            seen.add(word)
    if data.get("compartments") == {}:
        source.refuse(("compartments",), "the model has no compartments. Declare at least one.")
    return sections


def _flows(
    source: Source, place: Place, entry: schema.Flow, compartments: list[str], known: dict[str, Any]
) -> list[Flow]:
    texts = {"rate": entry.rate, "per_capita": entry.per_capita}
    rates = [formula(source, (*place, k), v, known) for k, v in texts.items() if v is not None]
    for key, words in (("from", entry.source), ("to", entry.to)):
        for word in words:
            is_known(source, (*place, key), word, compartments, "compartment")
    faults = {
        "a flow needs exactly one of `rate` and `per_capita`. Give one.": len(rates) != 1,
        "the flow has no ends. Give it `from`, `to` or both.": not (entry.source or entry.to),
        "`per_capita` is multiplied by the source. Add `from`, or use `rate`.": (
            entry.per_capita is not None and not entry.source
        ),
        "a flow with a source has one `to`. Write a flow for each.": (
            len(entry.to) > 1 and bool(entry.source)
        ),
        "the flow names a compartment twice. Remove one.": (
            len({*entry.source, *entry.to}) < len(entry.source) + len(entry.to)
        ),
    }
    if source.intact(place) and (fault := next((k for k, v in faults.items() if v), None)):
        source.refuse(place, fault)
        source.damaged.add(place)
    if not source.intact(place):
        return []
    origins: list[str | None] = [*entry.source] or [None]
    targets: list[str | None] = [*entry.to] or [None]
    return [
        Flow(
            origin,
            target,
            rates[0] * name(origin) if origin and entry.per_capita else rates[0],
            entry.new,
        )
        for origin in origins
        for target in targets
    ]


def _infected(source: Source, words: list[str], compartments: list[str]) -> tuple[str, ...]:
    for word in words:
        is_known(source, ("infected",), word, compartments, "compartment")
    return tuple(key for key in compartments if key in words)


def _labels(source: Source, keys: schema.ModelFile, stem: str) -> Labels:
    names = {}
    for section in _SECTIONS:
        for key, entry in getattr(keys, section).items():
            latex = entry.latex and entry.latex.strip("$ ")
            if latex and not is_safe_symbol(latex):
                source.refuse(
                    (section, key, "latex"),
                    f"'{shorten(latex)}' is not a plain symbol. Use letters, Greek commands, "
                    r"accents, subscripts and superscripts, such as \beta_{1} or \hat{Q}_t.",
                )
            elif latex:
                latex = with_braces(latex)
            unit = entry.unit or (keys.unit if getattr(entry, "role", "") == "population" else "")
            names[key] = Label(entry.description, latex, unit, getattr(entry, "assumed", False))
    return Labels(
        keys.title or stem, keys.description, keys.source, keys.time_unit, keys.unit, names
    )


def _check_coverage(source: Source, model: Model) -> None:
    in_flows = {end for flow in model.flows for end in (flow.source, flow.target)}
    for key in model.roles:
        if key in in_flows and key in model.equations:
            source.refuse(
                ("equations", key), f"{key} has an equation and is in a flow too. Keep only one."
            )
        elif key not in in_flows and key not in model.equations and source.intact(()):
            source.refuse(
                ("compartments", key),
                f"{key} is in none of the `flows` and `equations`. Add it to one "
                f"(the equation `{key}: 0` keeps it constant).",
            )


def check_initial(source: Source, place: Place, model: Model, values: Values) -> None:
    if not can_write_out(source, place, values.initial):
        return
    try:
        for key, value in values.initial_state().items():
            check_sign(source, (*place, key), key, value, model.signed)
    except SmokedynError as error:
        source.refuse(place, str(error))


def check_reference(source: Source, place: Place, model: Model, values: Values) -> None:
    for key, expr in (values.reference or {}).items():
        value = checked_value(source, (*place, key), expr, values)
        check_sign(source, (*place, key), key, value, model.signed)
        if value and key in model.infected:
            source.refuse(
                (*place, key), f"{key} is infected, so its reference value is 0. Remove it."
            )


def checked_value(source: Source, place: Place, expr: Expr, values: Values) -> Fraction:
    try:
        value = expr.evaluate(values.parameters)
        float(value)
    except (ArithmeticError, ValueError):
        source.refuse(place, f"'{shorten(str(expr))}' has no finite value here. Correct it.")
        return Fraction(0)
    return value


def _check_structure(source: Source, model: Model, values: Values) -> None:
    if not model.dynamic:
        source.refuse(("compartments",), "every compartment is a counter. Give one another role.")
    needed = {word for rate in model.rhs.values() for word in rate.names}
    for key, role in model.roles.items():
        if role == "counter" and (key in needed or key in model.infected):
            source.refuse(
                ("compartments", key),
                f"{key} is a counter, but it is infected or a rate depends on it. Change its role.",
            )
    for flow in model.flows:
        if flow.new and flow.target not in model.infected:
            source.refuse(
                ("flows",),
                f"the flow {flow.rate} is `new` but enters no infected compartment. Remove `new`.",
            )
    known = {key: value for key, value in values.parameters.items() if value}
    if forgotten := " and ".join(forgotten_classes(model, known)):
        source.refuse(
            ("infected",),
            "`infected` is not closed: with all of it at zero, people still return to it from "
            f"{forgotten}. Add {forgotten} to `infected`.",
        )

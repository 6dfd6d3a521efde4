"""A model file, checked and turned into records."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.functions import OVER_STRATA
from smokedyn.expressions.lags import lags_in, nesting, spread, with_lags_as
from smokedyn.expressions.symbols import is_safe_symbol, with_braces
from smokedyn.expressions.tree import ONE, ZERO, Expr, name
from smokedyn.io.config import schema
from smokedyn.io.config.strata import cell_word, check_formulas, numeric, read_strata
from smokedyn.io.config.validation import (
    can_write_out,
    check_name,
    check_sign,
    formula,
    formulas,
    is_known,
    validated,
)
from smokedyn.io.config.values import Filler, at_start
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.counters import counters
from smokedyn.model.infected import forgotten_classes
from smokedyn.model.labels import Label, Labels
from smokedyn.model.model import Flow, Model, write_out
from smokedyn.model.scenario import Values, value_fault
from smokedyn.model.strata.levels import base_of
from smokedyn.model.strata.shapes import with_shapes

_SECTIONS = ("compartments", "parameters", "definitions")
NO_R0 = "`reference` is for R0, and the model lists no `infected`. Add them, or remove it."


@dataclass(frozen=True)
class LoadedModel:
    model: Model
    labels: Labels
    values: Values


def read_model(source: Source, stem: str, folder: Path) -> LoadedModel | None:
    """None if the file has errors, which are in `source.problems`. Tables lie in `folder`."""
    declared = _declared(source)
    if declared is None or not (keys := validated(schema.ModelFile, source.data, source)):
        return None
    compartments, parameters, definitions = declared
    strata, by = read_strata(source, keys, [*compartments, *parameters, *definitions])
    if not source.intact(("strata",)):
        return None
    known = dict.fromkeys([*compartments, *parameters, *definitions, *numeric(strata), "t"])

    valued: dict[str, schema.Valued] = {**keys.compartments, **keys.parameters}

    def read(section: str, owners: list[str], what: str) -> dict[str, Expr]:
        entries = getattr(keys, section)
        return formulas(source, (section,), entries, owners, what, known, bool(strata), True)

    model = Model(
        roles={key: entry.role for key, entry in keys.compartments.items()},
        parameters=tuple(parameters),
        signed=tuple(key for key, entry in valued.items() if entry.signed),
        definitions={
            key: formula(
                source, ("definitions", key), entry.formula, known, bool(strata), has_lags=True
            )
            for key, entry in keys.definitions.items()
        },
        flows=(),
        equations=read("equations", compartments, "compartment"),
        infected=_infected(source, keys.infected, compartments),
        new_infections=None
        if keys.new_infections is None
        else read("new_infections", keys.infected, "infected compartment"),
        strata=strata,
        by={key: shape for key, shape in by.items() if shape},
    )
    flows = (
        read_flows(source, i, entry, model, compartments, known)
        for i, entry in enumerate(keys.flows)
    )
    filler = Filler(source, folder, model, Values({}, {}), compartments)
    for key, parameter in keys.parameters.items():
        filler.parameter(("parameters", key), key, parameter)
    model = replace(filler.model, flows=tuple(flow for found in flows for flow in found))
    rates = [*(flow.rate for flow in model.flows), *model.equations.values()]
    rates += (model.new_infections or {}).values()
    is_finite = can_write_out(
        source, ("definitions",), model.definitions, rates, limits.SHARED_NODES
    )
    if not is_finite:
        filler.model = replace(filler.model, definitions={})
    for key, compartment in keys.compartments.items():
        filler.initial(("compartments", key), key, compartment)
    values = filler.values
    if keys.reference is not None:
        values = replace(values, reference=filler.state(("reference",), keys.reference, parameters))
    labels = _labels(source, keys, stem)
    _check_coverage(source, model)
    if source.intact(("compartments",)) and source.intact(("parameters",)):
        values = at_start(source, None, model, values, None)
    if source.intact(("compartments",)) and source.intact(("parameters",)):
        check_initial(source, ("compartments",), model, values)
        check_reference(source, ("reference",), model, values)
    if is_finite and source.intact(()):
        model = with_kind(source, keys, model, values)
    if is_finite and source.intact(()):
        model = with_shapes(model, model.by)
        check_formulas(source, model)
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
    owners: dict[str, Expr] = {}
    for key, expr in values.initial.items():
        owners[base_of(key)] = owners.get(base_of(key), ZERO) + expr
        if model.strata and not expr.names:
            check_sign(source, (*place, key), key, expr.evaluate({}), model.signed)
    if not can_write_out(source, place, owners) or model.strata:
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
        if value and base_of(key) in model.infected:
            source.refuse(
                (*place, key), f"{key} is infected, so its reference value is 0. Remove it."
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
        source.refuse(place, f"'{shorten(str(expr))}' has no finite value here. Correct it.")
        return Fraction(0)
    return value


def _check_structure(source: Source, model: Model, values: Values) -> None:
    if not model.dynamic:
        source.refuse(("compartments",), "every compartment is a counter. Give one another role.")
    needed = {word for key in model.roles for word in model.needed_by(key)}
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
        elif flow.new is not None and model.new_infections is not None:
            message = "`new` has no effect, since `new_infections` is given. Remove one of them."
            source.warnings.append(source.at(("flows", flow.entry, "new"), message))
    for key in sorted(counters(model) & {*model.population}) if model.tick else ():
        clocks = [model.strata[axis] for axis in model.by.get(key, ()) if model.strata[axis].every]
        if clocks and not any(key in clock.newborn for clock in clocks):
            message = (
                f"{key} looks like a running count, but it has no role, so the clock ages it as "
                "it does people. If it is a count, give it `role: counter`."
            )
            source.warnings.append(source.at(("compartments", key), message))
    if values.reference and not model.infected:
        source.warnings.append(source.at(("reference",), NO_R0))
    known = {key: value for key, value in values.parameters.items() if value}
    if not model.why_numerical and (forgotten := " and ".join(forgotten_classes(model, known))):
        source.refuse(
            ("infected",),
            "`infected` is not closed: with all of it at zero, people still return to it from "
            f"{forgotten}. Add {forgotten} to `infected`.",
        )


def with_kind(source: Source, keys: schema.ModelFile, model: Model, values: Values) -> Model:
    """In the model that it gives, a lag holds one compartment or parameter."""
    lagged = [(place, lag) for place, expr in _placed(model) for lag in lags_in([expr])]
    order = keys.order and formula(source, ("order",), keys.order, model.parameters)
    kinds: dict[str, Place | None] = {
        "`strata`": ("strata",) if model.strata and not lagged else None,
        "a clock": ("strata",) if model.tick and lagged else None,
        "`order`": ("order",) if order and order != ONE else None,
        "lag(...)": lagged[0][0] if lagged else None,
        "`noise`": ("noise",) if keys.noise else None,
    }
    used = [(text, place) for text, place in kinds.items() if place]
    if used[1:]:
        (first, _), (second, place) = used[:2]
        source.refuse(place, f"{second} does not combine with {first}. Keep one in a model.")
        source.damaged.add(place)
    elif (kinds["`order`"] or lagged) and model.size(*model.roles) > limits.CELLS_WITH_MEMORY:
        source.refuse(
            used[0][1],
            f"{used[0][0]} serves up to {limits.CELLS_WITH_MEMORY} compartments"
            f"{', each cell counting as one' if model.strata else ''}. Use fewer.",
        )
    elif keys.noise:
        return replace(model, noise=tuple(_noise(source, keys, model)))
    elif order and order != ONE:
        if order.names and order.op != "name":
            source.refuse(("order",), "the order is a number or a parameter. Write `order: q`.")
        else:
            model = replace(model, order=order)
    elif lagged:
        model = _with_lags(source, model, lagged)
    if used and source.intact(()) and (fault := value_fault(model, values)):
        source.refuse(used[0][1], fault)
    return model


def _placed(model: Model) -> Iterator[tuple[Place, Expr]]:
    yield from ((("flows", flow.entry), flow.rate) for flow in model.flows)
    for section in ("equations", "definitions", "new_infections"):
        yield from (((section, key), e) for key, e in (getattr(model, section) or {}).items())


def _noise(source: Source, keys: schema.ModelFile, model: Model) -> Iterator[dict[str, Expr]]:
    known = (*model.outputs, *model.parameters, "t")
    for index, entries in enumerate(keys.noise):
        if not entries:
            source.refuse(("noise", index), "this noise moves nothing. Write {S: sigma*S}.")
        yield formulas(source, ("noise", index), entries, model.roles, "compartment", known)


def _with_lags(source: Source, model: Model, lagged: list[tuple[Place, Expr]]) -> Model:
    if not can_write_out(source, ("definitions",), model.definitions):
        return model

    def unless_stratum(lag: Expr) -> Expr:
        return lag.args[0] if lag.args[0].name in model.strata else lag

    written, found = write_out(model.definitions), {}
    for place, lag in lagged:
        whole = lag.substitute(written)
        moving = whole.args[1].names - {*model.parameters}
        # Each level of nesting may double the terms of a delay.
        is_large = whole.size * 2 ** (nesting(whole) - 1) > limits.MODEL_NODES
        faults = {
            f"the delay holds {min(moving, default='')}. Give a number, or a formula of "
            "parameters.": moving,
            "too many lags stand inside one another. Add their delays instead.": is_large,
        }
        if fault := next((text for text, holds in faults.items() if holds), None):
            source.refuse(place, f"in {shorten(str(lag))}, {fault}")
            source.damaged.add(place)
        found[lag] = ONE if fault else with_lags_as(spread(whole), unless_stratum)
    return model.rewritten(lambda expr: with_lags_as(expr, found.__getitem__))


def read_flows(
    source: Source,
    index: int,
    entry: schema.FlowKeys,
    model: Model,
    compartments: list[str],
    known: Collection[str],
) -> list[Flow]:
    place, along = ("flows", index), entry.along
    texts = {"rate": entry.rate, "per_capita": entry.per_capita}
    rates = [
        formula(source, (*place, key), text, known, bool(model.strata), has_lags=True)
        for key, text in texts.items()
        if text is not None
    ]
    origins, targets = (
        [cell_word(source, (*place, key), model, w, compartments, "compartment") for w in words]
        for key, words in (("from", entry.source), ("to", entry.to))
    )
    if along:
        is_known(source, (*place, "along"), along, model.strata, "stratum")
    if not source.intact(place):
        return []
    starts, ends = ([model.cell(str(word)) for word in words] for words in (origins, targets))
    named = [*origins, *(() if along else targets)]
    faults = {
        "a flow needs exactly one of `rate` and `per_capita`. Give one.": len(rates) != 1,
        "the flow has no ends. Give it `from`, `to` or both.": not (starts or ends),
        "`per_capita` is multiplied by the source. Add `from`, or use `rate`.": (
            entry.per_capita is not None and not starts
        ),
        "a flow with a source has one `to`. Write a flow for each.": len(ends) > 1 and starts,
        "the flow names a compartment twice. Remove one.": len({*named}) < len(named),
        f"a flow along {along} needs `from`, and both its ends must be by {along}.": along
        and not (starts and all(along in model.by.get(key, ()) for key, _ in starts + ends)),
        f"`along` leads to the next level of {along}. Pick none in `to`, and not the last.": along
        and (
            any(along in cell for _, cell in ends)
            or any(cell.get(along) == len(model.strata[along].levels) - 1 for _, cell in starts)
        ),
    }
    if fault := next((text for text, holds in faults.items() if holds), None):
        source.refuse(place, fault)
        source.damaged.add(place)
        return []
    return [
        Flow(
            origin or None,
            target or None,
            rates[0] * name(origin) if entry.per_capita else rates[0],
            entry.new,
            along,
            leaves,
            enters,
            index,
        )
        for origin, leaves in starts or [("", {})]
        for target, enters in ends or [(origin if along else "", {})]
    ]

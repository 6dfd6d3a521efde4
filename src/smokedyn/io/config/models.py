"""A model file, checked and turned into a `Model` with its labels and values."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from smokedyn import limits
from smokedyn.errors import shorten
from smokedyn.expressions.lags import distribute_lags, lag_depth, lags_in, with_lags_as
from smokedyn.expressions.latex import is_safe_symbol, with_braces
from smokedyn.expressions.tree import ONE, Expr, name
from smokedyn.io.config import schema
from smokedyn.io.config.no_effect import warn_of_reference
from smokedyn.io.config.strata import (
    ageing_strata,
    cell_word,
    check_strata_match,
    numeric,
    read_strata,
)
from smokedyn.io.config.validation import (
    can_write_out,
    check_name,
    formula,
    formulas,
    is_known,
    validated,
)
from smokedyn.io.config.values import ValueReader, check_initial, check_reference, read_tables
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.counters import accumulating, counters
from smokedyn.model.infected import forgotten_classes
from smokedyn.model.labels import Label, Labels
from smokedyn.model.model import Flow, Model, write_out
from smokedyn.model.scenario import Values, value_fault
from smokedyn.model.strata.levels import Cell
from smokedyn.model.strata.shapes import with_shapes

_SECTIONS = ("compartments", "parameters", "definitions")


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

    def read(section: str, owners: list[str], what: str) -> dict[str, Expr]:
        entries = getattr(keys, section)
        return formulas(source, (section,), entries, owners, what, known, bool(strata), True)

    valued: dict[str, schema.Valued] = {**keys.compartments, **keys.parameters}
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
        new_infections=None,
        strata=strata,
        by={key: shape for key, shape in by.items() if shape},
    )
    if keys.new_infections is not None:
        new = read("new_infections", keys.infected, "infected compartment")
        model = replace(model, new_infections=new)
    reader = ValueReader(source, folder, model, Values({}, {}), compartments)
    for key, parameter in keys.parameters.items():
        reader.parameter(("parameters", key), key, parameter)
    flows: list[Flow] = []
    for index, entry in enumerate(keys.flows):
        flows += _read_flows(source, index, entry, model, compartments, known)
    model = replace(reader.model, flows=tuple(flows))
    rates = [*(flow.rate for flow in flows), *model.equations.values()]
    rates += (model.new_infections or {}).values()
    is_finite = can_write_out(
        source, ("definitions",), model.definitions, rates, limits.SHARED_NODES
    )
    if not is_finite:
        reader.model = replace(reader.model, definitions={})
    _check_coverage(source, model)
    values = _initial_values(keys, reader, model)
    labels = _labels(source, keys, stem)
    if is_finite and source.intact(()):
        model = _with_order_noise_or_lags(source, keys, model, values)
    if is_finite and source.intact(()):
        model = with_shapes(model, model.by)
        check_strata_match(source, model)
        _check_structure(source, model, values)
        _warn_of_aged_counters(source, model)
    return None if source.problems else LoadedModel(model, labels, values)


def _initial_values(keys: schema.ModelFile, reader: ValueReader, model: Model) -> Values:
    """The parameter values that the reader has, with the initial and the reference state."""
    source = reader.source
    for key, compartment in keys.compartments.items():
        reader.initial(("compartments", key), key, compartment)
    values = reader.values
    if keys.reference is not None:
        reference = reader.state(("reference",), keys.reference, model.parameters)
        values = replace(values, reference=reference)
    if source.intact(("compartments",)) and source.intact(("parameters",)):
        values = read_tables(source, None, model, values, None)
    if source.intact(("compartments",)) and source.intact(("parameters",)):
        check_initial(source, ("compartments",), model, values)
        check_reference(source, ("reference",), model, values)
    return values


def _declared(source: Source) -> list[list[str]] | None:
    """The names of each section, taken before wrong entries are dropped."""
    data = source.data if isinstance(source.data, dict) else {}
    sections = [list(data[s]) if isinstance(data.get(s), dict) else [] for s in _SECTIONS]
    bounds = (limits.COMPARTMENTS, limits.PARAMETERS, limits.PARAMETERS)
    seen: set[str] = set()
    for section, words, limit in zip(_SECTIONS, sections, bounds, strict=True):
        if len(words) > limit:
            source.refuse(
                (section,),
                f"{len(words)} {section} pass the limit of {limit}. Use fewer.",
                "over-limit",
            )
            return None
        for word in words:
            check_name(source, (section, word), word, seen)
            seen.add(word)
    if data.get("compartments") == {}:
        source.refuse(
            ("compartments",),
            "the model has no compartments. Declare at least one.",
            "missing-value",
        )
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
                    "bad-symbol",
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
                ("equations", key),
                f"{key} has an equation and is in a flow too. Keep only one.",
                "conflicting-keys",
            )
        elif key not in in_flows and key not in model.equations and source.intact(()):
            source.refuse(
                ("compartments", key),
                f"{key} is in none of the `flows` and `equations`. Add it to one "
                f"(the equation `{key}: 0` keeps it constant).",
                "missing-key",
            )


def _check_structure(source: Source, model: Model, values: Values) -> None:
    if not model.dynamic:
        source.refuse(
            ("compartments",), "every compartment is a counter. Give one another role.", "bad-role"
        )
    needed = {word for key in model.roles for word in model.needed_by(key)}
    for key, role in model.roles.items():
        if role == "counter" and (key in needed or key in model.infected):
            source.refuse(
                ("compartments", key),
                f"{key} is a counter, but it is infected or a rate depends on it. Change its role.",
                "bad-role",
            )
    for flow in model.flows:
        if flow.new and flow.target not in model.infected:
            source.refuse(
                ("flows",),
                f"the flow {flow.rate} is `new` but enters no infected compartment. Remove `new`.",
                "bad-flow",
            )
        elif flow.new is not None and model.new_infections is not None:
            message = "`new` has no effect, since `new_infections` is given. Remove one of them."
            source.warn(("flows", flow.entry, "new"), message, "no-effect")
    if values.reference:
        warn_of_reference(source, ("reference",), model)
    known = {key: value for key, value in values.parameters.items() if value}
    if not model.why_numerical and (forgotten := " and ".join(forgotten_classes(model, known))):
        source.refuse(
            ("infected",),
            "`infected` is not closed: with all of it at zero, people still return to it from "
            f"{forgotten}. Add {forgotten} to `infected`.",
            "infected-not-closed",
        )


def _warn_of_aged_counters(source: Source, model: Model) -> None:
    """What only ever grows may be a count, of which ageing would drop the last level."""
    if not (ageing := ageing_strata(model)):
        return
    births = [model.strata[axis].newborn for axis in ageing]
    parents = {key for born in births for expr in born.values() for key in model.needs(expr)}
    counts = counters(model)
    for key in sorted({*accumulating(model)} - {key for born in births for key in born}):
        own = [model.strata[axis] for axis in ageing if axis in model.by.get(key, ())]
        loses_some = key not in parents and not all(stratum.stays for stratum in own)
        has_role = ("compartments", key, "role") in source.lines
        if own and not has_role and (key in counts or loses_some):
            source.warn(
                ("compartments", key),
                f"{key} looks like a running count, but it has no role, so the clock ages it as "
                "it does people. If it is a count, give it `role: counter`; if it holds people, "
                "`role: population`.",
                "aged-counter",
            )


def _with_order_noise_or_lags(
    source: Source, keys: schema.ModelFile, model: Model, values: Values
) -> Model:
    """A model may have one of them. In the result, a lag holds one compartment or parameter."""
    lagged = [(place, lag) for place, expr in _formulas_by_place(model) for lag in lags_in([expr])]
    order = formula(source, ("order",), keys.order, model.parameters) if keys.order else ONE
    kinds: list[tuple[str, Place]] = []
    if model.strata and not lagged:
        kinds.append(("`strata`", ("strata",)))
    elif model.ageing_step:
        kinds.append(("a clock", ("strata",)))
    if order != ONE:
        kinds.append(("`order`", ("order",)))
    if lagged:
        kinds.append(("lag(...)", lagged[0][0]))
    if keys.noise:
        kinds.append(("`noise`", ("noise",)))
    if not kinds:
        return model
    kind, place = kinds[0]
    if len(kinds) > 1:
        other, where = kinds[1]
        message = f"{other} does not combine with {kind}. Keep one in a model."
        source.reject(where, message, "unsupported")
    elif keys.noise:
        return replace(model, noise=tuple(_noise(source, keys, model)))
    elif (lagged or order != ONE) and model.size(*model.roles) > limits.COLLOCATION_CELLS:
        message = f"{kind} serves up to {limits.COLLOCATION_CELLS} compartments"
        if model.strata:
            message += ", each cell counting as one"
        source.refuse(place, f"{message}. Use fewer.", "over-limit")
    elif lagged:
        model = _with_lags(source, model, lagged)
    elif order.names and order.op != "name":
        message = "the order is a number or a parameter. Write `order: q`."
        source.refuse(place, message, "wrong-type")
    elif order != ONE:
        model = replace(model, order=order)
    if source.intact(()) and (fault := value_fault(model, values)):
        source.refuse(place, fault, "out-of-range")
    return model


def _formulas_by_place(model: Model) -> Iterator[tuple[Place, Expr]]:
    yield from ((("flows", flow.entry), flow.rate) for flow in model.flows)
    for section in ("equations", "definitions", "new_infections"):
        yield from (((section, key), e) for key, e in (getattr(model, section) or {}).items())


def _noise(source: Source, keys: schema.ModelFile, model: Model) -> Iterator[dict[str, Expr]]:
    known = (*model.outputs, *model.parameters, "t")
    for index, entries in enumerate(keys.noise):
        if not entries:
            source.refuse(
                ("noise", index), "this noise moves nothing. Write {S: sigma*S}.", "missing-value"
            )
        yield formulas(source, ("noise", index), entries, model.roles, "compartment", known)


def _with_lags(source: Source, model: Model, lagged: list[tuple[Place, Expr]]) -> Model:
    if not can_write_out(source, ("definitions",), model.definitions):
        return model

    def unless_stratum(lag: Expr) -> Expr:
        return lag.args[0] if lag.args[0].name in model.strata else lag

    written = write_out(model.definitions)
    found = {}
    for place, lag in lagged:
        whole = lag.substitute(written)
        found[lag] = ONE
        if moving := whole.args[1].names - {*model.parameters}:
            fault = f"the delay holds {min(moving)}. Give a number, or a formula of parameters."
            source.reject(place, f"in {shorten(str(lag))}, {fault}", "bad-lag")
        # Each level of nesting may double the terms of a delay.
        elif whole.size * 2 ** (lag_depth(whole) - 1) > limits.MODEL_NODES:
            fault = "too many lags stand inside one another. Add their delays instead."
            source.reject(place, f"in {shorten(str(lag))}, {fault}", "over-limit")
        else:
            found[lag] = with_lags_as(distribute_lags(whole), unless_stratum)
    return model.rewritten(lambda expr: with_lags_as(expr, found.__getitem__))


def _read_flows(
    source: Source,
    index: int,
    entry: schema.FlowKeys,
    model: Model,
    compartments: list[str],
    known: Collection[str],
) -> list[Flow]:
    """An entry of `flows` stands for one flow out of each source, or into each target."""
    place = ("flows", index)
    along = entry.along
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
    if fault := _flow_fault(model, entry, starts, ends):
        source.reject(place, fault, "bad-flow")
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


def _flow_fault(
    model: Model,
    entry: schema.FlowKeys,
    starts: list[tuple[str, Cell]],
    ends: list[tuple[str, Cell]],
) -> str:
    along = entry.along
    if (entry.rate is None) == (entry.per_capita is None):
        return "a flow needs exactly one of `rate` and `per_capita`. Give one."
    if not (starts or ends):
        return "the flow has no ends. Give it `from`, `to` or both."
    if entry.per_capita is not None and not starts:
        return "`per_capita` is multiplied by the source. Add `from`, or use `rate`."
    if starts and len(ends) > 1:
        return "a flow with a source has one `to`. Write a flow for each."
    named = [model.cell_name(*end) for end in (starts if along else starts + ends)]
    if len({*named}) < len(named):
        return "the flow names a compartment twice. Remove one."
    if not along:
        return ""
    if not starts or any(along not in model.by.get(key, ()) for key, _ in starts + ends):
        return f"a flow along {along} needs `from`, and both its ends must be by {along}."
    last = len(model.strata[along].levels) - 1
    if any(along in cell for _, cell in ends) or any(c.get(along) == last for _, c in starts):
        return f"`along` leads to the next level of {along}. Pick none in `to`, and not the last."
    return ""

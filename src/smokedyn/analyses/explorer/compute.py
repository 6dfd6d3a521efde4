"""What the browser needs to run a scenario: its formulas as functions, and its stages."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smokedyn.analyses.explorer.spec import SCOPE
from smokedyn.case import Case
from smokedyn.errors import Undecided
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.javascript import javascript_function
from smokedyn.expressions.kinks import kinks, pieces
from smokedyn.expressions.tree import COMPARISONS, ZERO, Expr, name
from smokedyn.model.infected import vanishes
from smokedyn.model.model import Model, in_order
from smokedyn.model.scenario import Values
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.inputs import without_rounding
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction


@dataclass
class Program:
    """`data` names each function by its place among the `sources`."""

    model: Model
    values: Values
    sources: dict[str, int] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)

    def definitions_for(self, results: Iterable[Expr]) -> dict[str, Expr]:
        """Those that the formulas rest on, each after those that it uses."""
        model, order = self.model, self.model.remembered(_definitions_in_order)
        needed = {key for expr in results for key in expr.names}
        for key in (key for key in reversed(order) if key in needed):
            needed |= model.definitions[key].names
        return {key: model.definitions[key] for key in order if key in needed}

    def function(self, results: Iterable[Expr]) -> int:
        model, results = self.model, list(results)
        definitions = self.definitions_for(results)
        source = javascript_function(results, model.compartments, model.parameters, definitions)
        return self.sources.setdefault(source, len(self.sources))

    def update(self, names: Iterable[str], formulas: Mapping[str, Expr]) -> int:
        """Names without a formula keep their values."""
        return self.function(formulas.get(key, name(key)) for key in names)


def _definitions_in_order(model: Model) -> list[str]:
    return in_order(model.definitions)


def program(case: Case) -> Program:
    case = case.within(SCOPE)
    model, values, schedule = case.system.model, case.values, case.schedule
    found = Program(model, values)
    starts = [("", {}), *case.starts.items()]
    found.data = {
        "parameters": model.parameters,
        "outputs": model.outputs,
        "signed": model.signed,
        "values": [
            None if k in values.timed else float(values.parameters[k]) for k in model.parameters
        ],
        "start": float(schedule.start),
        "end": float(schedule.end),
        "points": schedule.points,
        "compartments": len(model.roles),
        "isForced": model.forced,
        **_switches(found),
        "rates": found.function(model.typed_rhs.values()),
        "observe": found.function(map(name, model.outputs)),
        "starts": [
            {
                "label": label,
                "typed": {key: str(expr) for key, expr in state.items()},
                "state": found.function(without_rounding(formulas[key]) for key in model.roles),
            }
            for label, state in starts
            for formulas in [values.started(state).initial_formulas]
        ],
        "stages": _stages(found, InitialValueProblem(model, values, schedule)),
        "r0": _r0(found, case),
    }
    return found


def _switches(found: Program) -> dict[str, Any]:
    """A step could leap over a pulse, or over a switch that turns on and off again.

    Switches of the time alone are sought beforehand, as the `clock`. The others need short steps.
    """
    model = found.model
    clock, needs_short_steps = [], False
    rates = model.typed_rhs.values()
    formulas = [*rates, *found.definitions_for(rates).values()]

    def flows_with_time(expr: Expr) -> bool:
        is_switch = expr.op in (*COMPARISONS, "floor")
        return not is_switch and (expr.name == "t" or any(map(flows_with_time, expr.args)))

    for kink in dict.fromkeys(kink for formula in formulas for kink in kinks(formula)):
        test = kink.args[0]
        gap = test if kink.op == "floor" else test.args[0] - test.args[1]
        if model.needs(gap) & model.roles.keys():
            needs_short_steps = True
        elif "t" in model.needs(gap) and (
            gap.names & model.definitions.keys() or "t" in derivative(gap, "t").names
        ):
            clock.append(kink)
    return {
        "hasShortSteps": needs_short_steps or any(map(flows_with_time, formulas)),
        "clock": found.function(pieces(clock)) if clock else None,
    }


def _stages(found: Program, experiment: InitialValueProblem) -> list[dict[str, Any]]:
    model, inputs = found.model, experiment.inputs
    stages = []
    for span in experiment.spans:
        stage: dict[str, Any] = {"begin": span.begin, "end": span.end}
        if span.has_new_values:
            row = inputs.parameters(NO_DRAWS, span.begin, {})
            stage["tabled"] = {
                model.parameters.index(key): row[key].item() for key in inputs.values.timed
            }
            stage["change"] = found.update(model.parameters, span.changed)
        stages.append(stage | {"sets": [found.update(model.roles, jump) for jump in span.events]})
    return stages


def _r0(found: Program, case: Case) -> dict[str, Any]:
    """The scenario's own R0, and how it follows the parameters, as far as that is known.

    The reference state was chosen at the scenario's values. Its formulas are trusted only while the
    `fixed` parameters stay, and the `signs` neither reach 0 nor leave it.
    """
    try:
        r0 = case.steady().r0
    except Undecided as reason:
        return {"reason": f"The scenario itself has no R0, because {reason}."}
    own = {"value": r0.value, "isThreshold": r0.is_threshold}
    if not (isinstance(r0, SymbolicReproduction) and r0.reference.formulas and r0.obeys_theory):
        return own | {"reason": "R0 has no formula here. Build the scenario below to get it."}
    model, formulas = r0.steady.model, r0.reference.formulas
    empty = {key: ZERO for key, expr in formulas.items() if expr == ZERO}
    rates = [model.rhs[key].substitute(empty) for key in formulas]
    present = [key for key in formulas if key not in empty]
    scales = all(
        vanishes(rate, present, {})
        and not any(derivative(rate, key).names & {*present} for key in present)
        for rate in rates
    )
    shaping = {key for rate in rates for key in rate.names}
    # A state that is no equilibrium gives way to one that appears. Only in linear rates none can.
    fixed = {*r0.openers, *(() if r0.at_equilibrium or scales else shaping)}
    fixed |= _choosing(r0, empty)
    terms = [term for rate in rates for term in rate.terms]
    return own | {
        "state": found.function(formulas.get(key, ZERO) for key in model.roles),
        "matrices": found.function(np.ravel([r0.generation.f, r0.generation.v])),
        "terms": found.function(terms),
        "termCounts": [len(rate.terms) for rate in rates],
        "needsNoRest": scales and r0.reference.kind == "given",
        "fixed": [i for i, key in enumerate(model.parameters) if key in fixed],
        "signs": [i for i, key in enumerate(model.parameters) if key in shaping],
    }


def _choosing(r0: SymbolicReproduction, empty: Collection[str]) -> set[str]:
    """The names that may make another smoking-free state the reference.

    There is no other if the rates without smoking are linear, or but for one logistic compartment.
    """
    model, absent = r0.steady.model, dict.fromkeys(r0.reference.absent, ZERO)
    rates = {key: model.rhs[key].substitute(absent) for key in model.dynamic if key not in absent}
    nonlinear = {
        (row, column): entry
        for row, rate in rates.items()
        for column in rate.names & rates.keys()
        if (entry := derivative(rate, column)).names & rates.keys()
    }
    for (row, column), entry in nonlinear.items():
        is_logistic = len(nonlinear) == 1 and row == column and vanishes(rates[row], [row], {})
        if not is_logistic or row in empty or derivative(entry, row).names & rates.keys():
            return {key for rate in rates.values() for key in rate.names}
    return set()

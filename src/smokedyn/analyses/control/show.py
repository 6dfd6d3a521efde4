"""An optimal control in words, and its necessary conditions."""

from collections.abc import Iterator

from smokedyn.analyses.control.result import Conditions, ControlReport
from smokedyn.expressions.latex import Notation, number_latex
from smokedyn.expressions.tree import ZERO
from smokedyn.model.dates import time_text
from smokedyn.report.blocks import Blocks, Equation, Listing, joined, shown
from smokedyn.report.view import View
from smokedyn.report.words import apart, marked, spoken

TITLE = "Optimal control"
CAPTIONS = {
    "controls": "The optimal controls between their bounds.",
    "controlled_states": "The compartments with and without control.",
}


_PLACES = {"lower": "its lower bound", "upper": "its upper bound", "between": "between its bounds"}


def _when(view: View, time: float) -> str:
    return time_text(time, float(view.scenario.schedule.end - view.scenario.schedule.start))


def findings(view: View) -> Iterator[str]:
    report = view.results.record(ControlReport, "control.json")
    digits = apart(report.cost or 0, report.cost_without or 0)
    cost, without = (spoken(x, digits) for x in (report.cost, report.cost_without))
    costs = f"a cost of {cost}, against {without} without control"
    if not report.feasible:
        yield f"The control problem has no solution to show: {report.reason}."
    elif not report.converged:
        yield (
            f"The optimal control did not converge: {report.reason}. The last attempt, "
            f"which is not known to be optimal, has {costs}."
        )
    else:
        yield (
            f"The optimal control has {costs}. The solve converged, with an optimality "
            f"residual of {spoken(report.residual, 2)}."
        )
        for key, switches in report.switches.items():
            if 0 < len(switches) < 5:
                moves = [f"to {_PLACES[s.after]} at {view.when(s.time)}" for s in switches]
                yield f"{marked(key)} goes from {_PLACES[switches[0].before]} {joined(moves)}."
    yield from map(str, report.notes)


def blocks(view: View) -> Blocks:
    report = view.results.record(ControlReport, "control.json")
    derived, notation = report.conditions, view.notation
    own = {limit.multiplier: notation.symbol(limit.multiplier) for limit in derived.limits} | {
        name: rf"\lambda_{{{notation.symbol(key)}}}" for key, name in derived.adjoint_names.items()
    }
    notation = notation.with_own(own, [*view.model.outputs, *view.model.parameters, *report.bounds])
    yield from _problem(derived, notation)
    for key, rate in derived.adjoints.items():
        yield Equation(
            rf"\frac{{d{notation.symbol(derived.adjoint_names[key])}}}{{dt}}",
            notation.summands(rate),
        )
    yield "At each time, the controls minimise the Hamiltonian between their bounds."
    for key, bounds in report.bounds.items():
        yield from _rule(derived, notation, key, *map(number_latex, bounds))
    rows = [[report.cost, report.cost_without, report.converged, report.residual, report.steps]]
    yield Listing(
        "The solve",
        ["Cost", "Without control", "Converged", "Residual", "Steps"],
        rows,
        note=f"The residual is the {report.residual_kind}.",
        files=("control.json", "control.csv", "control_without.csv"),
    )
    if switches := [
        [view.symbol(key), _when(view, switch.time), switch.before, switch.after]
        for key, own in report.switches.items()
        for switch in own
    ]:
        yield Listing("Switching times", ["Control", "Time", "From", "To"], switches)
    if report.limits:
        yield Listing(
            "Constraints",
            ["Limit", "Reached", "Price"],
            [[held.limit, held.binds, shown(held.price, 4)] for held in report.limits],
            note="The price is the rate at which the cost falls as the limit is eased.",
        )


def _problem(derived: Conditions, notation: Notation) -> Blocks:
    has_terminal = derived.terminal != ZERO
    ending = " and the cost at the end time" if has_terminal else ""
    yield f"The controls minimise the integral of the running cost L{ending}. The Hamiltonian is"
    yield Equation(r"\mathcal{H}", notation.summands(derived.hamiltonian))
    yield Equation("L", notation.summands(derived.cost))
    if derived.limits:
        yield "Each multiplier is never negative, and is zero unless its limit is reached:"
    for limit in derived.limits:
        used, allowed = notation.formula(limit.used), notation.formula(limit.allowed)
        used = rf"\int \left({used}\right) dt" if limit.is_budget else used
        yield Equation(f"{notation.symbol(limit.multiplier)}:\\quad {used}", [allowed], r"\le")
    if any(not limit.is_budget for limit in derived.limits):
        yield "Where the state meets or leaves a constraint, the adjoints may jump."
    if has_terminal:
        yield "At the end time T, the adjoints are the slopes of the cost there:"
        yield Equation(r"\Phi", notation.summands(derived.terminal))
        for key, slope in derived.adjoints_at_end.items():
            symbol = notation.symbol(derived.adjoint_names[key])
            yield Equation(f"{symbol}(T)", notation.summands(slope))
    yield (
        "Before that, they obey"
        if has_terminal
        else "The adjoints are zero at the end time, and obey"
    )


def _rule(derived: Conditions, notation: Notation, key: str, low: str, high: str) -> Blocks:
    symbol, slope = notation.symbol(key), derived.gradient[key]
    if stationary := derived.stationary[key]:
        inner = rf"\max\left({low}, {notation.formula(stationary)}\right)"
        yield Equation(f"{{{symbol}}}^*", [rf"\min\left({high}, {inner}\right)"])
        return
    yield (
        f"{key} is at its lower bound where the slope below is positive, and at its upper bound "
        "where it is negative. Between them the slope is zero"
        + ("." if key in slope.names else ", which is a singular arc.")
    )
    yield Equation(
        rf"\frac{{\partial \mathcal{{H}}}}{{\partial {symbol}}}", notation.summands(slope)
    )

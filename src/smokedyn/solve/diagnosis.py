"""Why a run cannot go on from a state, in the model's own names."""

from collections.abc import Iterator

import numpy as np

from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import COMPARISONS, Expr
from smokedyn.model.arrays import Evaluation, Layout
from smokedyn.model.strata.levels import Cell, where
from smokedyn.model.strata.shapes import shape_of
from smokedyn.solve.stages import Stage


def _at(layout: Layout, time: float, state: Array, stage: Stage) -> Evaluation:
    known = layout.split(state.reshape(-1, 1), layout.states) | {"t": np.float64(time)}
    return Evaluation(layout, known | layout.split(stage.parameters, layout.parameters))


def _first(layout: Layout, holds: Array) -> Cell:
    return dict(zip(layout.axes, np.argwhere(np.atleast_1d(holds))[0].tolist(), strict=False))


def _place(layout: Layout, expr: Expr, cell: Cell) -> str:
    own = {axis: cell.get(axis, 0) for axis in shape_of(layout.model, expr)}
    return f" for {where(layout.model.strata, own)}" if own else ""


def _undefined(value: Evaluation) -> Iterator[tuple[Expr, Expr, Cell]]:
    """Each rate that has no value, its innermost part that has none, and the cell."""
    layout, model = value.layout, value.layout.model

    def culprit(expr: Expr, cell: Cell) -> tuple[Expr, Cell]:
        parts = [model.definitions[expr.name]] if expr.name in model.definitions else expr.args
        if expr.op == "ifelse":
            parts = [parts[1 if layout.take(value(parts[0]), cell).all() else 2]]
        for part in (part for part in parts if part.op != "level"):
            wrong = ~np.isfinite(value(part))
            if expr.op in ("sum", "mix", "pick") and wrong.any():
                return culprit(part, _first(layout, wrong))
            if layout.take(wrong, cell).any():
                return culprit(part, cell)
        return expr, cell

    rates = [(flow.rate, flow.leaves) for flow in model.flows]
    for rate, cell in (*rates, *((t, {}) for e in model.equations.values() for t in e.terms)):
        if (wrong := ~np.isfinite(layout.take(value(rate), cell))).any():
            yield rate, *culprit(rate, _first(layout, wrong) | cell)


def _cause(value: Evaluation, rate: Expr, part: Expr, cell: Cell) -> str:
    start = f"the rate {shorten(str(rate), 120)} has no value there"
    place = _place(value.layout, part, cell)
    inner = shorten(str(part.args[0]))
    size = value.layout.take(value(part.args[0]), cell).item()
    if part.op == "/":
        return (
            f"{start}{place}, since its denominator {shorten(str(part.args[1]), 120)} is 0. Keep "
            "that above zero, by the initial values or a tiny constant."
        )
    if part.op == "hazard":
        return (
            f"the probability {inner} is {size:.6g}{place}, and hazard needs one below 1. Correct "
            f"it, check `scale`, or write hazard(min({inner}, 0.999))."
        )
    return (
        f"{start}{place}, since {shorten(str(part), 120)} is undefined where {inner} is "
        f"{size:.3g}. Check the initial values and the signs, or bound it with max(...)."
    )


@np.errstate(all="ignore")
def why_undefined(layout: Layout, time: float, state: Array, stage: Stage) -> str:
    """A cause and a remedy; empty if every rate has a value."""
    value = _at(layout, time, state, stage)
    return next((_cause(value, *found) for found in _undefined(value) if found[1].args), "")


@np.errstate(all="ignore")
def require_sound_parameters(layout: Layout, state: Array, stage: Stage) -> None:
    """Whatever the state will be: no negative parameter, and no probability of 1 in `hazard`."""
    model, time = layout.model, float(stage.grid[0])
    value = _at(layout, time, state, stage)
    if model.strata and not stage.parameters.min(initial=0) >= 0:
        for key in model.parameters:
            wrong = ~np.isfinite(value.known[key])
            if key not in model.signed:
                wrong |= value.known[key] < 0
            if wrong.any():
                raise SmokedynError(
                    f"at t = {time:g}, {model.cell_name(key, _first(layout, wrong))} is negative "
                    "or undefined. Correct the change that sets it, or declare it with "
                    "`signed: true`.",
                    "parameter-invalid",
                )
    if "hazard" in model.operations:
        for rate, part, cell in _undefined(value):
            if part.op == "hazard" and not model.needs(part) & model.roles.keys():
                cause = _cause(value, rate, part, cell)
                raise SmokedynError(f"at t = {time:g}, {cause}", "hazard-undefined")


@np.errstate(all="ignore")
def why_stuck(layout: Layout, time: float, state: Array, stage: Stage) -> str:
    """If the state is at a switch to which the rates lead from both sides."""
    model, here = layout.model, _at(layout, time, state, stage)
    formulas = (*model.typed_rhs.values(), *model.definitions.values())
    nodes = (n for expr in formulas for n in expr.walk() if n.op in (*COMPARISONS, "floor"))
    for switch in (n for n in dict.fromkeys(nodes) if model.needs(n) & model.roles.keys()):
        is_floor = switch.op == "floor"
        gap = switch.args[0] if is_floor else switch.args[0] - switch.args[1]
        edge = np.round(here(gap)) if is_floor else 0.0
        rates = np.zeros((2, len(state), 1))
        for side, forced in zip(
            rates, (edge - 1, edge) if is_floor else (np.True_, np.False_), strict=True
        ):
            value = _at(layout, time, state, stage)
            value.shared[str(switch)] = forced
            value.rates(layout.split(side, layout.states))
        step = 1e-7 * min((np.abs(state).max() or 1) / np.abs(rates).max(), np.ptp(stage.grid))
        below, above = (
            _at(layout, time + step, state + step * side[:, 0], stage)(gap) - here(gap)
            for side in rates
        )
        sticks = (below > 0) & (above < 0) & (np.abs(here(gap) - edge) < 1e3 * (below - above))
        if sticks.any():
            smooth = (
                "leave out floor"
                if is_floor
                else "replace the choice of a or b by "
                f"b + (a - b)*(1 - tanh(({shorten(str(gap))})/w))/2, with a small width w"
            )
            return (
                f"the state sticks at the switch {shorten(str(switch), 120)}"
                f"{_place(layout, switch, _first(layout, sticks))}, since the rates on both sides "
                f"lead back to it. Make the switch smooth: {smooth}."
            )
    return ""

"""Which cells a formula has, and which cells a flow joins."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten
from smokedyn.expressions.tree import Expr
from smokedyn.model.model import Flow, Model, in_order
from smokedyn.model.strata.levels import (
    PRIME,
    Cell,
    Shape,
    count,
    described,
    find_cell,
    ordered,
)

KEPT = "by="  # sum(x, by = sex) keeps that stratum
_ADDITIVE = ("+", "neg", "pick", "ifelse", "min", "max", "lag")


def picked(model: Model, pick: Expr) -> Cell:
    owner, *levels = pick.args
    shape = shape_of(model, owner)
    return find_cell(model.strata, str(owner), shape, [level.name for level in levels])


@dataclass(frozen=True)
class Summed:
    """A sum adds the cells of its `shape` that lie in `cell` and meet the `conditions`."""

    shape: Shape
    kept: Shape
    cell: Cell
    conditions: tuple[Expr, ...]


def summed(model: Model, total: Expr) -> Summed:
    term, *rest = total.args
    shape, shown = shape_of(model, term), shorten(str(term))
    levels = [arg.name for arg in rest if arg.op == "level"]
    kept = [text.removeprefix(KEPT) for text in levels if text.startswith(KEPT)]
    conditions = tuple(arg for arg in rest if arg.op != "level")
    for axis in (*kept, *(axis for arg in conditions for axis in shape_of(model, arg))):
        if axis not in shape:
            raise SmokedynError(
                f"{shown} is not by {axis}, so its sum cannot go by that.", "strata-mismatch"
            )
    chosen = [text for text in levels if not text.startswith(KEPT)]
    cell = find_cell(model.strata, shown, shape, chosen)
    return Summed(shape, tuple(a for a in shape if a in kept and a not in cell), cell, conditions)


def partner(model: Model, mix: Expr) -> str:
    """The stratum that `mix` adds over."""
    matrix, term = (shape_of(model, arg) for arg in mix.args)
    axes = [axis.removesuffix(PRIME) for axis in matrix if axis.endswith(PRIME)]
    if len(axes) != 1 or any(axis.endswith(PRIME) for axis in term):
        raise SmokedynError(
            f"{shorten(str(mix))} needs a contact matrix first, and none second. Give that "
            "parameter one stratum twice: `by: [group, group]`.",
            "strata-mismatch",
        )
    return axes[0]


def shape_of(model: Model, expr: Expr) -> Shape:
    """Raises SmokedynError if the formula picks, sums or mixes what is not there."""
    if not model.strata:
        return ()
    if expr.op == "name":
        return (expr.name,) if expr.name in model.strata else model.by.get(expr.name, ())
    if expr.op == "sum":
        return summed(model, expr).kept
    axes = {axis for arg in expr.args for axis in shape_of(model, arg)}
    if expr.op == "pick":
        axes -= picked(model, expr).keys()
    elif expr.op == "mix":
        axes = axes - {partner(model, expr) + PRIME} | {partner(model, expr)}
    return ordered(model.strata, axes)


def with_shapes(model: Model, by: dict[str, Shape]) -> Model:
    """`by` has the strata of compartments and parameters; those of definitions follow."""
    model = replace(model, by={k: v for k, v in by.items() if v and k not in model.definitions})
    for key in in_order(model.definitions):
        try:
            shape = shape_of(model, model.definitions[key])
        except SmokedynError:
            continue  # `check_cells` tells it, with its line
        model.by.update({key: shape} if shape else {})
    return model


def _counted(model: Model, expr: Expr) -> set[str]:
    """If the formula is a weighted count of people: "" and their strata. Else nothing."""
    if not model.strata:
        return set()
    if expr.name in model.definitions:
        return _counted(model, model.definitions[expr.name])
    if model.roles.get(expr.name) == "population":
        return {"", *model.by.get(expr.name, ())}
    moving = _moving(model, expr)
    if expr.op in _ADDITIVE:
        parts = [_counted(model, arg) for arg in moving]
        return set().union(*parts) if all(parts) else set()
    factors = {"*": moving, "/": expr.args[:1]}.get(expr.op, ())
    people = [part for factor in factors if (part := _counted(model, factor))]
    if len(moving) > 1:  # only people in cells may be weighted by what moves too, as by 1/N
        people = [part for part in people if part != {""}]
    return people[0] if len(people) == 1 else set()


def _moving(model: Model, expr: Expr) -> list[Expr]:
    values = expr.args[:1] if expr.op == "sum" else expr.args[expr.op == "ifelse" :]
    return [arg for arg in values if model.needs(arg) & model.roles.keys()]


def _totals(model: Model, expr: Expr) -> list[Expr]:
    """The sums of people, of which the formula adds multiples."""
    if expr.name in model.definitions:
        return _totals(model, model.definitions[expr.name])
    moving = _moving(model, expr)
    if expr.op == "sum":
        return [expr] if _counted(model, expr.args[0]) else []
    is_multiple = len(moving) == 1 and (
        expr.op == "*" or (expr.op == "/" and moving[0] is expr.args[0])
    )
    parts = moving if expr.op in _ADDITIVE or is_multiple else []
    return [total for part in parts for total in _totals(model, part)]


def read_along(model: Model, expr: Expr) -> set[str]:
    """The strata in which the formula reads the state of its own cell."""
    if expr.name in model.definitions:
        return read_along(model, model.definitions[expr.name])
    moving = (arg for arg in expr.args if model.needs(arg) & model.roles.keys())
    axes = {*shape_of(model, expr)}
    if expr.name in model.roles:
        return axes
    return axes & {axis for arg in moving for axis in read_along(model, arg)}


def _refuse_repeats(model: Model, term: Expr, axes: Collection[str]) -> None:
    has = {*(counted := _counted(model, term)), *shape_of(model, term)}
    lacking = [axis for axis in model.strata if axis in axes and axis not in has]
    if lacking and counted:
        axis = lacking[0]
        raise SmokedynError(
            f"{shorten(str(term))} is not by {axis}, so its people would count once for each "
            f"level of {axis}. Take a sum(...) of each term alone, or pick one level, as in "
            f"[{axis}={model.strata[axis].levels[0]}].",
            "strata-mismatch",
        )


def _refuse_summed_totals(model: Model, outer: Expr) -> None:
    """For sum(never + sum(former))."""
    term, over = outer.args[0], summed(model, outer)
    while term.name in model.definitions:
        term = model.definitions[term.name]
    parts = term.args if term.op == "+" else ()
    axes = {axis for part in parts for axis in _counted(model, part)} & {*over.shape}
    for part in (part for part in parts if _totals(model, part)):
        if lacking := sorted(axes - {*over.kept, *over.cell, *shape_of(model, part)}):
            raise SmokedynError(
                f"{shorten(str(part))} is not by {lacking[0]}, so the outer sum would count its "
                f"people once for each level. Add `by = {lacking[0]}`, or take it out of that sum.",
                "strata-mismatch",
            )


def check_cells(model: Model, expr: Expr, fixed: Collection[str] = ()) -> Shape:
    """Also refuses a sum in which some people would be counted many times."""
    for node in expr.walk():
        if count(model.strata, shape_of(model, node)) > limits.FORMULA_CELLS:
            raise SmokedynError(
                f"{shorten(str(node))} passes the limit of {limits.FORMULA_CELLS} cells. Use "
                "fewer levels.",
                "over-limit",
            )
        if node.op == "+":
            axes = {axis for term in node.args for axis in _counted(model, term)} - {*fixed}
            for term in node.args:
                _refuse_repeats(model, term, axes & {*shape_of(model, node)})
        if node.op == "sum":
            _refuse_summed_totals(model, node)
    return shape_of(model, expr)


def check_within(
    model: Model, expr: Expr, word: str, fixed: Collection[str] = (), is_people: bool = False
) -> None:
    """For a formula that gives `word` its value, or its derivative."""
    owner, cell = model.cell(word)
    shape, fixed = model.by.get(owner, ()), {*cell, *fixed}
    if extra := [axis for axis in check_cells(model, expr, fixed) if axis not in shape]:
        raise SmokedynError(
            f"{shorten(str(expr))} is by {described(extra)}, and {owner} is not. Take its "
            "sum(...), or pick a level.",
            "strata-mismatch",
        )
    if is_people:
        _refuse_repeats(model, expr, {*shape} - fixed)


@dataclass(frozen=True)
class Route:
    """A flow has a rate in each cell of `over`, with the levels `leaves` fixed.

    It arrives in the same cell, but for the levels `enters` and one step `along`.
    """

    over: Shape
    leaves: Cell
    enters: Cell
    along: str = ""


def route(model: Model, flow: Flow) -> Route:
    own = {*shape_of(model, flow.rate), *model.by.get(flow.source or "", ())}
    arrival = model.by.get(flow.target or "", ())
    if not flow.source:
        # People who are counted enter the first level of a stratum that they lack.
        own |= {*arrival} & (_counted(model, flow.rate) or {*arrival}) - flow.enters.keys()
    over = ordered(model.strata, own - flow.leaves.keys())
    enters = {
        axis: flow.enters.get(axis, flow.leaves.get(axis, 0) + (axis == flow.along))
        for axis in arrival
        if axis in flow.enters or axis not in over
    }
    return Route(over, flow.leaves, enters, flow.along if flow.along in over else "")


def sums_and_routes(model: Model) -> list[object]:
    """What must not change when a scenario gives a parameter further strata."""
    formulas = [*model.definitions.values(), *model.typed_rhs.values()]
    formulas += [expr for stratum in model.strata.values() for expr in stratum.newborn.values()]
    sums = (node for expr in formulas for node in expr.walk() if node.op == "sum")
    return [*(summed(model, node) for node in sums), *(route(model, f) for f in model.flows)]

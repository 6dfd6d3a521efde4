"""Numbers of people that lack a stratum, so that each of its levels gets them in full."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from smokedyn.config.records import Model
from smokedyn.config.strata.shapes import route, shape_of
from smokedyn.config.yaml_file import Place
from smokedyn.errors import shorten
from smokedyn.expressions.tree import ZERO, Expr


@dataclass(frozen=True)
class Copy:
    term: Expr
    stratum: str

    def __str__(self) -> str:
        axis = self.stratum
        return (
            f"{shorten(str(self.term))} is not by {axis}, so each level of {axis} gets all of it. "
            f"If it is a total, multiply it by shares by {axis}, or keep `by = {axis}` in its sum. "
            f"If it is meant for each level, give its parameter `by: {axis}`."
        )


def _terms(model: Model, expr: Expr) -> Iterator[Expr]:
    inner = model.definitions.get(expr.name, expr)
    if inner.op in ("+", "neg"):
        yield from (term for arg in inner.args for term in _terms(model, arg))
    elif inner != ZERO:
        yield expr


def _copies(model: Model, expr: Expr, axes: Collection[str]) -> list[Copy]:
    split = [axis for axis in axes if len(model.strata[axis].levels) > 1]
    terms = _terms(model, expr) if split else ()
    return [Copy(term, a) for term in terms for a in split if a not in shape_of(model, term)]


def _open_strata(model: Model, word: str, fixed: Collection[str] = ()) -> list[str]:
    """Those in which `word` picks no level. An auxiliary holds no people, so it has none."""
    owner, cell = model.cell(word)
    if model.roles[owner] == "auxiliary":
        return []
    return [axis for axis in model.by.get(owner, ()) if axis not in (*cell, *fixed)]


def copies_in_state(model: Model, word: str, expr: Expr) -> list[Copy]:
    """For an initial value or a `set`. A plain number is understood to stand for each cell."""
    return [copy for copy in _copies(model, expr, _open_strata(model, word)) if copy.term.names]


def copies_in_rates(model: Model) -> Iterator[tuple[Place, list[Copy]]]:
    """For each equation, birth and flow, with its place in the model file."""
    clocks = [word for word, stratum in model.strata.items() if stratum.every]
    for key, expr in model.equations.items():
        yield ("equations", key), _copies(model, expr, _open_strata(model, key))
    for word in clocks:
        for key, expr in model.strata[word].newborn.items():
            axes = _open_strata(model, key, clocks)
            yield ("strata", word, "newborn", key), _copies(model, expr, axes)
    for flow in model.flows:
        ends = {a for end in (flow.source, flow.target) if end for a in _open_strata(model, end)}
        axes = [axis for axis in route(model, flow).over if axis in ends]
        yield ("flows", flow.entry), _copies(model, flow.rate, axes)

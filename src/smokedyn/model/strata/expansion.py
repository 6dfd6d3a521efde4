"""A stratified model with few cells, written out as a plain one.

Each cell becomes a name of its own, such as S[young]. A compartment's name stays, for its total.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from smokedyn import limits
from smokedyn.expressions.tree import ZERO, Expr, add, build, name, number
from smokedyn.model.model import Flow, Model
from smokedyn.model.new_infections import is_new_infection, new_infection_model
from smokedyn.model.scenario import Draws, TableCell, Values
from smokedyn.model.schedule import Schedule
from smokedyn.model.strata import levels, shapes
from smokedyn.model.strata.levels import PRIME, Cell, narrowness


def can_expand(model: Model) -> bool:
    cells = model.size(*model.roles)
    return bool(model.strata) and not model.ageing_step and cells <= limits.WRITTEN_OUT_CELLS


class Expansion:
    """The cells that one of the `varying` parameters covers stay one parameter, of that name."""

    def __init__(self, stratified: Model, varying: Collection[str] = ()) -> None:
        self.stratified = stratified
        self._joined = {
            cell: word for word in sorted(varying, key=narrowness) for cell in self.cells(word)
        }

    def cells(self, word: str) -> dict[str, Cell]:
        """Those that a name, or a slice such as S[young], covers."""
        model = self.stratified
        owner, picked = model.cell(word)
        shape = model.by.get(owner, ())
        found = (c for c in levels.cells(model.strata, shape) if picked.items() <= c.items())
        return {model.cell_name(owner, cell): cell for cell in found}

    def _names(self, words: Collection[str]) -> tuple[str, ...]:
        cells = (cell for word in words for cell in self.cells(word))
        return tuple(dict.fromkeys(self._joined.get(cell, cell) for cell in cells))

    def formula(self, expr: Expr, cell: Cell | None = None) -> Expr:
        """Its value in a cell. Where no level is picked, a compartment stands for its total.

        Any other name that needs a level stays as it is, for the caller to refuse.
        """
        model, cell = self.stratified, cell or {}
        if expr.op == "name":
            return self._named(expr.name, cell)
        if expr.op == "pick":
            return self.formula(expr.args[0], cell | shapes.picked(model, expr))
        if expr.op == "sum":
            return add(self._summands(expr, cell))
        if expr.op == "mix":
            (matrix, term), axis = expr.args, shapes.partner(model, expr)
            return add(
                self.formula(matrix, cell | {axis + PRIME: i})
                * self.formula(term, cell | {axis: i})
                for i in range(len(model.strata[axis].levels))
            )
        args = [self.formula(arg, cell) for arg in expr.args]
        if expr.op == "ifelse":
            return _chosen(*args)
        return build(expr.op, args) if args else expr

    def _named(self, key: str, cell: Cell) -> Expr:
        model = self.stratified
        if key in model.strata and key in cell:
            return number(Fraction(model.strata[key].levels[cell[key]]))
        word = model.cell_name(key, cell)
        if all(axis in cell for axis in model.by.get(key, ())):
            return name(self._joined.get(word, word))
        return add(map(name, self.cells(word))) if key in model.roles else name(key)

    def _summands(self, total: Expr, outer: Cell) -> Iterator[Expr]:
        over = shapes.summed(self.stratified, total)
        axes = tuple(axis for axis in over.shape if axis not in (*over.kept, *over.cell))
        for inner in levels.cells(self.stratified.strata, axes):
            cell = outer | inner | over.cell
            term = self.formula(total.args[0], cell)
            for condition in over.conditions:
                term = _chosen(self.formula(condition, cell), term, ZERO)
            yield term

    def entries(self, entries: Mapping[str, Expr]) -> dict[str, Expr]:
        """A formula for each cell that the entries cover. A later one goes over an earlier."""
        return {
            self._joined.get(key, key): self.formula(expr, cell)
            for word, expr in entries.items()
            for key, cell in self.cells(word).items()
        }

    def _flows(self, flow: Flow) -> Iterator[Flow]:
        model, route = self.stratified, shapes.route(self.stratified, flow)
        for place in levels.cells(model.strata, route.over):
            start = place | route.leaves
            end = start | route.enters
            if route.along:
                end[route.along] += 1
                if end[route.along] == len(model.strata[route.along].levels):
                    continue
            source = flow.source and model.cell_name(flow.source, start)
            target = flow.target and model.cell_name(flow.target, end)
            if source != target:
                new = is_new_infection(model, flow) if flow.target in model.infected else None
                yield Flow(source, target, self.formula(flow.rate, start), new, entry=flow.entry)

    @cached_property
    def model(self) -> Model:
        """New infections are marked as the stratified model counts them, so R0 is the same."""
        model = self.stratified
        totals = {key: self.formula(name(key)) for key in model.roles if key in model.by}
        counted = new_infection_model(model)[0].equations if model.infected else {}
        plain = Model(
            roles={cell: role for key, role in model.roles.items() for cell in self.cells(key)},
            parameters=self._names(model.parameters),
            signed=self._names(model.signed),
            definitions=totals | self.entries(model.definitions),
            flows=tuple(part for flow in model.flows for part in self._flows(flow)),
            equations=self.entries(model.equations),
            infected=self._names(model.infected),
            new_infections=self.entries(counted) or None,
        )
        return replace(plain, unmixed_groups=_unmixed_groups(plain))

    def values(self, values: Values, tabled: Mapping[str, list[float]]) -> Values:
        """`tabled` lists the cells of each table at the start."""
        model, found, tables = self.stratified, dict[str, Expr](), {}
        typed = {key: number(value) for key, value in values.parameters.items()} | values.initial
        for owner, table in values.tables.items():
            places = list(levels.cells(model.strata, table.by))
            for key, cell in self.cells(owner).items():
                index = places.index({axis: cell[axis] for axis in table.by})
                # People start in the first level of a stratum that their table lacks.
                is_empty = owner in model.roles and any(cell[a] for a in cell.keys() - {*table.by})
                found[key] = ZERO if is_empty else number(tabled[owner][index])
                if owner in values.timed:
                    tables[key] = replace(table, cell=TableCell(model.strata, index))
            typed.pop(owner, None)
        found = {self._joined.get(key, key): expr for key, expr in found.items()}
        found |= (given := self.entries(typed))
        return Values(
            parameters={key: found[key].evaluate({}) for key in self.model.parameters},
            initial={key: found.get(key, ZERO) for key in self.model.roles},
            reference=values.reference and self.entries(values.reference),
            fitted=self._names(values.fitted),
            tables={self._joined.get(k, k): t for k, t in tables.items() if k not in given},
            is_written_out=True,
        )

    def draws(self, draws: Draws) -> Draws:
        words = sorted(draws.columns, key=narrowness)
        return Draws({key: draws.columns[word] for word in words for key in self._names([word])})

    def schedule(self, schedule: Schedule) -> Schedule:
        changes = (
            replace(c, parameters=self.entries(c.parameters), jump=self.entries(c.jump))
            for c in schedule.changes
        )
        return replace(schedule, changes=tuple(changes))


def expansion_of(model: Model, varying: Collection[str] = ()) -> Expansion:
    """The config, the plan and a job all ask for the usual one, so the model keeps that."""
    return Expansion(model, varying) if varying else model.remembered(Expansion)


def _unmixed_groups(model: Model) -> int:
    """How many different parts of the state the cells with new infections depend on."""
    needs = {key: model.needs(rate) & model.roles.keys() for key, rate in model.typed_rhs.items()}
    entered = {flow.target for flow in model.flows if flow.new} | {*(model.new_infections or ())}
    groups = set()
    for key in (key for key in needs if key in entered):
        reach = {key}
        while more := set().union(*(needs[other] for other in reach)) - reach:
            reach |= more
        groups.add(frozenset(reach))
    return len(groups)


def _chosen(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """A condition on a numeric stratum is settled within each cell."""
    if condition.names:
        return Expr("ifelse", (condition, then, otherwise))
    return then if condition.evaluate({}) else otherwise

"""The frozen records that validated config becomes. Each job is given only those it needs."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, Protocol, TypeVar

from smokedyn import limits
from smokedyn.expressions.lags import lags_in, without_lags
from smokedyn.expressions.tree import ONE, Expr, add, name
from smokedyn.model.strata import levels
from smokedyn.model.strata.levels import Cell, Shape, Stratum, base_of

T = TypeVar("T")


def if_any(kind: type) -> Any:
    """A field that is stored only if it holds something."""
    return field(default_factory=kind, metadata={"if_any": True})


def in_order(formulas: Mapping[str, Expr]) -> list[str]:
    """Each after those that it uses."""
    graph = {key: sorted(expr.names & formulas.keys()) for key, expr in formulas.items()}
    return list(TopologicalSorter(graph).static_order())


def write_out(formulas: Mapping[str, Expr]) -> dict[str, Expr]:
    """Replace, in each formula, the names of the others by what they stand for."""
    done: dict[str, Expr] = {}
    for key in in_order(formulas):
        done[key] = formulas[key].substitute(done)
    return {key: done[key] for key in formulas}


class HasValues(Protocol):
    """What a model reads of a scenario's `Values`."""

    @property
    def by(self) -> dict[str, Shape]: ...

    @property
    def parameters(self) -> dict[str, Fraction]: ...


@dataclass(frozen=True)
class Flow:
    """It may pick levels where it `leaves` and `enters`. `entry` is its place in the file."""

    source: str | None
    target: str | None
    rate: Expr
    new: bool | None = None
    along: str = if_any(str)
    leaves: Cell = if_any(dict)
    enters: Cell = if_any(dict)
    entry: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Model:
    """A model's mathematics, without its values or its words."""

    roles: dict[str, str]
    parameters: tuple[str, ...]
    signed: tuple[str, ...]
    definitions: dict[str, Expr]
    flows: tuple[Flow, ...]
    equations: dict[str, Expr]
    infected: tuple[str, ...]
    new_infections: dict[str, Expr] | None
    # In a model of proportions, what each loses to the growth of the whole. It moves nobody.
    dilution: dict[str, Expr] | None = field(default=None, metadata={"beside": "dilution"})
    strata: dict[str, Stratum] = if_any(dict)
    by: dict[str, Shape] = if_any(dict)  # the strata of each name that has any
    prefers_algebra: bool = if_any(bool)  # so that it gets a far larger budget
    unmixed_groups: int = if_any(int)  # if it is written out; each doubles the equilibria
    order: Expr | None = field(default=None, metadata={"beside": "order"})  # Caputo's
    noise: tuple[dict[str, Expr], ...] = if_any(tuple)  # each Wiener process's coefficients

    def under(self, values: HasValues) -> "Model":
        """With the further strata that a scenario gives to parameters."""
        return replace(self, by=values.by) if values.by and values.by != self.by else self

    def remembered(self, find: Callable[["Model"], T]) -> T:
        """What `find` says of this model, worked out once."""
        known = vars(self).setdefault("_remembered", {})
        return known[find] if find in known else known.setdefault(find, find(self))

    def owner(self, word: str) -> str:
        """beta for beta[young], unless the model is written out and that is a name of its own."""
        if self.strata or "[" not in word:
            return base_of(word)
        return word if word in (*self.outputs, *self.parameters) else base_of(word)

    def cell(self, word: str) -> tuple[str, Cell]:
        """A name such as beta[young], as its owner and the levels that it picks."""
        if (owner := self.owner(word)) == word:
            return owner, {}
        shape = self.by.get(owner, ())
        return owner, levels.find_cell(self.strata, owner, shape, levels.levels_in(word))

    def cell_name(self, owner: str, cell: Cell) -> str:
        return levels.cell_name(self.strata, owner, self.by.get(owner, ()), cell)

    def overlap(self, first: str, second: str) -> bool:
        """Whether two such names have a cell in common."""
        if base_of(first) != base_of(second):
            return False
        a, b = self.cell(first)[1], self.cell(second)[1]
        return all(a[axis] == b[axis] for axis in a.keys() & b.keys())

    def cell_names(self, owner: str) -> list[str]:
        found = levels.cells(self.strata, self.by.get(owner, ()))
        return [self.cell_name(owner, cell) for cell in found]

    def size(self, *names: str) -> int:
        """How many cells they have."""
        return sum(levels.count(self.strata, self.by.get(key, ())) for key in names)

    @cached_property
    def ageing_step(self) -> Fraction | None:
        return next((stratum.every for stratum in self.strata.values() if stratum.every), None)

    def needs(self, expr: Expr) -> frozenset[str]:
        """The names that a formula rests on, through any definitions."""
        return frozenset().union(*(self._needs.get(key, (key,)) for key in expr.names))

    @cached_property
    def _needs(self) -> dict[str, frozenset[str]]:
        found: dict[str, frozenset[str]] = {}
        for key in in_order(self.definitions):
            found[key] = frozenset().union(
                *(found.get(k, (k,)) for k in self.definitions[key].names)
            )
        return found

    @cached_property
    def why_numerical(self) -> str:
        """Why no algebra is tried. If there is a reason, `rhs` and `derived` must not be used."""
        if self.strata:
            return "the model has strata"
        sizes: dict[str, int] = {}

        def size(expr: Expr) -> int:
            return sum(sizes.get(node.name, 1) for node in expr.walk())

        for key in in_order(self.definitions):
            sizes[key] = size(self.definitions[key])
        rates = self.typed_rhs.values()
        work = sum(size(rate) * len(self.needs(rate) & self.roles.keys()) for rate in rates)
        budget = limits.ALGEBRA * (20 if self.prefers_algebra else 1)
        written = sum(sizes.values()) + sum(map(size, rates)) // 2  # a flow stands in two rates
        is_large = work * len(self.roles) > budget or written > limits.MODEL_NODES
        is_large |= self.unmixed_groups > limits.UNMIXED_GROUPS
        return "the model is too large for algebra" if is_large else ""

    @cached_property
    def lags(self) -> tuple[Expr, ...]:
        return lags_in((*self.typed_rhs.values(), *self.definitions.values()))

    @cached_property
    def why_not_ordinary(self) -> str:
        """If the rates depend on the past, `rhs` and `derived` hold only at equilibrium."""
        if self.order:
            return "the model is of fractional order"
        return "the model has a delay" if self.lags else ""

    def why_not_ordinary_at(self, values: HasValues, varying: Collection[str] = ()) -> str:
        """There is none at the order 1, or if no delay of a compartment has any length."""
        delays = [without_lags(lag.args[1]) for lag in self.lags if lag.args[0].name in self.roles]
        gaps = [self.order - ONE] if self.order else delays
        try:
            is_felt = any(g.names & {*varying} or g.evaluate(values.parameters) for g in gaps)
        except (ArithmeticError, ValueError):
            is_felt = True
        return self.why_not_ordinary if is_felt else ""

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Model":
        def each(formulas: dict[str, Expr]) -> dict[str, Expr]:
            return {key: change(expr) for key, expr in formulas.items()}

        return replace(
            self,
            definitions=each(self.definitions),
            flows=tuple(replace(flow, rate=change(flow.rate)) for flow in self.flows),
            equations=each(self.equations),
            new_infections=self.new_infections and each(self.new_infections),
        )

    @cached_property
    def formulas(self) -> tuple[Expr, ...]:
        """All that a run evaluates as it goes."""
        born = (expr for stratum in self.strata.values() for expr in stratum.newborn.values())
        noise = (expr for process in self.noise for expr in process.values())
        order = [self.order] if self.order else []
        return (*self.typed_rhs.values(), *self.definitions.values(), *born, *noise, *order)

    @cached_property
    def undelayed(self) -> "Model":
        return self.rewritten(without_lags) if self.lags else self

    @cached_property
    def operations(self) -> frozenset[str]:
        """Those in the rates, and in the definitions that they use."""
        found, pending = {*()}, [*self.typed_rhs.values()]
        unseen = dict(self.definitions)
        while pending:
            found |= {node.op for node in pending[-1].walk()}
            pending += [unseen.pop(key) for key in pending.pop().names if key in unseen]
        return frozenset(found)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.roles)

    @cached_property
    def dynamic(self) -> tuple[str, ...]:
        """The compartments that take part in equilibria: all but counters, declared or not."""
        return tuple(key for key, role in self.roles.items() if role not in ("counter", "tally"))

    @cached_property
    def undeclared_counters(self) -> tuple[str, ...]:
        """Counters that were not declared as such. Only a derived system's model marks them."""
        return tuple(key for key, role in self.roles.items() if role == "tally")

    @cached_property
    def equilibrium_outputs(self) -> tuple[str, ...]:
        """What an equilibrium lists. An undeclared counter keeps its place, with no value."""
        return tuple(key for key in self.outputs if self.roles.get(key) != "counter")

    @cached_property
    def population(self) -> tuple[str, ...]:
        return tuple(key for key, role in self.roles.items() if role == "population")

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """A compartment stands for its total. A definition that keeps a stratum has none."""
        return (*self.roles, *(key for key in self.definitions if key not in self.by))

    @cached_property
    def typed_rhs(self) -> dict[str, Expr]:
        """Each compartment's derivative, with definitions left as names."""
        terms: dict[str | None, list[Expr]] = {key: [] for key in (None, *self.roles)}
        for flow in self.flows:
            terms[flow.target].append(flow.rate)
        for flow in self.flows:
            terms[flow.source].append(-flow.rate)
        return {key: self.equations.get(key) or add(terms[key]) for key in self.roles}

    @cached_property
    def derived(self) -> dict[str, Expr]:
        """The definitions, in compartments and parameters alone."""
        return write_out(self.undelayed.definitions)

    @cached_property
    def rhs(self) -> dict[str, Expr]:
        typed = self.undelayed.typed_rhs
        rates = {key: rate.substitute(self.derived) for key, rate in typed.items()}
        return rates | {key: rates[key] - loss for key, loss in (self.dilution or {}).items()}

    @cached_property
    def factors(self) -> tuple[Expr, ...]:
        """The factors of every product in the rates."""
        typed = (*self.typed_rhs.values(), *self.definitions.values())
        rates = typed if self.why_numerical else self.rhs.values()
        nodes = (node for rate in rates for node in rate.walk())
        return tuple(factor for node in nodes if node.op == "*" for factor in node.args)

    @cached_property
    def bounded_by_one(self) -> frozenset[str]:
        """Parameters that stand in a factor 1 - p, and so cannot pass 1."""
        return frozenset(key for key in self.parameters if ONE - name(key) in self.factors)

    @cached_property
    def forced(self) -> bool:
        """Whether any rate holds the time, even a counter's."""
        return any("t" in self.needed_by(key) for key in self.roles)

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in self.needed_by(key) for key in self.dynamic)

    def needed_by(self, key: str) -> frozenset[str]:
        """The names in a compartment's derivative."""
        return self.needs(self.typed_rhs[key]) if self.why_numerical else self.rhs[key].names

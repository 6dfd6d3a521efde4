"""The frozen records that validated config becomes. Each job is given only those it needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

from smokedyn.config.dates import Calendar
from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import ONE, Expr, add, name, number, rational


def write_out(formulas: Mapping[str, Expr]) -> dict[str, Expr]:
    """Replace, in each formula, the names of the others by what they stand for."""
    order = TopologicalSorter({k: v.names & formulas.keys() for k, v in formulas.items()})
    done: dict[str, Expr] = {}
    for key in order.static_order():
        done[key] = formulas[key].substitute(done)
    return {key: done[key] for key in formulas}


@dataclass(frozen=True)
class Flow:
    source: str | None
    target: str | None
    rate: Expr
    new: bool | None = None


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
    # In a model of shares, what each loses to the growth of the whole. It moves nobody.
    dilution: dict[str, Expr] | None = field(default=None, metadata={"beside": "dilution"})

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.roles)

    @cached_property
    def dynamic(self) -> tuple[str, ...]:
        """The compartments that take part in equilibria: all but counters and tallies."""
        return tuple(key for key, role in self.roles.items() if role not in ("counter", "tally"))

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """Counters that were not declared as such. Only a derived system's model marks them."""
        return tuple(key for key, role in self.roles.items() if role == "tally")

    @cached_property
    def resting_outputs(self) -> tuple[str, ...]:
        """What a state at rest lists. A tally keeps its place there, with no value."""
        return tuple(key for key in self.outputs if self.roles.get(key) != "counter")

    @cached_property
    def population(self) -> tuple[str, ...]:
        return tuple(key for key, role in self.roles.items() if role == "population")

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return (*self.roles, *self.definitions)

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
        return write_out(self.definitions)

    @cached_property
    def rhs(self) -> dict[str, Expr]:
        rates = {key: rate.substitute(self.derived) for key, rate in self.typed_rhs.items()}
        return rates | {key: rates[key] - loss for key, loss in (self.dilution or {}).items()}

    @cached_property
    def factors(self) -> tuple[Expr, ...]:
        """The factors of every product in the rates."""
        nodes = (node for rate in self.rhs.values() for node in rate.walk())
        return tuple(factor for node in nodes if node.op == "*" for factor in node.args)

    @cached_property
    def shares(self) -> frozenset[str]:
        """Parameters that stand in a factor 1 - p, and so cannot pass 1."""
        return frozenset(key for key in self.parameters if ONE - name(key) in self.factors)

    @cached_property
    def forced(self) -> bool:
        """Whether any rate holds the time, even a counter's."""
        return any("t" in rate.names for rate in self.rhs.values())

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in self.rhs[key].names for key in self.dynamic)


@dataclass(frozen=True)
class Label:
    description: str = ""
    latex: str | None = None
    unit: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Labels:
    """A model's words: what only figures and documents need."""

    title: str
    description: str
    source: str
    time_unit: str
    unit: str
    names: dict[str, Label]

    @property
    def symbols(self) -> dict[str, str]:
        return {key: label.latex for key, label in self.names.items() if label.latex}


@dataclass(frozen=True)
class Values:
    """Parameter values and the initial state. Names in `fitted` await a fit's estimates."""

    parameters: dict[str, Fraction]
    initial: dict[str, Expr]
    reference: dict[str, Expr] | None = None
    fitted: tuple[str, ...] = ()

    def overridden(self, overrides: Mapping[str, Fraction | float]) -> "Values":
        """Set parameters and initial values by name."""
        exact = {key: rational(value) for key, value in overrides.items()}
        return replace(
            self,
            parameters={k: exact.get(k, v) for k, v in self.parameters.items()},
            initial={k: number(exact[k]) if k in exact else v for k, v in self.initial.items()},
        )

    def started(self, overrides: Mapping[str, Expr]) -> "Values":
        return replace(self, initial={**self.initial, **overrides})

    @cached_property
    def initial_formulas(self) -> dict[str, Expr]:
        """The initial state in parameters alone."""
        return write_out(self.initial)

    def initial_state(self) -> dict[str, Fraction]:
        state = {}
        for key, formula in self.initial_formulas.items():
            try:
                state[key] = formula.evaluate(self.parameters)
                float(state[key])
            except (ArithmeticError, ValueError):
                raise SmokedynError(
                    f"the initial value of {key}, {formula}, has no finite value here. "
                    "Change it or the parameters it uses."
                ) from None
        return state


@dataclass(frozen=True)
class Change:
    at: Fraction
    until: Fraction | None
    parameters: dict[str, Expr]


@dataclass(frozen=True)
class Schedule:
    start: Fraction = Fraction(0)
    end: Fraction = Fraction(100)
    points: int = 201
    changes: tuple[Change, ...] = ()
    calendar: Calendar = Calendar()

    def starts_with(self, other: "Schedule") -> bool:
        return (self.start, self.calendar.origin) == (other.start, other.calendar.origin)

    def stages(self) -> list[tuple[float, float, dict[str, Expr]]]:
        """Spans of constant parameters, each with its overrides. The later change wins.

        A change at the very end gives a last span of no length, so that the definitions
        written for that moment see it.
        """
        moments = {m for change in self.changes for m in (change.at, change.until) if m is not None}
        edges = [self.start, *sorted(m for m in moments if self.start < m <= self.end), self.end]
        stages = []
        for begin, end in zip(edges, edges[1:], strict=False):
            active: dict[str, Expr] = {}
            for change in sorted(self.changes, key=lambda change: change.at):
                if change.at <= begin and (change.until is None or begin < change.until):
                    active |= change.parameters
            stages.append((float(begin), float(end), active))
        return stages


@dataclass(frozen=True)
class Scenario:
    model: str
    description: str
    time_unit: str
    values: Values
    schedule: Schedule
    starts: dict[str, dict[str, Expr]]
    fitted_by: str | None = None
    options: dict[str, Any] = field(default_factory=dict)  # the analyses' keys, once checked

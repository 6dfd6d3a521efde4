"""Exact jumps, by Gillespie's direct method."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.model.model import Model
from smokedyn.solve.codegen.llvm import Value, Variable
from smokedyn.solve.initial_value_problem import InitialValueProblem
from smokedyn.solve.stochastic.jumps import Jump
from smokedyn.solve.stochastic.runs import COUNT, MARK, NEGATIVE, Frame

SIZE, _MOST, _ROUNDING, _CHANGES = range(4)  # in `given`
NEGLIGIBLE = 1e-6  # of a jump: a rate that is negative by less in the whole time is rounding
UNBOUNDED = -1.0  # the mark of a run in which the rates could not be bounded over time


def _running_sums(terms: list[Value]) -> list[Value]:
    """By halves, since a jump would wait for each addition of a chain."""
    if not (half := len(terms) // 2):
        return terms
    first = _running_sums(terms[:half])
    return [*first, *(first[-1] + later for later in _running_sums(terms[half:]))]


class Gillespie:
    """A run stops at a rate that is negative or undefined, and at a jump from an empty compartment.

    Its mark is then the number of that jump, from 1.
    """

    def __init__(self, model: Model, jumps: Sequence[Jump], accruing: Mapping[str, Expr]) -> None:
        self.model, self.jumps, self.accruing = model, jumps, accruing
        self.frame = frame = Frame(model, self._formulas())
        code, size = frame.code, frame.given[SIZE]
        code.leave(~(abs(frame.path[0]) < math.inf), 0.0)
        # After a `set`, people are made whole again: at random, so that no mean or total changes.
        people, carried = dict[str, Variable](), frame.uniform()
        for index, (key, role) in enumerate(model.roles.items()):
            count = frame.path[index] * size
            if role == "population" or (role != "counter" and any(j.change(key) for j in jumps)):
                whole = code.math("floor", count + carried)
                count, carried = whole, count + carried - whole
            people[key], frame.path[index] = Variable(code, count), count / size
        self._write_rows(people)
        frame.finish()

    def _formulas(self) -> list[Expr]:
        return [*(jump.rate for jump in self.jumps), *self.accruing.values()]

    def _values(self, people: Mapping[str, Variable], time: Value) -> list[Value]:
        size = self.frame.given[SIZE]
        return self.frame.values(time, [count() / size for count in people.values()])

    def _write_rows(self, people: Mapping[str, Variable]) -> None:
        frame, size = self.frame, self.frame.given[SIZE]
        with frame.code.loop(frame.times, 1) as row:
            self._write_row(people, frame.grid[row - 1], frame.grid[row])
            for index, variable in enumerate(people.values()):
                frame.path[row * frame.cells + index] = variable() / size

    def _write_row(self, people: Mapping[str, Variable], begin: Value, stop: Value) -> None:
        """Waiting times have no memory, so the wait that passes an output time is dropped."""
        frame, code, size = self.frame, self.frame.code, self.frame.given[SIZE]
        left = Variable(code, stop - begin)
        with code.repeat(lambda: left() > 0):
            exponential = -code.math("log", frame.uniform())  # first, since a call spills the rates
            values = self._values(people, frame.grid[0])
            *sums, total = self._sums(people, values)
            wait = exponential / abs(total * size)  # a total of -0 is no rate
            for key, rate in zip(self.accruing, values[len(self.jumps) :], strict=True):
                people[key].set(people[key]() + rate * size * code.smaller(wait, left()))
            left.set(left() - wait)
            with code.when(left() > 0):
                self._write_move(people, sums, frame.uniform() * total)

    def _counted(
        self, people: Mapping[str, Variable], values: list[Value], rates: list[Value]
    ) -> list[Value]:
        """The `rates`, but 0 for a jump whose value is 0/0 once nobody is left, as P*S/N is."""
        return [
            self.frame.code.choose(
                (value <= math.inf) | people[jump.source]().differs(0), rate, 0.0
            )
            if jump.source and "/" in self.model.operations
            else rate
            for jump, value, rate in zip(self.jumps, values, rates, strict=False)
        ]

    def _sums(self, people: Mapping[str, Variable], values: list[Value]) -> list[Value]:
        """The running sums of the jumps' rates. The run stops at one that is unsound."""
        frame, code = self.frame, self.frame.code
        rates, least = self._counted(people, values, values), frame.given[_ROUNDING]
        sums = _running_sums([code.larger(rate, 0.0) for rate in rates])
        with code.when((reduce(code.smaller, rates) < least) | ~(sums[-1] < math.inf)):
            for number, rate in enumerate(rates, 1):
                is_sound = (rate >= least) & (rate < math.inf)
                frame.own[MARK] = code.choose(is_sound, frame.own[MARK], number)
            code.leave(frame.own[MARK] > 0, 0.0)
        return sums

    def _write_move(self, people: Mapping[str, Variable], sums: list[Value], level: Value) -> None:
        frame, code, chosen = self.frame, self.frame.code, self.frame.code.constant(0)
        for partial in sums:
            chosen += code.choose(partial < level, code.constant(1), 0)
        changes = frame.given + _CHANGES + chosen * (frame.cells + 1)
        for index, (key, count) in enumerate(people.items()):
            count.set(count() + changes[index])
            if key not in self.model.signed and any(key == jump.source for jump in self.jumps):
                with code.when(count() < 0):
                    frame.own[NEGATIVE + index], frame.own[MARK] = 1.0, changes[frame.cells]
        frame.own[COUNT] += 1
        code.leave(frame.own[MARK] > 0, 0.0)
        code.leave(frame.own[COUNT] > frame.given[_MOST], 1.0)

    def runs(
        self, experiment: InitialValueProblem, start: Array, size: float, most: float, *how: int
    ) -> tuple[Array, Array]:
        """`most` jumps are allowed in a run. `how` is the runs, the seed and the threads."""
        span = experiment.schedule.end - experiment.schedule.start
        given = [size, most, -NEGLIGIBLE / size / span]
        for number, jump in enumerate(self.jumps, 1):
            given += [*map(jump.change, self.model.roles), number]
        states, kept = self.frame.runs(experiment, start, given, *how)
        if (kept[COUNT] > most).any():
            raise SmokedynError(
                f"a run passed {most:.2g} jumps, far more than the deterministic run implies: by "
                "chance the population explodes. Bound its growth, or end the scenario earlier.",
                "run-explodes",
            )
        if (kept[MARK] == UNBOUNDED).any():
            raise SmokedynError(
                "the rates could not be bounded over time: one swings too fast, or stays at the "
                "edge of a switch, a root or a division. Simplify the terms that hold t.",
                "rate-unbounded",
            )
        return states, kept

"""Exact jumps, by Gillespie's direct method."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from smokedyn.config.records import Model
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr
from smokedyn.solve.chance.reading import Jump
from smokedyn.solve.chance.runs import COUNT, MARK, NEGATIVE, Frame
from smokedyn.solve.compiled.writing import Value, Variable
from smokedyn.solve.experiment import Experiment

_SIZE, _MOST, _ROUNDING, _CHANGES = range(4)  # in `given`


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
        self.frame = frame = Frame(model, [*(jump.rate for jump in jumps), *accruing.values()])
        code, size = frame.code, frame.given[_SIZE]
        code.leave(~(abs(frame.path[0]) < math.inf), 0.0)
        # After a `set`, people are made whole again: at random, so that no mean or total changes.
        people, carried = dict[str, Variable](), frame.uniform()
        for index, (key, role) in enumerate(model.roles.items()):
            count = frame.path[index] * size
            if role == "population" or (role != "counter" and any(j.change(key) for j in jumps)):
                whole = code.math("floor", count + carried)
                count, carried = whole, count + carried - whole
            people[key], frame.path[index] = Variable(code, count), count / size
        with code.loop(frame.times, 1) as row:
            # Waiting times have no memory, so the wait that passes an output time is dropped.
            left = Variable(code, frame.grid[row] - frame.grid[row - 1])
            with code.repeat(lambda: left() > 0):
                self._write_jump(people, left)
            for index, variable in enumerate(people.values()):
                frame.path[row * frame.cells + index] = variable() / size
        frame.finish()

    def _write_jump(self, people: Mapping[str, Variable], left: Variable) -> None:
        frame, code, size = self.frame, self.frame.code, self.frame.given[_SIZE]
        exponential = -code.math("log", frame.uniform())  # first, since a call spills the rates
        values = frame.values(frame.grid[0], [count() / size for count in people.values()])
        rates, growth = values[: len(self.jumps)], values[len(self.jumps) :]
        for index, jump in enumerate(self.jumps):
            if jump.source and "/" in self.model.operations:  # P*S/N is 0 once nobody is left
                counts = (rates[index] <= math.inf) | people[jump.source]().differs(0)
                rates[index] = code.choose(counts, rates[index], 0.0)
        *sums, total = _running_sums([code.larger(rate, 0.0) for rate in rates])
        least = frame.given[_ROUNDING]
        with code.when((reduce(code.smaller, rates) < least) | ~(total < math.inf)):
            for number, rate in enumerate(rates, 1):
                is_sound = (rate >= least) & (rate < math.inf)
                frame.own[MARK] = code.choose(is_sound, frame.own[MARK], number)
            code.leave(frame.own[MARK] > 0, 0.0)
        wait = exponential / (total * size)
        for key, rate in zip(self.accruing, growth, strict=True):
            people[key].set(people[key]() + rate * size * code.smaller(wait, left()))
        left.set(left() - wait)
        with code.when(left() > 0):
            level, chosen = frame.uniform() * total, code.constant(0)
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
        self, experiment: Experiment, start: Array, size: float, most: float, *how: int
    ) -> tuple[Array, Array]:
        """`most` jumps are allowed in a run. `how` is the runs, the seed and the threads."""
        # A rate that is negative by less than a millionth of a jump in the whole time is rounding.
        given = [size, most, -1e-6 / size / (experiment.schedule.end - experiment.schedule.start)]
        for number, jump in enumerate(self.jumps, 1):
            given += [*map(jump.change, self.model.roles), number]
        states, kept = self.frame.runs(experiment, start, given, *how)
        if (kept[COUNT] > most).any():
            raise SmokedynError(
                f"a run passed {most:.2g} jumps, far more than the deterministic run implies: by "
                "chance the population explodes. Bound its growth, or end the scenario earlier."
            )
        return states, kept

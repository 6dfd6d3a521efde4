"""Exact jumps at rates that hold the time, by thinning (Lewis and Shedler 1979).

Over a window, interval arithmetic bounds the total rate. Candidates come at that bound, and each
is kept with the probability that the true rate has of it. So no pulse is too narrow to be seen.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce

from smokedyn.expressions.tree import Expr
from smokedyn.solve.codegen.llvm import Value, Variable
from smokedyn.solve.stochastic.gillespie import NEGLIGIBLE, SIZE, UNBOUNDED, Gillespie
from smokedyn.solve.stochastic.intervals import Bounds, Range, timeless_parts
from smokedyn.solve.stochastic.runs import MARK

_MOST_TRIES = 10**7  # windows between one jump and the next
_SIDE = math.sqrt(3 / 28)
# Lobatto's five points, with their weights and with those of Simpson's rule.
_RULES = (
    (0.0, 1 / 20, 1 / 6),
    (0.5 - _SIDE, 49 / 180, 0.0),
    (0.5, 16 / 45, 2 / 3),
    (0.5 + _SIDE, 49 / 180, 0.0),
    (1.0, 1 / 20, 1 / 6),
)


def _total(terms: Iterable[Value]) -> Value:
    return reduce(Value.__add__, terms)


class Thinning(Gillespie):
    def _formulas(self) -> list[Expr]:
        own = super()._formulas()
        self._timeless = timeless_parts(self.model, own)
        return [*own, *self._timeless]

    def _bounds(self, values: list[Value], span: Range) -> Bounds:
        timeless = dict(zip(self._timeless[::-1], values[::-1], strict=False))
        return Bounds(self.frame.code, self.model, timeless, span)

    def _write_rows(self, people: Mapping[str, Variable]) -> None:
        code = self.frame.code
        self._window, self._step = Variable(code, math.inf), Variable(code, math.inf)
        super()._write_rows(people)

    def _tried(self) -> None:
        frame = self.frame
        self._tries.set(self._tries() + 1)
        with frame.code.when(is_stuck := self._tries() > _MOST_TRIES):
            frame.own[MARK] = UNBOUNDED
        frame.code.leave(is_stuck, 1.0)

    def _write_row(self, people: Mapping[str, Variable], begin: Value, stop: Value) -> None:
        frame, code, size = self.frame, self.frame.code, self.frame.given[SIZE]
        now, self._tries = Variable(code, begin), Variable(code, 0)
        self._resolution = 1e-15 * code.larger(abs(begin), abs(stop))
        with code.repeat(lambda: now() < stop):
            self._tried()
            end = code.smaller(now() + code.larger(self._window(), self._resolution), stop)
            length, values = end - now(), self._values(people, now())
            bounds = self._bounds(values, (now(), end))
            lows, highs = (
                self._counted(people, values, list(ends))
                for ends in zip(*(bounds(jump.rate) for jump in self.jumps), strict=True)
            )
            low, high, below = (
                _total(code.larger(x, 0.0) for x in ends)
                for ends in (lows, highs, [-x for x in lows])
            )
            # Few candidates may be wasted, and no spell of a negative rate may be passed over.
            is_tight = ((high - 1.25 * low) * size * length <= 1) & (
                below * size * length <= NEGLIGIBLE
            )
            can_go = is_tight | (length <= 2 * self._resolution)
            self._window.set(code.choose(can_go, self._window(), length / 2))
            with code.when(can_go):
                top = Variable(code, high)
                with code.when(~is_tight | (below > 0)):
                    # A rate may lack a value for an instant, by rounding; so look a little later.
                    later = code.choose(
                        is_tight, now(), code.smaller(end + 64 * self._resolution, stop)
                    )
                    rate = self._sums(people, self._values(people, later))[-1]
                    top.set(code.choose(is_tight, high, rate))
                then = now() - code.math("log", frame.uniform()) / abs(top() * size)
                reached = code.smaller(then, end)
                self._accrue(people, values, now(), reached)
                now.set(reached)
                with code.when(then >= end):
                    self._window.set(code.larger(self._window(), 2 * length))
                with code.when(then < end):
                    *sums, total = self._sums(people, self._values(people, then))
                    with code.when((level := frame.uniform() * top()) < total):
                        self._tries.set(0)
                        self._write_move(people, sums, level)

    def _accrue(
        self, people: Mapping[str, Variable], values: list[Value], begin: Value, stop: Value
    ) -> None:
        """Counters grow while the state stays, by adaptive quadrature if their rates hold t."""
        code, size, timed = self.frame.code, self.frame.given[SIZE], dict[str, int]()
        for index, (key, rate) in enumerate(self.accruing.items(), len(self.jumps)):
            if "t" in self.model.needs(rate):
                timed[key] = index
            else:
                people[key].set(people[key]() + values[index] * size * (stop - begin))
        if not timed:
            return
        now = Variable(code, begin)
        with code.repeat(lambda: now() < stop):
            self._tried()
            end = code.smaller(now() + code.larger(self._step(), self._resolution), stop)
            length, bounds = end - now(), self._bounds(values, (now(), end))
            nodes = [self._values(people, now() + length * node) for node, _, _ in _RULES]
            is_sure, counts = code.constant(True), {}
            for key, index in timed.items():
                seen = [node[index] for node in nodes]
                mean, rough = (
                    _total(x * rule[k] for x, rule in zip(seen, _RULES, strict=True))
                    for k in (1, 2)
                )
                counts[key] = people[key]() + mean * size * length
                low, high = bounds(self.accruing[key])
                least, most = reduce(code.smaller, seen), reduce(code.larger, seen)
                scale = code.larger(abs(least), abs(most))
                # Bounds far wider than what the points show may be those of a pulse between them.
                is_plain = ~bounds.may_jump & (high - low <= 4 * (most - least) + 1e-2 * scale)
                is_sure &= (
                    (is_plain & (abs(mean - rough) <= 1e-7 * scale))
                    | ((high - low) * size * length <= 1e-11 * abs(people[key]()) + 1e-30)
                    | ~(abs(counts[key]) < math.inf)
                )
            is_sure |= length <= 2 * self._resolution
            self._step.set(
                code.choose(is_sure, code.larger(self._step(), 1.5 * length), length / 2)
            )
            with code.when(is_sure):
                for key, count in counts.items():
                    people[key].set(count)
                now.set(end)

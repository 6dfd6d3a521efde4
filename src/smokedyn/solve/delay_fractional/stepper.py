"""Adaptive collocation at Radau's points, written for one model. It is implicit, so stiffness is no
obstacle.

The unknowns of a step are the rates at its nodes. A cell at a node is what the past gives it, plus
the integral of those rates: Caputo's for the first `caputo` cells, else the ordinary one.
"""

import itertools
import math
import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any

from smokedyn.solve.codegen.implicit import factor_lu, solve_lu
from smokedyn.solve.codegen.llvm import ARRAY, WHOLE, LlvmFunction, Value, Variable
from smokedyn.solve.delay_fractional.history import (
    HEAD,
    SMOOTH,
    TERMS,
    Modes,
    Steps,
    polynomial_at,
    total,
)
from smokedyn.solve.delay_fractional.radau import COUNT, DECAYS, DENSE, DERIVATIVES
from smokedyn.solve.ode.odeint import VANISHED

DONE, STUCK, FULL, REVIVED = 0.0, 1.0, 2.0, 3.0
_SHORT = 1e-12  # of the run: a step that closes in on a jump of the rates
_SLACK = 100  # tolerances of the largest cell, which such a step may be off by
_BRIEF = 1e-4  # of the run: Caputo's kernel soon forgets the error of a shorter step
_NUDGE = 1e-7
_NEWTON_STEPS = 12
_CREDIT, _MOST_STEPS = 3e3, 1e6  # the tries that may make no headway, and those of a whole run


@dataclass(frozen=True)
class Dimensions:
    """The rates read `size` cells, and then a lag of each of the `sources`."""

    size: int
    sources: tuple[int, ...]
    caputo: int
    is_discontinuous: bool

    @property
    def spaces(self) -> list[int]:
        """The lengths of the arrays in the scratch space, as `_StepWriter` names them."""
        n, nodal, whole = self.size, COUNT * self.size, self.size + len(self.sources)
        lengths = [2, whole, n, whole, whole, *[n] * 4, *[nodal] * 4, TERMS * n, COUNT * nodal]
        return [*lengths, n * nodal, nodal * nodal, COUNT * len(DECAYS)]


def write_draw(module: Any, rates: LlvmFunction, piece: LlvmFunction, shape: Dimensions) -> None:
    """draw(points, room, last, grid, settings, own, p, work, scratch, past, path, status)

    It carries one draw over one stage, and gives DONE or the kind of failure. `status` then holds
    the time, the next step's length and the index of the last step, of which `room` fit in `past`.
    """
    _StepWriter(
        LlvmFunction(module, "draw", *[WHOLE] * 3, *[ARRAY] * 9), rates, piece, shape
    ).write()


class _StepWriter:
    def __init__(
        self, code: LlvmFunction, rates: LlvmFunction, piece: LlvmFunction, shape: Dimensions
    ) -> None:
        self.code, self.rates, self.piece, self.shape, self.n = (
            code,
            rates,
            piece,
            shape,
            shape.size,
        )
        self.points, self.room, last, self.grid, settings, own, *rest = code.arguments
        self.p, self.work, scratch, past, self.path, self.status = rest
        self.rtol, self.origin, self.span, self.resolution, self.longest, self.scan = (
            settings[i] for i in range(6)
        )
        self.fractions, self.ordinary = settings + 6, settings + 6 + COUNT
        decays = self.ordinary + COUNT**2
        # A draw's own numbers: its delays; or its order, kernel, integrals and base.
        self.delays, self.order, self.weights = own, own[0], own + 1
        self.fractional = self.weights + len(DECAYS)
        self.base = self.fractional + COUNT**2
        spaces = [scratch + at for at in itertools.accumulate(shape.spaces, initial=0)]
        self.inner, self.x, self.y, self.read, self.nudged, self.before = spaces[:6]
        self.floors, self.allowed, self.noise = spaces[6:9]
        self.given, self.slopes, self.nodes, self.change = spaces[9:13]
        self.dense, self.integrals, self.jacobian, self.matrix, fades = spaces[13:18]
        self.now = Variable(code, self.grid[0] - self.origin)
        self.last = Variable(code, last)
        self.steps = Steps(code, past, len(shape.sources), self.last)
        self.modes = Modes(code, past, shape.caputo, decays, fades)

    def _open_step(self, h: Value, smoothness: Value | float) -> None:
        if self.shape.sources:
            step = self.steps.step(self.last())
            step[0], step[1], step[2] = self.now(), h, smoothness

    def _interpolate(self) -> None:
        """A delay that is shorter than the step reads these polynomials too."""
        code, n = self.code, self.n
        with code.loop(n) as a:
            changes = [self.nodes[k * n + a] - self.y[a] for k in range(COUNT)]
            for power, row in enumerate(DENSE):
                self.dense[a * TERMS + power] = total(
                    c * w for c, w in zip(changes, row, strict=True)
                )
            self.dense[a * TERMS] += self.y[a]
        for lag, source in enumerate(self.shape.sources):
            kept = self.steps.step(self.last()) + HEAD + lag * TERMS
            with code.loop(TERMS) as i:
                kept[i] = self.dense[source * TERMS + i]

    def _write_lags(self, target: Value, time: Value, side: Value) -> None:
        if count := len(self.shape.sources):
            with self.code.loop(count) as lag:
                target[self.n + lag] = self.steps.value(lag, time - self.delays[lag], side)

    def _integral(self, slopes: Value, k: Value, a: Value) -> Value:
        row = self.integrals + (a * COUNT + k) * COUNT
        return total(row[i] * slopes[i * self.n + a] for i in range(COUNT))

    def _linearise(self, moment: Value, h: Value, block: Value) -> None:
        """The Jacobian at `x`, where a very short lag moves with its compartment."""
        code, n, x = self.code, self.n, self.x
        with code.loop(n) as b:
            old = x[b]
            nudge = _NUDGE * code.larger(abs(old), abs(self.y[b])) + self.floors[b]
            nudge = (old + nudge) - old
            moved = [
                (n + i, x[n + i], ~b.differs(source) & (self.delays[i] < 0.1 * h))
                for i, source in enumerate(self.shape.sources)
            ]
            x[b] = old + nudge
            code.call(self.rates, moment, self.p, self.work, x, self.nudged)
            # Before the lags move, since terms that then cancel still leave their rounding.
            with code.loop(n) as a:
                slope = (self.nudged[a] - self.read[a]) / nudge
                self.noise[a] = code.larger(self.noise[a], abs(slope * old))
            with code.when(reduce(operator.or_, (m for *_, m in moved), code.constant(False))):
                for cell, value, moves in moved:
                    x[cell] = code.choose(moves, value + nudge, value)
                code.call(self.rates, moment, self.p, self.work, x, self.nudged)
                for cell, value, _ in moved:
                    x[cell] = value
            x[b] = old
            with code.loop(n) as a:
                block[a * n + b] = (self.nudged[a] - self.read[a]) / nudge

    def _residual(self, h: Value, is_fresh: Value) -> None:
        code, n = self.code, self.n
        with code.loop(COUNT) as k:
            time = self.now() + h * self.fractions[k]
            moment = code.smaller(code.larger(self.origin + time, self.inner[0]), self.inner[1])
            with code.loop(n) as a:
                self.x[a] = self.nodes[k * n + a]
            self._write_lags(self.x, time, -code.smaller(self.resolution, 1e-2 * h))
            code.call(self.rates, moment, self.p, self.work, self.x, self.read)
            with code.loop(n) as a:
                self.change[k * n + a] = self.read[a] - self.slopes[k * n + a]
            with code.when(is_fresh):
                self._linearise(moment, h, self.jacobian + k * n * n)

    def _factor(self) -> None:
        code, n, size = self.code, self.n, COUNT * self.n
        with code.loop(COUNT) as k, code.loop(n) as a, code.loop(n) as b, code.loop(COUNT) as i:
            weight = self.integrals[(b * COUNT + k) * COUNT + i]
            self.matrix[(k * n + a) * size + i * n + b] = (
                self.jacobian[(k * n + a) * n + b] * weight
            )
        factor_lu(code, self.matrix, size, lambda i, j: self.matrix[i * size + j])

    def _prepare(self, h: Value) -> None:
        """Each cell's integrals over the step, what the past gives it, and a guess at its rates."""
        code, n, caputo = self.code, self.n, self.shape.caputo
        kinds = [(caputo, n, self.ordinary, h, self.y)]
        if caputo:
            kinds.append((0, caputo, self.fractional, code.math("pow", h, self.order), self.base))
        for first, stop, integrals, reach, base in kinds:
            with code.loop(stop, first) as a:
                self.noise[a] = 0.0
                with code.loop(COUNT**2) as i:
                    self.integrals[a * COUNT**2 + i] = integrals[i] * reach
                with code.loop(COUNT) as k:
                    self.given[k * n + a], self.slopes[k * n + a] = base[a], self.before[a]
        if caputo:
            self.modes.add_to(self.given, n, h, self.weights)

    def _solved(self, h: Value, slack: Value) -> Value:
        """Newton's method. Tells whether it converged."""
        code, n = self.code, self.n
        self._prepare(h)
        tries, gap, is_fresh = Variable(code, 0), Variable(code, math.inf), Variable(code, True)

        def unsettled() -> Value:
            with code.loop(COUNT) as k, code.loop(n) as a:
                self.nodes[k * n + a] = self.given[k * n + a] + self._integral(self.slopes, k, a)
            self._interpolate()
            return (gap() > 0.03) & (tries() < _NEWTON_STEPS)

        with code.repeat(unsettled):
            self._residual(h, is_fresh())
            with code.when(is_fresh()):
                self._factor()
            solve_lu(code, self.matrix, COUNT * n, self.change)
            worst = Variable(code, 0)
            with code.loop(n) as a:
                size = code.larger(abs(self.y[a]), abs(self.nodes[(COUNT - 1) * n + a]))
                # Rounding of the rates' terms, less what the cell's own decay damps.
                reach = self.integrals[(a + 1) * COUNT**2 - 1]
                damped = self.noise[a] / (1 / reach + abs(self.jacobian[a * n + a]))
                self.allowed[a] = self.floors[a] + slack + self.rtol * size + 1e-12 * damped
                with code.loop(COUNT) as k:
                    worst.widen(self._integral(self.change, k, a) / self.allowed[a])
                    self.slopes[k * n + a] += self.change[k * n + a]
            is_fresh.set(worst.widest() > 0.1 * gap())
            gap.set(worst.widest())
            tries.set(tries() + 1)
        return gap() <= 0.03

    def _error(self, h: Value) -> Value:
        """In tolerances: the two highest Legendre coefficients of each cell over the step."""
        code, n, worst = self.code, self.n, Variable(self.code, 0)
        with code.loop(n) as a:
            top = self.dense + a * TERMS + COUNT
            error = abs(top[0]) / 50 + abs(top[-1]) / 2700
            if self.shape.is_discontinuous:  # one may hide before the first node
                first = total(self.slopes[k * n + a] * w for k, w in enumerate(DERIVATIVES[0, 0]))
                error += abs((first - self.before[a]) * self.integrals[a * COUNT**2])
            worst.widen(error / self.allowed[a])
        if not self.shape.caputo:
            return worst.widest()
        fraction = code.smaller(h / (_BRIEF * self.span), 1.0)
        return worst.widest() * code.math("pow", fraction, 1 - self.order)

    def _write_rows(self, row: Variable, h: Value, reached: Value) -> None:
        code, n = self.code, self.n

        def time() -> Value:
            return self.grid[code.smaller(row(), self.points - 1)] - self.origin

        # A switch is found only to the resolution, and a low order moves far in that time.
        with code.repeat(lambda: (row() < self.points) & (time() <= reached + self.resolution)):
            target, u = (
                self.path + row() * (n + len(self.shape.sources)),
                2 * (time() - self.now()) / h - 1,
            )
            with code.loop(n) as a:
                inside = polynomial_at(self.dense + a * TERMS, u)
                target[a] = code.choose(time() < reached, inside, self.nodes[(COUNT - 1) * n + a])
            self._write_lags(target, time(), self.resolution)
            row.set(row() + 1)

    def _leave(self, condition: Value, h: Value, why: float) -> None:
        with self.code.when(condition):
            self.status[0], self.status[1] = self.origin + self.now(), h
            self.status[2] = Value(self.code, self.code.builder.sitofp(self.last().raw, h.raw.type))
            with self.code.loop(self.n + len(self.shape.sources)) as a:
                self.status[3 + a] = self.code.choose(a < self.n, self.y[a], self.x[a])
            self.code.leave(condition, why)

    def _begin(self) -> Value:
        """Writes the first row, and gives the size of the state."""
        code, n, largest = self.code, self.n, Variable(self.code, 0)
        with code.loop(n) as a:
            self.y[a], self.before[a] = self.path[a], 0.0
            largest.widen(self.y[a])
            with code.loop(COUNT) as k:
                self.nodes[k * n + a] = self.y[a]
        scale = code.choose(largest.widest() > 0, largest.widest(), 1.0)
        with code.loop(n) as a:
            least = code.choose(self.y[a].differs(0), VANISHED, 1e-9 * self.rtol)
            self.floors[a] = code.larger(least * scale, 1e-300)
        self._open_step(self.span, 0.0)
        self._interpolate()
        self._write_lags(self.path, self.now(), self.resolution)
        return scale

    def write(self) -> None:
        code, n, now, caputo = self.code, self.n, self.now, self.shape.caputo
        scale, end = self._begin(), self.grid[self.points - 1]
        h, row, credit = Variable(code, self.status[1]), Variable(code, 1), Variable(code, _CREDIT)
        edge, smoothness = Variable(code, self.grid[0]), Variable(code, 0.0)
        with code.repeat(lambda: row() < self.points):
            with code.when(now() >= edge() - self.origin):
                edge.set(
                    code.call(self.piece, edge(), end, self.scan, self.p, self.work, self.inner)
                )
                smoothness.set(0.0)
            self._leave(self.last() >= self.room - 1, h(), FULL)
            self._open_step(self.span, smoothness())
            wish = code.smaller(h(), self.longest)
            stop = Variable(code, code.smaller(edge() - self.origin, now() + 2 * wish))
            following = Variable(code, SMOOTH)
            for lag in range(len(self.shape.sources)):
                self.steps.stop_at_breakpoints(
                    self.delays[lag], now(), self.resolution, stop, following
                )
            arrives = stop() - now() < 1.05 * wish
            reached = code.choose(arrives, stop(), (now() + stop()) / 2)
            length = reached - now()
            self._open_step(length, smoothness())
            slack = code.choose(length < _SHORT * self.span, _SLACK * self.rtol * scale, 0.0)
            is_solved = self._solved(length, slack)
            error = code.choose(is_solved, self._error(length), 1e4)
            factor = code.smaller(0.8 * code.math("pow", error, -1 / COUNT), 5.0)
            factor = code.choose((factor > 0.2) & (error < 1e5), factor, 0.05)
            with code.when(error <= 1):
                self._write_rows(row, length, reached)
                if caputo:
                    self.modes.take_in(self.slopes, n, length)
                with code.loop(n) as a:
                    self.y[a] = self.nodes[(COUNT - 1) * n + a]
                    self.before[a] = self.slopes[(COUNT - 1) * n + a]
                    # Caputo's cells are differences of sums as large as they have ever been.
                    rounding = code.choose(a < caputo, 1e-13 * abs(self.y[a]), 0.0)
                    self.floors[a] = code.larger(self.floors[a], rounding)
                    is_lost = self.path[a].differs(0) & (abs(self.y[a]) < 1e10 * VANISHED * scale)
                    self._leave(is_lost & (self.jacobian[a * n + a] > 0), h(), REVIVED)
                now.set(reached)
                self.last.set(self.last() + int(bool(self.shape.sources)))
                smoothness.set(code.choose(arrives, following(), SMOOTH))
                credit.set(code.smaller(credit() + _MOST_STEPS * length / self.span, _CREDIT))
            # A step that a stop cut short says little against a longer one.
            h.set(code.choose(factor >= 1, code.larger(length * factor, h()), length * factor))
            credit.set(credit() - 1)
            self._leave(~((credit() > 0) & (h() > 1e-2 * _SHORT * self.span)), h(), STUCK)
        self._leave(code.constant(True), h(), DONE)
        code.finish()

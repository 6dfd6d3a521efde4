"""A step for stiff models: the linearly implicit Euler method, extrapolated to order 7.

Its matrices are dense and are factored without exchanging rows. A pivot that is not positive then
shows a step too long for something that grows, which an implicit method would damp unseen.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from smokedyn.solve.codegen.llvm import ARRAY, REAL, LlvmFunction, Value, Variable
from smokedyn.solve.ode.odeint import UNBORN, VANISHED

ORDER = 7
REVIVAL = -1.0  # in place of an error: a cell that has sunk could grow again
_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12)
_LEAST_TOLERANCE = 1e-11  # extrapolation magnifies rounding a hundredfold
_NUDGE = 1e-7
_GAIN = 5.0  # a step costs about as much as this many explicit ones
_PLUNGE = 2e3  # e-folds; floating point spans a third of them
_WATCHFUL_STEPS = 20  # the fewest in a stage, since each looks for revivals only at its start


def space(size: int) -> int:
    """Two matrices and five vectors."""
    return 2 * size * size + 5 * size


def _weight(count: int, counts: Sequence[int]) -> float:
    return math.prod(count / (count - other) for other in counts if other != count)


def factor_lu(code: LlvmFunction, matrix: Value, size: int, entry: Callable[..., Value]) -> Value:
    """Writes the LU factors of 1 - entry(i, j), and tells whether all pivots are positive."""
    with code.loop(size) as i:
        with code.loop(size) as j:
            matrix[i * size + j] = -entry(i, j)
        matrix[i * size + i] += 1.0
    is_sound = Variable(code, True)
    with code.loop(size) as k:
        is_sound.set(is_sound() & (matrix[k * size + k] > 0))
        matrix[k * size + k] = inverse = 1 / matrix[k * size + k]
        with code.loop(size, k + 1) as i:
            matrix[i * size + k] = factor = matrix[i * size + k] * inverse
            with code.when(factor.differs(0)), code.loop(size, k + 1) as j:
                matrix[i * size + j] -= factor * matrix[k * size + j]
    return is_sound()


def solve_lu(code: LlvmFunction, matrix: Value, size: int, x: Value) -> None:
    with code.loop(size) as i:
        total = Variable(code, x[i])
        with code.loop(i) as j:
            total.set(total() - matrix[i * size + j] * x[j])
        x[i] = total()
    with code.loop(size) as back:
        i = size - 1 - back
        total = Variable(code, x[i])
        with code.loop(size, i + 1) as j:
            total.set(total() - matrix[i * size + j] * x[j])
        x[i] = total() * matrix[i * size + i]


def _write_sweep(module: Any, rates: LlvmFunction, size: int) -> LlvmFunction:
    """Euler steps of length h, whose sum goes to `change`. Gives NaN if they are too long."""
    code = LlvmFunction(module, "sweep", *[REAL] * 3, *[ARRAY] * 9)
    time, h, count, p, work, inner, y, trial, jacobian, matrix, change, x = code.arguments
    code.leave(~factor_lu(code, matrix, size, lambda i, j: h * jacobian[i * size + j]), math.nan)
    with code.loop(size) as i:
        change[i], trial[i] = 0.0, y[i]
    done = Variable(code, 0.0)
    with code.repeat(lambda: done() < count):
        done.set(done() + 1)
        moment = code.smaller(code.larger(time + done() * h, inner[0]), inner[1])
        code.call(rates, moment, p, work, trial, x)
        solve_lu(code, matrix, size, x)
        with code.loop(size) as i:
            change[i] += h * x[i]
            trial[i] = y[i] + change[i]
    code.finish()
    return code


def write_step(module: Any, rates: LlvmFunction, size: int) -> LlvmFunction:
    """As the explicit step. `sunk` is positive for the cells of which only error is left."""
    sweep = _write_sweep(module, rates, size)
    code = LlvmFunction(module, "implicit", *[REAL] * 4, *[ARRAY] * 9)
    time, h, rtol, slack, p, work, inner, y, floors, trial, slopes, sunk, own = code.arguments
    change, x, total, error, jacobian = (own + k * size for k in range(5))
    matrix = jacobian + size * size
    with code.loop(size) as i:
        trial[i], total[i], error[i] = y[i], 0.0, 0.0
    with code.loop(size) as j:
        trial[j] = y[j] + (_NUDGE * abs(y[j]) + floors[j])
        code.call(rates, code.smaller(code.larger(time, inner[0]), inner[1]), p, work, trial, x)
        with code.loop(size) as i:
            jacobian[i * size + j] = (x[i] - slopes[i]) / (trial[j] - y[j])
        trial[j] = y[j]
    ages = 1e6 * h
    dies_out = factor_lu(
        code, matrix, size, lambda i, j: ages * sunk[i] * sunk[j] * jacobian[i * size + j]
    )
    code.leave(~dies_out, REVIVAL)
    for count in _SUBSTEPS:
        arrays = p, work, inner, y, trial, jacobian, matrix, change, x
        code.leave(~(code.call(sweep, time, h / count, float(count), *arrays) < 1), math.nan)
        weight = _weight(count, _SUBSTEPS)
        lower = _weight(count, _SUBSTEPS[1:]) if count in _SUBSTEPS[1:] else 0.0
        with code.loop(size) as i:
            total[i] += weight * change[i]
            error[i] += (weight - lower) * change[i]
    worst, rtol = Variable(code, 0), code.larger(rtol, _LEAST_TOLERANCE)
    with code.loop(size) as i:
        trial[i] = new = y[i] + total[i]
        fraction = error[i] / (floors[i] + slack + rtol * code.larger(abs(y[i]), abs(new)))
        worst.widen(fraction * fraction + (new - new))
    code.finish(worst.widest())
    return code


class Stiffness:
    """Within one draw's run: which method steps, and which cells have sunk out of reach."""

    def __init__(self, code: LlvmFunction, size: int, y: Value, sunk: Value, scale: Value) -> None:
        self.code, self.size, self.y, self.sunk = code, size, y, sunk
        self.least, self.floor = (code.larger(s * scale, 1e-300) for s in (VANISHED, UNBORN))
        self.is_on, self.has_sunk = Variable(code, False), Variable(code, False)
        self.waited, self.explicit = Variable(code, 0), Variable(code, 0.0)
        with code.loop(size) as i:
            sunk[i] = 0.0

    def choose(self, h: Variable, room: Value, span: Value, floors: Value) -> Value:
        """The implicit method gets a try now and then, and stays while it pays or a cell is sunk.

        Gives the longest step that it may take.
        """
        code, y, sunk = self.code, self.y, self.sunk
        self.has_sunk.set(False)
        with code.loop(self.size) as i:
            with code.when(abs(y[i]) > 1e10 * self.floor):
                sunk[i] = 0.0
            with code.when((abs(y[i]) < 1e20 * self.least) & y[i].differs(0)):
                sunk[i], floors[i] = 1.0, self.floor
            self.has_sunk.set(self.has_sunk() | (sunk[i] > 0))
        self.waited.set(self.waited() + 1)
        is_due = (self.waited() > 100 + 10 * self.size) & (room > 2 * _GAIN * h())
        with code.when(~self.is_on() & is_due):
            self.waited.set(0)
            self.explicit.set(h())
            self.is_on.set(True)
            h.set(2 * _GAIN * h())
        self.is_on.set(self.has_sunk() | (self.is_on() & (h() > _GAIN * self.explicit())))
        return code.choose(self.has_sunk(), span / _WATCHFUL_STEPS, math.inf)

    def keep(self, i: Value, fall: Value) -> None:
        """After a step. `fall` is what the cell's rate would take from it by the next output.

        A tiny cell that plunges is not followed down. A sunk one never reaches zero, so that the
        next stage knows it for what it is.
        """
        y, is_sunk = self.y, self.sunk[i] > 0
        plunges = ~is_sunk & (y[i] > 0) & (y[i] < 1e10 * self.floor) & (fall > _PLUNGE * y[i])
        with self.code.when(plunges | (is_sunk & (abs(y[i]) < self.least))):
            y[i] = self.least

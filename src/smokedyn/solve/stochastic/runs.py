"""What both engines share: the frame of their machine code, random numbers, and many runs."""

import ctypes
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from llvmlite import ir

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, internal
from smokedyn.model.arrays import Layout
from smokedyn.model.model import Model
from smokedyn.solve.codegen.kernel import loaded
from smokedyn.solve.codegen.llvm import ARRAY, REAL, WHOLE, LlvmFunction, Value
from smokedyn.solve.codegen.rates import write_rates
from smokedyn.solve.codegen.subexpressions import Parts
from smokedyn.solve.initial_value_problem import NO_DRAWS, InitialValueProblem
from smokedyn.solve.stages import Stage, drive
from smokedyn.solve.workers import fill

# What a run keeps beside its state: its generator, the jump that stopped it, how many it has made,
# and for each compartment 1 if it has truly been negative.
BITS, MARK, COUNT, NEGATIVE = range(4)
_CHUNK_NUMBERS = 2**19


class Frame:
    """An engine writes one run over a stage into `code`, and then calls `finish`.

    `path` is (time, cell), and NaN but for its first row. `given` holds the engine's settings.
    A run that returns a positive number ends all the others.
    """

    def __init__(self, model: Model, formulas: Iterable[Expr]) -> None:
        equations = {internal("formula", index): expr for index, expr in enumerate(formulas)}
        roles = model.roles | dict.fromkeys(equations, "auxiliary")
        probe = replace(model, roles=roles, flows=(), equations=equations)
        self.cells, self._size, self._parts = len(model.roles), len(roles), Parts(probe)
        self._prepare, _, self._rates = write_rates(ir.Module(), Layout(probe), self._parts)
        self._rates.function.attributes.discard("noinline")
        self._rates.function.attributes.add("alwaysinline")
        self.code = LlvmFunction(self._rates.module, "run", WHOLE, *[ARRAY] * 6)
        self.times, self.grid, self.given, *self._fixed, self.path, self.own = self.code.arguments
        self.code.call(self._prepare, self.grid[0], *self._fixed)

    def values(self, time: Value, state: Sequence[Value]) -> list[Value]:
        """Of the formulas."""
        x, found = (Value(self.code, self.code.entry.alloca(REAL, self._size)) for _ in range(2))
        for index, value in enumerate(state):
            x[index] = value
        if self._parts.switches:
            self.code.call(self._prepare, time, *self._fixed)
        self.code.call(self._rates, time, *self._fixed, x, found)
        return [found[index] for index in range(self.cells, self._size)]

    def uniform(self) -> Value:
        """Strictly between 0 and 1, by SplitMix64."""
        builder = self.code.builder
        bits = builder.add(builder.bitcast(self.own[BITS].raw, WHOLE), WHOLE(0x9E3779B97F4A7C15))
        self.own[BITS] = Value(self.code, builder.bitcast(bits, REAL))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, WHOLE(shift))), WHOLE(factor))
        top = Value(self.code, builder.sitofp(builder.lshr(bits, WHOLE(12)), REAL))
        return (top + 0.5) * 2.0**-52

    def finish(self) -> None:
        self.code.finish()
        code = LlvmFunction(self.code.module, "carry", WHOLE, WHOLE, *[ARRAY] * 6)
        runs, times, *shared, paths, own = code.arguments
        with code.loop(runs) as run:
            rows = paths + run * times * self.cells, own + run * (NEGATIVE + self.cells)
            code.leave(code.call(self.code, times, *shared, *rows) > 0, 1.0)
        code.finish()
        kind = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 6)
        self._carry = kind(loaded(code.module, (), lambda: None).get_function_address("carry"))

    def runs(
        self,
        experiment: InitialValueProblem,
        start: Array,
        given: Sequence[float],
        runs: int,
        seed: int,
        threads: int,
    ) -> tuple[Array, Array]:
        """The states (cell, time, run), NaN once a run has stopped, and what each run kept.

        A run has its own generator, so it does not matter who computes it, or beside which others.
        """
        times, cells, is_ended = experiment.times(), self.cells, False
        stages, kept = list(experiment.stages(NO_DRAWS, times)), NEGATIVE + cells
        seeds = np.random.default_rng(seed).integers(2**64, size=runs, dtype=np.uint64)
        settings, space = np.array(given, float), np.zeros(self._parts.size)

        def work(part: slice, target: Array) -> None:
            own = np.zeros((part.stop - part.start, kept))
            own.view(np.uint64)[:, BITS] = seeds[part]

            def advance(state: Array, stage: Stage) -> Array:
                nonlocal is_ended
                paths = np.full((len(own), len(stage.grid), cells), np.nan)
                paths[:, 0] = state.T
                arrays = stage.grid, settings, stage.parameters, space, paths, own
                addresses = (array.ctypes.data for array in arrays)
                is_ended = is_ended or bool(self._carry(*paths.shape[:2], *addresses))
                return paths.transpose(1, 2, 0)

            states = drive(advance, np.tile(start[:, None], len(own)), stages, len(times))
            target[:kept], target[kept:] = own.T, states.reshape(-1, len(own))

        out = np.empty((kept + cells * len(times), runs))
        fill(out, 1 + min(_CHUNK_NUMBERS // len(out), runs // 32), work, threads, "random runs")
        return out[kept:].reshape(cells, len(times), runs), out[:kept]

"""A model's machine code: compiled once, kept in the user's cache, and called on arrays."""

import ctypes
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding, ir

from smokedyn.cache import cached, code_of
from smokedyn.expressions.code import Array
from smokedyn.model.arrays import Layout
from smokedyn.solve.codegen import dop853 as stepper
from smokedyn.solve.codegen import implicit
from smokedyn.solve.codegen.peaks import write_series_reader
from smokedyn.solve.codegen.rates import write_rates
from smokedyn.solve.codegen.subexpressions import Parts
from smokedyn.solve.ode.odeint import Rates

_REAL, _WHOLE, _ARRAY = ctypes.c_double, ctypes.c_int64, ctypes.c_void_p
_LOADED: dict[object, Any] = {}


class Kernel:
    """Its work space serves one call at a time.

    `carry` raises `peaks` (draw, watched) to the largest rates of the last `watched` cells.
    """

    def __init__(self, layout: Layout, watched: int = 0, is_stiff: bool = False) -> None:
        model, module = layout.model, ir.Module()
        parts, self.size = Parts(model), model.size(*model.roles)
        self.is_forced, self.must_scan = parts.is_forced, parts.must_scan
        prepare, switched, rates = write_rates(module, layout, parts)
        piece = stepper.write_piece(module, prepare, switched, bool(parts.switches))
        facts = self.size, model.size(*model.parameters), parts.is_discontinuous, watched, is_stiff
        self.peaks = np.empty((0, watched))
        self._code = loaded(
            module, facts, lambda: stepper.write_carry(module, rates, piece, *facts)
        )
        self._carry = self._function("carry", _WHOLE, _WHOLE, *[_ARRAY] * 9)
        self._piece = self._function("piece", _REAL, _REAL, _REAL, *[_ARRAY] * 3)
        self._rates = self._function("rates", _REAL, *[_ARRAY] * 4)
        self._work = np.concatenate([np.zeros(parts.size), *map(np.ravel, layout.levels.values())])
        room = 2 * stepper.LINE + (implicit.space(self.size) if is_stiff else 0)
        copies = np.zeros(stepper.STATE_COPIES * stepper.stride(self.size) + room)
        self._copies = copies[-copies.ctypes.data // 8 % stepper.LINE :]

    def _function(self, name: str, *kinds: Any) -> Any:
        return ctypes.CFUNCTYPE(_REAL, *kinds)(self._code.get_function_address(name))

    def carry(
        self, state: Array, parameters: Array, grid: Array, steps: Array, settings: Sequence[float]
    ) -> tuple[Array, Array]:
        """`settings` are rtol, atol, the longest step, the scan for switches and the most steps."""
        draws = state.shape[1]
        paths, ends = np.empty((draws, len(grid), self.size)), np.empty(draws)
        paths[:, 0] = paths[:, -1] = state.T
        given = [np.ascontiguousarray(a, float) for a in (grid, settings, parameters.T)]
        arrays = (*given, self._work, self._copies, paths, steps, ends, self.peaks)
        self._carry(draws, len(grid), *(array.ctypes.data for array in arrays))
        return paths.transpose(1, 2, 0), ends

    def piece(
        self, begin: float, end: float, scan: float, parameters: Array
    ) -> tuple[float, Rates]:
        """When the switches next change, and the rates until then."""
        own = np.array(parameters, float).ravel(), self._work.copy(), *np.empty((2, self.size))
        addresses, inner = [array.ctypes.data for array in own], np.empty(2)
        edge = self._piece(begin, end, scan, *addresses[:2], inner.ctypes.data)
        low, high = inner.tolist()

        def rates(time: float, state: list[float]) -> list[float]:
            own[2][:] = state
            self._rates(min(max(time, low), high), *addresses)
            found: list[float] = own[3].tolist()
            if not math.isfinite(sum(found)) and max(map(abs, state)) < 1e30:
                raise ValueError
            return found

        return edge, rates


def series_reader(counters: int, order: int, lanes: int) -> Any:
    write_series_reader(module := ir.Module(), counters, order, lanes)
    address = loaded(module, (), lambda: None).get_function_address("read")
    return ctypes.PYFUNCTYPE(_REAL, *[_ARRAY] * 3, ctypes.py_object)(address)


@cache
def _processor() -> tuple[str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    with suppress(RuntimeError):
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return binding.get_host_cpu_name(), ""


def loaded(module: Any, facts: object, complete: Callable[[], None]) -> Any:
    """`complete` adds the integrator, which follows from the `facts` and from its own source."""
    key = str(module), facts, code_of("solve"), llvmlite.__version__, _processor()
    if key not in _LOADED:
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(*_processor(), opt=2, jit=True)
        code = cached(key, lambda: _compiled(module, complete, machine))
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _LOADED[key] = engine
    return _LOADED[key]


def _compiled(module: Any, complete: Callable[[], None], machine: Any) -> bytes:
    complete()
    module.triple, module.data_layout = binding.get_process_triple(), str(machine.target_data)
    parsed, options = binding.parse_assembly(str(module)), binding.PipelineTuningOptions(2)
    options.loop_unrolling = False  # it slows compiling, and gains nothing
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(parsed, passes)
    return bytes(machine.emit_object(parsed))

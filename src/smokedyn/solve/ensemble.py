"""Many trajectories of one model, at given times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smokedyn import limits
from smokedyn.expressions.code import Array
from smokedyn.io.config.settings import Solver
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.initial_value_problem import InitialValueProblem
from smokedyn.solve.solver_chain import SolverChain, why_not_taylor
from smokedyn.solve.workers import fill

TOLERANCE = 1e-10
_CHUNK_NUMBERS, _STRATIFIED_CHUNK = 2**19, 2**16
_CHUNK_WITH_HISTORIES = 32
_MOST_DENSE_CELLS = 100


@dataclass(frozen=True)
class EnsembleResult:
    """`values` is (output, time, draw). A failed draw is NaN throughout."""

    values: Array
    failed: Array
    on_scipy: int


def chunk_size(experiment: InitialValueProblem, times: int) -> int:
    """How many draws are run together."""
    model = experiment.model
    if experiment.why_collocation:
        return _CHUNK_WITH_HISTORIES
    if model.strata:
        cells = model.size(*model.roles)
        return 1 + min(4 * _CHUNK_NUMBERS // (times * cells), _STRATIFIED_CHUNK // cells)
    blocks = _CHUNK_NUMBERS // (times * len(model.outputs) * limits.SAMPLE_BLOCK)
    return limits.SAMPLE_BLOCK * min(max(blocks, 1), 8)


class Ensemble:
    """A draw's numbers depend on neither the threads nor the chunks that it is run in.

    It `may_be_stiff` if the draws lie far apart, as between a fit's wide bounds. `reason` says why
    its first `engine` is not heyoka.
    """

    def __init__(
        self,
        model: Model,
        values: Values,
        schedule: Schedule,
        varied: Sequence[str],
        engine: str = "auto",
        tolerance: float = TOLERANCE,
        may_be_stiff: bool = False,
    ) -> None:
        self.experiment = InitialValueProblem(model, values, schedule, varied)
        self.model, self.tolerance = self.experiment.model, tolerance
        self.reason = why_not_taylor(self.experiment, engine)
        is_stiff = may_be_stiff and self.model.size(*model.roles) <= _MOST_DENSE_CELLS
        self._chain = SolverChain(
            self.experiment,
            Solver(tolerance),
            use_taylor=not self.reason,
            implicit="first" if is_stiff else "never",
            careful=Solver(max(tolerance / 10, 1e-12)),
        )
        self.engine = self._chain.methods[0].name
        self._chain.engine(self._chain.methods[0])  # compiled once, before any worker is forked

    @property
    def failure(self) -> str:
        return self._chain.failure

    def run(
        self, draws: Array, times: Array, outputs: Sequence[str], threads: int = 1
    ) -> EnsembleResult:
        """`draws` is (varied, draw); `times` rise from the schedule's start or later."""
        experiment, careful = self.experiment, len(self._chain.methods) - 1

        def chunk(part: slice, target: Array) -> None:
            own = draws[:, part]
            found = self._chain.states(
                lambda advance, some: experiment.states(advance, some, times), own
            )
            values = experiment.outputs(found.values, own, times, outputs)
            target[0], target[1] = found.failed, found.last == careful
            target[2:] = values.reshape(-1, own.shape[1])
            target[2:, found.failed] = np.nan

        # A column a draw: whether it failed, whether SciPy ran it, and its values.
        table = np.empty((2 + len(outputs) * len(times), draws.shape[1]))
        fill(table, chunk_size(experiment, len(times)), chunk, threads, "trajectories")
        return EnsembleResult(
            table[2:].reshape(len(outputs), len(times), draws.shape[1]),
            table[0] > 0,
            int(table[1].sum()),
        )

"""What each option spends and what harm it leaves, at the best estimate and over a fit's sets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from smokedyn.analyses.control.spec import Control
from smokedyn.analyses.economics.spec import Valuation, subsets
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.expressions.parser import parse
from smokedyn.expressions.tree import Expr, name, number
from smokedyn.io.config.settings import Solver
from smokedyn.model.integrals import integral_name, total
from smokedyn.model.model import Model
from smokedyn.progress import progress
from smokedyn.solve.arms import Arm


@dataclass(frozen=True)
class OptionTotals:
    """`totals` are spending and harm, as (2, set) with the best estimate first.

    `sets` are those of its fit. An option with a `fault` is not ranked.
    """

    name: str
    totals: Array
    sets: Mapping[str, list[float]]
    fault: str = ""
    note: str = ""


def _rates(valuation: Valuation, option: str, model: Model) -> list[Expr]:
    def read(text: str) -> Expr:
        expr = parse(text, None, True)
        return total(model, expr.name) if expr.name in model.roles else expr

    spend = read(valuation.spend) + read(valuation.extra_spend.get(option, "0"))
    force = Expr("log", (number(1 + valuation.discount),))
    weight = Expr("exp", (force * (number(valuation.base_time) - name("t")),))
    return [weight * rate if valuation.discount else rate for rate in (spend, read(valuation.harm))]


def of_scenarios(
    arms: Mapping[str, Arm], valuation: Valuation, solver: Solver, engine: str
) -> Iterator[OptionTotals]:
    """All run to the end of the first, which is the baseline."""
    end = next(iter(arms.values())).schedule.end
    for option, arm in arms.items():
        counters = dict(
            zip(
                map(integral_name, ("spend", "harm")),
                _rates(valuation, option, arm.model),
                strict=True,
            )
        )
        counted = replace(arm, schedule=replace(arm.schedule, end=end)).with_integrals(counters)
        times = np.array([float(arm.schedule.start), float(end)])
        try:
            totals = counted.paths(times, list(counters), solver, engine)[:, -1]
        except SmokedynError as error:
            raise SmokedynError(f"in {option}, with its spending and harm, {error}") from None
        yield OptionTotals(option, totals, arm.sets)


def of_controls(arm: Arm, control: Control, valuation: Valuation) -> Iterator[OptionTotals]:
    """Each subset's controls are found at the best estimate, and then kept for every set."""
    from smokedyn.analyses.control.idle import idle_controls  # these load SymPy and CasADi
    from smokedyn.analyses.control.problem import ControlProblem, Replay
    from smokedyn.analyses.control.verdict import optimum

    idle, warning = idle_controls(arm.model, arm.values, arm.schedule, control)
    sets = {key: arm.sets[key] for key in arm.values.fitted if arm.sets}
    options = subsets(list(control.controls))
    for option in progress(list(options), "subsets of the controls"):
        held = {key: value for key, value in idle.items() if key not in options[option]}
        problem = ControlProblem(arm.model, arm.values, arm.schedule, control, held)
        try:
            course, is_feasible, reason, notes = optimum(problem)
            replay = Replay(problem, [*map(problem.written, _rates(valuation, option, arm.model))])
            paths = [replay.path(course, problem.breaks[-1:])]
            if sets:
                paths.append(replay.path(course, problem.breaks[-1:], sets))
        except SmokedynError as error:
            raise SmokedynError(f"in the option {option}, {error}") from None
        fault = ("undecided" if reason else "") if is_feasible else "infeasible"
        notes += [warning] if not options[option] else []
        note = "; ".join(
            text[0].lower() + text[1:].rstrip(".") for text in [reason, *notes] if text
        )
        yield OptionTotals(option, np.concatenate(paths, axis=2)[-2:, 0], sets, fault, note)

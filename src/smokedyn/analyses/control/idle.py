"""What it means to leave a control unused."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from smokedyn.analyses.control.spec import Control
from smokedyn.case import Case
from smokedyn.errors import Note
from smokedyn.expressions.code import Array, array_function
from smokedyn.expressions.derivative import derivative
from smokedyn.expressions.tree import ONE, ZERO, Expr, name, number
from smokedyn.solve.bisection import bisect_changes
from smokedyn.solve.initial_value_problem import NO_DRAWS

_POINTS, _MOST_TRIALS, _MOST_SOLVED = 20_001, 10_000, 16
_FEW = slice(None, None, 200)
_NONE_IS_IDLE = Note(
    "no-idle-controls",
    "No values of the controls were found that leave the parameters as they are. Without control "
    "the parameters keep their own values, and the cost takes the controls to be 0.",
)


def idle_controls(case: Case, control: Control) -> tuple[dict[str, Expr], list[Note]]:
    """The controls that leave the parameters as they are at all times; or else zeros, and a note.

    A control that takes the place of a parameter is idle while it follows that parameter.
    """
    search = _IdleSearch(case, control)
    plain = {}
    for word, ends in control.controls.items():
        replaced = [name(key) for key, new in search.changed.items() if word in new.names]
        plain[word] = [ZERO, ONE, *map(number, ends), *replaced]
    found = search.among(plain)
    found = found or search.among({k: [*plain[k], *search.solutions(k, plain)] for k in plain})
    return (found, []) if found else (dict.fromkeys(control.controls, ZERO), [_NONE_IS_IDLE])


class _IdleSearch:
    """Trials are judged at times all through the run, with states of many sizes."""

    def __init__(self, case: Case, control: Control) -> None:
        self.model = model = case.model
        self.values, self.bounds = case.values.parameters, control.controls
        self.changed = {key: new.substitute(model.derived) for key, new in control.changed.items()}
        start, end = float(case.schedule.start), float(case.schedule.end)
        stages = list(case.experiment.stages(NO_DRAWS, np.array([end])))
        begins = np.array([stage.grid[0] for stage in stages])
        self.times = times = np.union1d(np.linspace(start, end, _POINTS), begins)
        parameters = np.hstack([stage.parameters for stage in stages])
        self.parameters = parameters[:, np.searchsorted(begins, times, "right") - 1]
        rng = np.random.default_rng(0)
        sizes = 10 ** rng.uniform(-4, 10, len(times))
        self.states = sizes * 10 ** rng.uniform(-3, 0, (len(model.roles), len(times)))
        self.usual = self.parameters[[model.parameters.index(key) for key in self.changed]]
        names = model.compartments, model.parameters, [*self.bounds]
        self._new = array_function(self.changed.values(), *names)
        self._over_time = cache(lambda x: array_function([x], names[1])(times, self.parameters)[0])
        # A random state may lie outside a formula's domain, whatever the controls are.
        halfway = np.array([*self.bounds.values()], float).mean(axis=1, keepdims=True)
        self.is_known = np.isfinite(self._under(halfway, slice(None)))

    def _under(self, controls: Array, at: slice) -> Array:
        return self._new(self.times[at], self.states[:, at], self.parameters[:, at], controls)

    def _is_idle(self, trial: tuple[Expr, ...], at: slice) -> bool:
        found = self._under(np.array([self._over_time(x)[at] for x in trial]), at)
        is_same = np.isclose(found, self.usual[:, at], rtol=1e-12, atol=0)
        return bool(is_same.any(axis=1).all() and is_same[self.is_known[:, at]].all())

    def _is_within(self, word: str, value: Expr) -> bool:
        low, high = self.bounds[word]
        try:
            return low <= value.evaluate(self.values) <= high
        except (ArithmeticError, ValueError):
            return False

    def among(self, options: Mapping[str, list[Expr]]) -> dict[str, Expr] | None:
        """Of several that are idle, it takes numbers within the bounds."""
        is_within = cache(self._is_within)

        def strangeness(trial: tuple[Expr, ...]) -> tuple[int, int]:
            outside = sum(not is_within(*pair) for pair in zip(options, trial, strict=True))
            return outside, sum(bool(x.names) for x in trial)

        trials = itertools.product(*map(dict.fromkeys, options.values()))
        for trial in sorted(itertools.islice(trials, _MOST_TRIALS), key=strangeness):
            if self._is_idle(trial, _FEW) and self._is_idle(trial, slice(None)):
                return dict(zip(options, trial, strict=True))
        return None

    def solutions(self, word: str, plain: Mapping[str, list[Expr]]) -> Iterator[Expr]:
        """Values of a control that may undo a formula, while the others take `plain` values."""
        for key, new in self.changed.items():
            if word not in new.names:
                continue
            yield from map(name, sorted(new.names & {*self.model.parameters}))
            others = sorted(new.names & plain.keys() - {word})
            trials = itertools.product(*(dict.fromkeys(plain[other]) for other in others))
            for trial in itertools.islice(trials, _MOST_SOLVED):
                gap = new.substitute(dict(zip(others, trial, strict=True))) - name(key)
                yield from (x for x in self._roots(word, gap) if self._is_within(word, x))

    def _roots(self, word: str, gap: Expr) -> Iterator[Expr]:
        """By bisection where the bounds bracket one; and by a formula if the `gap` is linear."""
        value = array_function([gap], self.model.compartments, self.model.parameters, [word])
        point = self.times[_FEW], self.states[:, _FEW], self.parameters[:, _FEW]

        def sign(control: Array) -> Array:
            return np.sign(value(*point, control[None])[0])

        low, high = (np.full(len(point[0]), float(end)) for end in self.bounds[word])
        roots = bisect_changes(lambda control: sign(control) == sign(low), low, high)
        for root in roots[sign(low) * sign(high) < 0][:1]:
            yield number(Fraction(f"{root:.14g}"))
        if gap.names <= {word, *self.model.parameters}:
            slope = derivative(gap, word)
            if slope != ZERO and word not in slope.names:
                yield -gap.substitute({word: ZERO}) / slope


def without_idle_effects(control: Control, held: Mapping[str, Expr]) -> Control:
    """A parameter keeps its own value if all the controls that act on it are `held`."""
    every = control.controls.keys()
    kept = {
        key: control.parameters[key]
        for key, new in control.changed.items()
        if (new.names & every or every) - held.keys()
    }
    return replace(control, parameters=kept)

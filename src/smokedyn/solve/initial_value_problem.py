"""A model on a schedule, as numbers: what single runs and ensembles share."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smokedyn import limits
from smokedyn.errors import SmokedynError
from smokedyn.expressions.code import Array
from smokedyn.expressions.functions import KINKS
from smokedyn.expressions.tree import Expr, name, rational
from smokedyn.model.arrays import Evaluation, Layout
from smokedyn.model.lags import with_lags_named
from smokedyn.model.model import Model
from smokedyn.model.scenario import Values
from smokedyn.model.schedule import Schedule
from smokedyn.solve.delay_fractional.delayed_parameters import DelayedParameters
from smokedyn.solve.inputs import Arrays, Inputs
from smokedyn.solve.stages import Advance, Stage, drive

NO_DRAWS = np.empty((0, 1))  # the one draw of a run in which nothing is varied


@dataclass(frozen=True)
class Span:
    """It starts with an ageing step, if it `ages`, and then with its `events`."""

    begin: float
    end: float
    changed: dict[str, Expr]
    has_new_values: bool
    ages: bool
    events: list[dict[str, Expr]]


def output_times(schedule: Schedule) -> Array:
    """Each is rounded once, so that 0.3 is 0.3 and falls on the right side of a change."""
    start, steps = schedule.start, schedule.points - 1
    step = (schedule.end - start) / steps
    first, stride = start.numerator * step.denominator, step.numerator * start.denominator
    below = start.denominator * step.denominator
    return np.array([(first + i * stride) / below for i in range(steps + 1)])


class InitialValueProblem:
    """Draws, along the last axis, differ in the `varied` parameters and initial values."""

    def __init__(
        self, model: Model, values: Values, schedule: Schedule, varied: Sequence[str] = ()
    ) -> None:
        if model.order and not model.why_not_ordinary_at(values, varied):
            model = replace(model, order=None)
        self.why_collocation = model.why_not_ordinary
        changing = {
            *values.timed,
            *(model.owner(key) for c in schedule.changes for key in c.parameters),
        }
        model, self.lags = with_lags_named(model.under(values), changing)
        # Outputs and events read a lag as a cell of the state, which the engine keeps filled.
        values = values.started(
            {k: lag.args[0] for k, lag in self.lags.items() if k in model.roles}
        )
        recalled = {key: lag for key, lag in self.lags.items() if key not in model.roles}
        values = values.overridden(
            dict.fromkeys(recalled, 0)
        )  # until `DelayedParameters` gives them
        self.model, self.schedule = model, schedule
        self.layout = Layout(self.model)
        self.inputs = Inputs(self.layout, values, schedule.calendar, varied)
        self.recall = DelayedParameters(recalled, self.inputs, schedule) if recalled else None
        tables = [self.inputs.tables[key] for key in values.timed if key not in varied]
        for key, table in self.inputs.tables.items():
            # A fit, a comparison or the API may run over times that the config was not checked for.
            end = schedule.start if key in model.roles else schedule.end
            table.require(key, float(schedule.start), float(end), key in model.signed)
        rows = {rational(time) for time in {time for table in tables for time in table.times}}
        schedule.require_few_events(model.ageing_step)
        ageing, events = {*schedule.ageing_times(model.ageing_step)}, schedule.events()
        self.spans, last = list[Span](), None
        for begin, end, changed in schedule.stages({*rows, *ageing, *events}):
            is_new = changed is not last or begin in rows
            span = Span(
                float(begin), float(end), changed, is_new, begin in ageing, events.get(begin, [])
            )
            self.spans.append(span)
            last = changed
        if len(self.spans) > limits.STAGES:
            raise SmokedynError(
                f"the ticks, jumps and rows of tables pass the limit of {limits.STAGES}. Shorten "
                "the time."
            )
        self.why_compiled = model.why_numerical
        if not self.why_compiled and (kinks := sorted(KINKS & model.operations)):
            self.why_compiled = f"a Taylor series cannot follow {', '.join(kinks)}"
        if not self.why_compiled and (tables or events):
            self.why_compiled = "the run has tables or jumps"
        self._unsigned = np.concatenate(
            [np.full(self.model.size(key), key not in model.signed) for key in model.roles]
        )
        self._grids: tuple[bytes, list[Stage]] = (b"", [])

    def times(self) -> Array:
        return output_times(self.schedule)

    def drawn_times(self, count: int) -> Array:
        """Evenly spaced; or the ageing steps, between which the outputs are a saw tooth."""
        start, end = float(self.schedule.start), float(self.schedule.end)
        ageing = [span.begin for span in self.spans if span.ages]
        spaced = ageing[:: 1 + len(ageing) // count]
        return np.unique([start, *spaced, end]) if ageing[1:] else np.linspace(start, end, count)

    @np.errstate(all="ignore")
    def initial(self, draws: Array) -> Array:
        start = self.spans[0].begin
        arrays = self.inputs.initial(draws, self.inputs.parameters(draws, start, {}), start)
        return self.inputs.flat(arrays, self.layout.states, draws.shape[1])

    def negative(self, state: Array, size: Array | float = 1e-6) -> Array:
        """The cells that are below zero by more than rounding, and must not be."""
        return (state < -1e-9 * size) & self._unsigned[:, None]

    def _timing(self, times: Array) -> list[Stage]:
        """The stages without their values. A fit asks for the same times again and again."""
        if self._grids[0] != times.tobytes():
            self._grids = times.tobytes(), []
            for index, span in enumerate(self.spans):
                low = int(np.searchsorted(times, span.begin))
                is_last = index == len(self.spans) - 1
                high = len(times) if is_last else int(np.searchsorted(times, span.end))
                ends, rows = (span.begin, min(span.end, times[-1])), slice(low, high)
                self._grids[1].append(Stage.over(*ends, times, rows, np.empty(0), index))
                if high == len(times):
                    break
        return self._grids[1]

    def _with_values(self, draws: Array, times: Array) -> Iterator[tuple[Span, Stage, Arrays]]:
        for span, stage in zip(self.spans, self._timing(times), strict=False):
            if span.has_new_values:
                with np.errstate(all="ignore"):
                    arrays = self.inputs.parameters(draws, span.begin, span.changed)
            yield span, stage, arrays

    def stages(self, draws: Array, times: Array, is_strict: bool = False) -> Iterator[Stage]:
        """A draw that an event makes negative or undefined turns NaN, or raises if `is_strict`."""
        histories = self.recall.histories(draws) if self.recall else {}
        for span, stage, arrays in self._with_values(draws, times):
            if self.recall:
                arrays = arrays | self.recall.at(histories, span.begin)[0]
                stage = replace(stage, recall=partial(self.recall.of_draw, histories))
            if span.has_new_values or self.recall:
                flat = self.inputs.flat(arrays, self.layout.parameters, draws.shape[1])
            event = None
            if span.ages or span.events:
                event = partial(self._apply_events, span, arrays, is_strict)
            yield replace(stage, parameters=flat, event=event)

    def states(self, advance: Advance, draws: Array, times: Array) -> Array:
        """As (cell, time, draw)."""
        return drive(advance, self.initial(draws), self.stages(draws, times), len(times))

    @np.errstate(all="ignore")
    def _apply_events(self, span: Span, arrays: Arrays, is_strict: bool, before: Array) -> Array:
        state, known = before.copy("K"), arrays | {"t": np.array(span.begin)}
        if span.ages:
            _age(self.layout, state, known)
        for entries in span.events:
            _set_state(self.layout, state, known, entries)
        if not state.min() >= 0 or state.max() == np.inf:
            was_sound = ~self.negative(before, size := np.abs(before).max(axis=0)).any(axis=0)
            wrong = (self.negative(state, size) & was_sound) | ~np.isfinite(state)
            if is_strict and wrong.any():
                raise SmokedynError(
                    f"at t = {span.begin:g}, `{'set' if span.events else 'newborn'}` makes "
                    f"{self.described(state, wrong)}. Correct it, or bound it with max(...).",
                    "event-state-invalid",
                )
            state[:, wrong.any(axis=0)] = np.nan
        return state

    def described(self, state: Array, wrong: Array) -> str:
        """The first wrong cell of a single draw, and its value."""
        index = int(wrong[:, 0].argmax())
        key = next(key for key, part in self.layout.states.items() if index < part.stop)
        cell = self.model.cell_names(key)[index - self.layout.states[key].start]
        value = state[index, 0]
        return f"{cell} {f'negative ({value:g})' if np.isfinite(value) else 'undefined'}"

    def observed(
        self, states: Array, draws: Array, times: Array, wanted: Collection[str]
    ) -> Evaluation:
        """The `wanted` compartments and definitions, from states (cell, time, draw)."""
        layout = self.layout
        known = layout.split(states, layout.states) | {"t": layout.spread(times[:, None], ())}
        needed = {key for word in wanted for key in self.model.needs(name(self.model.owner(word)))}
        known |= self._parameters_over_time(
            [k for k in layout.parameters if k in needed], draws, times
        )
        if self.recall and needed & self.recall.lags.keys():
            known |= self.recall.at(self.recall.histories(draws), times)[0]
        return Evaluation(layout, known)

    def _parameters_over_time(self, names: list[str], draws: Array, times: Array) -> Arrays:
        if not names:
            return {}
        stages, lengths = [], []
        for _, stage, arrays in self._with_values(draws, times):
            if length := stage.rows.stop - stage.rows.start:
                stages.append(arrays)
                lengths.append(length)
        found = {}
        for key in names:
            pieces = [arrays[key] for arrays in stages]
            if all(piece is pieces[0] for piece in pieces):
                found[key] = pieces[0]
            else:
                joined = np.concatenate(np.broadcast_arrays(*pieces), axis=-2)
                found[key] = np.repeat(joined, lengths, axis=-2)
        return found

    @np.errstate(all="ignore")
    def outputs(self, states: Array, draws: Array, times: Array, wanted: Sequence[str]) -> Array:
        """As (output, time, draw)."""
        value = self.observed(states, draws, times, wanted)
        found = np.empty((len(wanted), *states.shape[1:]))
        for row, word in zip(found, wanted, strict=True):
            row[:] = value.output(word)
        return found


def _age(layout: Layout, state: Array, known: Mapping[str, Array]) -> None:
    """An ageing step: everybody moves up a level. The newborn are then read from that state.

    A counter holds what has happened at each level, so it stays as it is.
    """
    model, views = layout.model, layout.split(state, layout.states)
    ageing = {axis: stratum for axis, stratum in model.strata.items() if stratum.every}
    for axis, stratum in ageing.items():
        for key in (key for key in model.dynamic if axis in model.by.get(key, ())):
            levels = views[key].swapaxes(0, layout.axes.index(axis))
            last = levels[-1].copy() if stratum.stays else 0.0
            levels[1:], levels[0] = levels[:-1], 0.0
            if stratum.stays:
                levels[-1] += last
    value = Evaluation(layout, {**known, **views})
    born = []
    for key, expr in (pair for stratum in ageing.values() for pair in stratum.newborn.items()):
        first = {axis: 0 for axis in ageing if axis in model.by[key]}
        born.append((views[key][layout.index(first)], np.array(layout.take(value(expr), first))))
    for cells, people in born:
        cells += people


def _set_state(
    layout: Layout, state: Array, known: Mapping[str, Array], entries: Mapping[str, Expr]
) -> None:
    value = Evaluation(layout, {**known, **layout.split(state.copy(), layout.states)})
    views = layout.split(state, layout.states)
    for word, expr in entries.items():
        owner, cell = layout.cell(word)
        views[owner][layout.index(cell)] = layout.take(value(expr), cell)

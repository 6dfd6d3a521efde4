"""When things happen in a scenario: its span, its changes, and the stages between them."""

import itertools
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction

from smokedyn import limits
from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import Expr, rational
from smokedyn.model.dates import Calendar
from smokedyn.model.strata.levels import base_of


@dataclass(frozen=True)
class Change:
    at: Fraction
    until: Fraction | None
    parameters: dict[str, Expr]
    jump: dict[str, Expr] = field(default_factory=dict, metadata={"if_any": True})
    every: Fraction | None = field(default=None, metadata={"if_any": True})

    def lasts_past(self, time: Fraction) -> bool:
        return self.until is None or time < self.until


@dataclass(frozen=True)
class Schedule:
    start: Fraction = Fraction(0)
    end: Fraction = Fraction(100)
    points: int = 201
    changes: tuple[Change, ...] = ()
    calendar: Calendar = Calendar()

    def starts_with(self, other: "Schedule") -> bool:
        return (self.start, self.calendar.origin) == (other.start, other.calendar.origin)

    def _series(self, first: Fraction, every: Fraction | None, until: Fraction | None) -> range:
        """Which repeats lie in the schedule, and before `until`. The first has the number 0."""
        if not every:
            return range(self.start <= first <= self.end)
        low = max(math.ceil((self.start - first) / every), 0)
        high = math.floor((self.end - first) / every) + 1
        high = high if until is None else min(high, math.ceil((until - first) / every))
        return range(low, max(low, high))

    def event_count(self, ageing_step: Fraction | None = None) -> int:
        """The number of ageing steps and events, found without listing them."""
        return sum(repeats.stop - repeats.start for _, _, repeats in self._events(ageing_step))

    def _events(self, ageing_step: Fraction | None) -> list[tuple[Fraction, Fraction, range]]:
        """Each series, as its first time, its period and its repeats."""
        series = [(c.at, c.every, c.until) for c in self.changes if c.jump]
        series += [(self.start + ageing_step, ageing_step, None)] if ageing_step else []
        return [(at, every or Fraction(1), self._series(at, every, to)) for at, every, to in series]

    def _event_times(self, ageing_step: Fraction | None) -> int:
        """How many differ. They are counted in whole numbers, since fractions are slow."""
        series, times = self._events(ageing_step), set[int]()
        scale = math.lcm(*(x.denominator for at, every, _ in series for x in (at, every)))
        for at, every, repeats in series:
            first, step = int(at * scale), int(every * scale)
            times.update(range(first + step * repeats.start, first + step * repeats.stop, step))
        return len(times)

    def require_few_events(self, ageing_step: Fraction | None = None) -> None:
        """Events at one time share a stage, so there may be more events than stages."""
        count = self.event_count(ageing_step)
        if count <= limits.STAGES or (
            count <= limits.EVENTS and self._event_times(ageing_step) <= limits.STAGES
        ):
            return
        total, factor = (f"{Decimal(n):.10g}" for n in (count, -(-count // limits.STAGES)))
        raise SmokedynError(
            f"{total} ticks or jumps pass the limit of {limits.STAGES}. Make each `every` "
            f"{factor} times as long, or the scenario's time {factor} times as short.",
            "over-limit",
        )

    def ageing_times(self, every: Fraction | None) -> list[Fraction]:
        if not every:
            return []
        return [self.start + (i + 1) * every for i in self._series(self.start + every, every, None)]

    def events(self) -> dict[Fraction, list[dict[str, Expr]]]:
        """What is set at each time, in the order of the changes."""
        found: dict[Fraction, list[dict[str, Expr]]] = {}
        for change in (change for change in self.changes if change.jump):
            for index in self._series(change.at, change.every, change.until):
                found.setdefault(change.at + index * (change.every or 0), []).append(change.jump)
        return found

    def in_force(self) -> dict[Fraction, dict[str, int]]:
        """From the start and each later turn: the change that holds each parameter, by its index.

        The later change wins, and stands later in the mapping.
        """
        indices = (i for i, change in enumerate(self.changes) if change.parameters)
        waiting = deque(sorted(indices, key=lambda i: self.changes[i].at))
        ends = {self.changes[i].until for i in waiting}
        moments = {m for m in (*ends, *(self.changes[i].at for i in waiting)) if m is not None}
        found, running, holders = {}, list[int](), dict[str, int]()
        for time in [self.start, *sorted(m for m in moments if self.start < m <= self.end)]:
            new = []
            while waiting and self.changes[waiting[0]].at <= time:
                new.append(waiting.popleft())
            running += new
            if time in ends or time == self.start:
                running = new = [i for i in running if self.changes[i].lasts_past(time)]
                holders = {}
            for index in new:
                words = self.changes[index].parameters
                holders = {k: i for k, i in holders.items() if not {k, base_of(k)} & words.keys()}
                holders |= dict.fromkeys(words, index)
            found[time] = holders
        return found

    def stages(
        self, also: Iterable[Fraction] = ()
    ) -> list[tuple[Fraction, Fraction, dict[str, Expr]]]:
        """Spans of constant parameters, each with its overrides.

        A change at the very end gives a last span of no length, so that the definitions
        written for that moment see it.
        """
        turns = self.in_force()
        inner = sorted(m for m in {*turns, *also} if self.start < m <= self.end)
        stages, active = [], dict[str, Expr]()
        for begin, end in itertools.pairwise([self.start, *inner, self.end]):
            if begin in turns:
                active = {k: self.changes[i].parameters[k] for k, i in turns[begin].items()}
            stages.append((begin, end, active))
        return stages

    def reaching(self, end: float) -> "Schedule":
        """Clocks, tables and changes all keep their times in a run that goes on to a later end."""
        return self if end <= self.end else replace(self, end=rational(end))

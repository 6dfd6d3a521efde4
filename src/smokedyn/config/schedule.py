"""When things happen in a scenario: its span, its changes, and the stages between them."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction

from smokedyn import limits
from smokedyn.config.dates import Calendar
from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import Expr, rational


@dataclass(frozen=True)
class Change:
    at: Fraction
    until: Fraction | None
    parameters: dict[str, Expr]
    jump: dict[str, Expr] = field(default_factory=dict, metadata={"if_any": True})
    every: Fraction | None = field(default=None, metadata={"if_any": True})


@dataclass(frozen=True)
class Schedule:
    start: Fraction = Fraction(0)
    end: Fraction = Fraction(100)
    points: int = 201
    changes: tuple[Change, ...] = ()
    calendar: Calendar = Calendar()

    def starts_with(self, other: "Schedule") -> bool:
        return (self.start, self.calendar.origin) == (other.start, other.calendar.origin)

    def repeats(self, first: Fraction, every: Fraction, until: Fraction | None) -> list[Fraction]:
        """The times of a series that lie in the schedule, and before `until`."""
        low = max(math.ceil((self.start - first) / every), 0)
        high = math.floor((self.end - first) / every) + 1
        high = high if until is None else min(high, math.ceil((until - first) / every))
        if high - low > limits.STAGES:
            raise SmokedynError(
                f"{high - low} ticks or jumps pass the limit of {limits.STAGES}. Shorten the "
                "time, or raise `every`."
            )
        return [first + index * every for index in range(low, high)]

    def ticks(self, every: Fraction | None) -> list[Fraction]:
        return self.repeats(self.start + every, every, None) if every else []

    def jumps(self) -> dict[Fraction, list[dict[str, Expr]]]:
        """What is set at each time, in the order of the changes."""
        found: dict[Fraction, list[dict[str, Expr]]] = {}
        for change in (change for change in self.changes if change.jump):
            once = [change.at] * (self.start <= change.at <= self.end)
            for time in (
                self.repeats(change.at, change.every, change.until) if change.every else once
            ):
                found.setdefault(time, []).append(change.jump)
        return found

    def stages(
        self, also: Iterable[Fraction] = ()
    ) -> list[tuple[Fraction, Fraction, dict[str, Expr]]]:
        """Spans of constant parameters, each with its overrides. The later change wins.

        A change at the very end gives a last span of no length, so that the definitions
        written for that moment see it.
        """
        changes = sorted((c for c in self.changes if c.parameters), key=lambda change: change.at)
        moments = {m for change in changes for m in (change.at, change.until) if m is not None}
        inner = sorted(m for m in moments.union(also) if self.start < m <= self.end)
        stages: list[tuple[Fraction, Fraction, dict[str, Expr]]] = []
        active: dict[str, Expr] = {}
        for begin, end in itertools.pairwise([self.start, *inner, self.end]):
            if begin in moments or not stages:
                active = {}
                for change in changes:
                    if change.at <= begin and (change.until is None or begin < change.until):
                        active = {k: v for k, v in active.items() if k not in change.parameters}
                        active |= change.parameters
            stages.append((begin, end, active))
        return stages

    def reaching(self, end: float) -> "Schedule":
        """Clocks and tables go on to a later end. Changes past the old one still do nothing."""
        if end <= self.end:
            return self
        changes = tuple(
            change
            if change.every or (change.until or self.end) <= self.end
            else replace(change, until=None)
            for change in self.changes
            if change.at <= self.end
        )
        return replace(self, end=rational(end), changes=changes)

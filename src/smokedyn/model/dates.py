"""Dates as model time."""

import datetime
import math
import re
from dataclasses import dataclass
from fractions import Fraction

from smokedyn.errors import SmokedynError, shorten

DAYS = {"day": Fraction(1), "week": Fraction(7), "month": Fraction(1461, 48)}
_SPELLINGS = {
    "day": "d|days?|daily",
    "week": "w|wks?|weeks?|weekly",
    "month": "mo|months?|monthly",
    "year": "|a|y|yrs?|years?|yearly|annual|calendar years?",
}
_DATE = re.compile(
    r"(\d{4})([-/])(\d\d?)\2(\d\d?)([T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
    r"(?:Z|(?<=:\d\d)[+-]\d\d:?\d\d)?"
)


def unit_of(time_unit: str) -> str | None:
    """day, week, month or year, however it is spelt; year if there is no unit."""
    text = re.sub(r"^(?:1|per|in) |\(s\)$|\.$", "", time_unit.strip().casefold())
    return next((unit for unit, words in _SPELLINGS.items() if re.fullmatch(words, text)), None)


def year_first_date(text: str) -> datetime.datetime | None:
    """Raises SmokedynError if the text has the form of a date that does not exist."""
    if not (found := _DATE.fullmatch(text)):
        return None
    try:
        day = datetime.date(int(found[1]), int(found[3]), int(found[4]))
        return datetime.datetime.combine(day, datetime.time.fromisoformat((found[5] or "T00")[1:]))
    except ValueError:
        raise SmokedynError(
            f"there is no date {shorten(text)}. Write year-month-day.", "bad-date"
        ) from None


def _days(span: datetime.timedelta) -> Fraction:
    return Fraction(span // datetime.timedelta(seconds=1), 86_400)


@dataclass(frozen=True)
class Calendar:
    """With an `origin`, time counts in the `unit` from it. In a unit of years it is the year."""

    unit: str | None = "year"
    origin: str | None = None

    @staticmethod
    def starting(time_unit: str, start: datetime.datetime | None) -> "Calendar":
        unit = unit_of(time_unit)
        origin = start.isoformat().removesuffix("T00:00:00") if start and unit in DAYS else None
        return Calendar(unit, origin)

    def time(self, moment: datetime.datetime) -> Fraction:
        if self.unit not in DAYS:
            first, last = (
                datetime.datetime(moment.year, 1, 1),
                datetime.datetime(moment.year, 12, 31),
            )
            return moment.year + _days(moment - first) / (_days(last - first) + 1)
        if self.origin is None:
            raise SmokedynError(
                f"time counts in {self.unit}s, so a date has no meaning unless `time.start` is a "
                "date too. Give it one, such as 2020-03-01.",
                "bad-date",
            )
        return _days(moment - datetime.datetime.fromisoformat(self.origin)) / DAYS[self.unit]

    def year(self, time: float) -> float:
        """The calendar year, with its fraction, at a time."""
        if self.origin is None or self.unit is None:
            return time
        since = datetime.timedelta(seconds=round(86_400 * time * DAYS[self.unit]))
        return float(Calendar().time(datetime.datetime.fromisoformat(self.origin) + since))


def time_text(time: float, span: float) -> str:
    """To about a thousandth of the span, be it a calendar year."""
    return f"{round(time, 3 - math.floor(math.log10(span))) + 0.0:.12g}"

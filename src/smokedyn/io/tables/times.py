"""Cells as times: numbers, dates in their usual spellings, and periods."""

import datetime
import itertools
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.tables.grids import Cell, Where
from smokedyn.io.tables.numbers import is_bare_number, without_remarks
from smokedyn.model.dates import Calendar, year_first_date

Moment = datetime.datetime
MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
MONTHS += ["october", "november", "december"]
_YEAR = r"(1[7-9]\d\d|2[0-2]\d\d)"
_SPELLINGS = {
    r"(?<=\d)(st|nd|rd|th)\b|jj00$": "",
    r"(?<=\d{4})[- ]?(?:t|kw0)([1-4])$": r"q\1",
    r"(?<=\d{4})[- ]?s([12])$": r"h\1",
    rf"^{_YEAR}(?:mm)?(0[1-9]|1[0-2])$": r"\1m\2",
    rf"^(0[1-9]|1[0-2])\.{_YEAR}$": r"\2m\1",
}
_CLOCK = r"(?:[ t,]+(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?)?"


@dataclass(frozen=True)
class TimeReading:
    """`kind` is what the cell is taken for. A date or period runs from `first` to `last`."""

    kind: str
    first: Moment
    last: Moment


def _months(kind: str, year: int, month: int, count: int) -> TimeReading:
    years, following = divmod(month - 1 + count, 12)
    return TimeReading(kind, Moment(year, month, 1), Moment(year + years, following + 1, 1))


def _century(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 50 else 1900)


def _month(word: str) -> int:
    return [len(word) > 2 and month.startswith(word) for month in MONTHS].index(True) + 1


def bare(text: str) -> str:
    """Without notes, and without the letter that marks a year as provisional."""
    plain = re.sub("[\u2010-\u2015\u2212]", "-", without_remarks(text))
    return re.sub(
        rf"^(?:X|Y|F|YR|FY ?|(?i:born|cohort)[ _]?)(?={_YEAR})|(?<=^\d{{4}}) ?[a-z]$", "", plain
    )


@lru_cache(maxsize=4096)
def readings(cell: str) -> tuple[TimeReading, ...]:
    """Every date or period that the text can mean. A year means its first day."""
    text, found = bare(cell), []
    with suppress(SmokedynError):
        if moment := year_first_date(re.sub(r"^(\d{4})\.(\d\d?)\.(\d\d?)$", r"\1-\2-\3", text)):
            return (TimeReading("date", moment, moment),)
    text = text.casefold()
    for spelling, usual in _SPELLINGS.items():
        text = re.sub(spelling, usual, text)

    def day(kind: str, year: str, month: int, number: str, *clock: str | None) -> None:
        with suppress(ValueError):
            hour, minute, second = (int(part or 0) for part in (*clock, 0, 0, 0)[:3])
            hour = hour % 12 + 12 * (clock[3] == "pm") if clock and clock[3] else hour
            moment = Moment(_century(year), month, int(number), hour, minute, second)
            found.append(TimeReading(kind, moment, moment))

    def match(pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, text)

    with suppress(ValueError):
        if m := match(rf"{_YEAR}(?:\.0+)?"):
            day("year", m[1], 1, "1")
        elif m := match(rf"{_YEAR}(\d\d)(\d\d)"):
            day("date", m[1], int(m[2]), m[3])
        elif m := match(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}"):
            day("day-first", m[4], int(m[3]), m[1], *m.groups()[4:])
            day("month-first", m[4], int(m[1]), m[3], *m.groups()[4:])
        elif m := match(rf"(\d\d?)[-. /]*([a-z]+)[-., /]*(\d{{4}}|\d\d){_CLOCK}"):
            day("date", m[3], _month(m[2]), m[1], *m.groups()[3:])
        elif m := match(rf"([a-z]+)[-. ]+(\d\d?)[-, ]+(\d{{4}}){_CLOCK}"):
            day("date", m[3], _month(m[1]), m[2], *m.groups()[3:])
        elif m := match(rf"{_YEAR} ?(-|/|to) ?(\d{{4}}|\d\d?)"):
            start = int(m[1])
            end = int(m[3]) if len(m[3]) == 4 else start + (int(m[3]) - start) % 100
            if len(m[3]) > 1 and 0 < end - start <= (100 if len(m[3]) == 4 else 12):
                found.append(TimeReading("years", Moment(start, 1, 1), Moment(end, 1, 1)))
            if len(m[3]) < 3 and m[2] != "to":
                found.append(_months("month", start, int(m[3]), 1))
        elif m := match(rf"{_YEAR}[- ]?w(\d\d?)"):
            monday = Moment.fromisocalendar(int(m[1]), int(m[2]), 1)
            found.append(TimeReading("week", monday, monday + datetime.timedelta(7)))
        elif m := match(rf"{_YEAR}[- ]?([mqh]\d\d?|[a-z]+)") or match(
            rf"([qh]\d|[a-z]+|\d\d?(?=[-/]))[-./, ]*{_YEAR}"
        ):
            year, part = sorted(m.groups(), key=lambda g: not (len(g) == 4 and g.isdigit()))
            count = {"q": 3, "h": 6}.get(part[0], 1) if part[-1].isdigit() else 1
            number = int(part.lstrip("mqh")) if part[-1].isdigit() else _month(part)
            found.append(
                _months(
                    "months" if count > 1 else "month", int(year), count * (number - 1) + 1, count
                )
            )
    return tuple(found)


def years_in(text: str) -> list[int]:
    return [int(year) for year in re.findall(rf"(?<!\d){_YEAR}", text)]


def times_in(text: str) -> list[str]:
    """The years and periods that a title names."""
    if readings(text):
        return [text]
    spans = re.finditer(rf"(?<!\d){_YEAR}(?: ?(?:[-–/]|to) ?\d{{2,4}})?(?!\d)", text)
    return [span[0] for span in spans]


def is_plain_number(text: str) -> bool:
    return is_bare_number(bare(text)) and not any(r.kind != "year" for r in readings(text))


def read_dates(
    cells: list[Cell],
    where: Where,
    calendar: Calendar,
    order: str | None,
    notes: list[str],
    at_starts: bool = False,
) -> list[float | None]:
    """Periods count at their middles or starts. One that only sums up other rows gives None."""
    kinds = _kinds(cells, where, order)
    chosen = []
    for cell in cells:
        options = [r for r in readings(cell.text) if r.kind in kinds]
        if not options:
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(cell.text)}' is no date in the order of the "
                "others, or of `dates`. Write year-month-day."
            )
        chosen.append(options[0])
    distinct = set(chosen)
    totals = {
        whole
        for whole in distinct
        if whole.kind == "years"
        and sum(whole.first <= r.first and r.last <= whole.last for r in distinct) > 2
        and sum(r.last - r.first > (whole.last - whole.first) / 2 for r in distinct)
        < len(distinct) / 2
    }
    try:
        ends = [(r.first, r.first if at_starts else r.last) for r in chosen]
        times = [float((calendar.time(first) + calendar.time(last)) / 2) for first, last in ends]
    except SmokedynError as error:
        raise SmokedynError(f"{where.at(cells[0].line)}: {error}") from None
    rows = list(zip(cells, chosen, times, strict=True))
    if at_starts:
        _check_periods({r: cell for cell, r, _ in rows if r not in totals}, where, notes)
    remarks = {
        f"Periods are read at their {'starts' if at_starts else 'middles'}": [
            r.first != r.last and r not in totals for r in chosen
        ],
        "Years of two digits are taken to lie from 1950 to 2049": [
            not re.search(r"\d{4}", cell.text) for cell in cells
        ],
    }
    for remark, applies in remarks.items():
        if any(applies):
            cell, _, time = rows[applies.index(True)]
            notes.append(f"{remark}: '{shorten(cell.text)}' is {time:.7g}.")
    return [None if reading in totals else time for _, reading, time in rows]


def _check_periods(cells: dict[TimeReading, Cell], where: Where, notes: list[str]) -> None:
    """Both 2000-2004 and 2000-2005 lead on to 2005-2010: agencies write either."""
    spans = sorted((r for r in cells if r.kind == "years"), key=lambda r: r.first)
    if any(r.kind == "month" for r in cells) or len({r.first for r in spans}) < len(spans):
        return  # two that start together are found cell by cell
    for earlier, later in itertools.pairwise(spans):
        end, start = earlier.last.year, later.first.year
        both = f"'{shorten(cells[earlier].text)}' and '{shorten(cells[later].text)}'"
        if start < end:
            raise SmokedynError(
                f"{where.at(cells[later].line)}: the periods {both} overlap. Write for each the "
                "one year from which it holds."
            )
        if start > end + 1 and not any(end < r.first.year < start for r in cells):
            notes.append(f"Years are missing between {both}. The earlier one holds there.")


def _kinds(cells: list[Cell], where: Where, order: str | None) -> set[str]:
    """Of two rival kinds, the one that every cell of the column can be."""
    options = [{r.kind for r in readings(cell.text)} for cell in cells]
    kinds = set().union(*options)
    for rivals in ({"day-first", "month-first"}, {"years", "month"}):
        possible = set.intersection(rivals, *(own for own in options if own & rivals))
        if order in rivals:
            possible = {order}
        elif possible == {"years", "month"}:
            possible = _years_or_months(cells)
        unsure = [
            cell
            for cell in cells
            if len({(r.first, r.last) for r in readings(cell.text) if r.kind in rivals}) > 1
        ]
        if len(possible) == 1:
            kinds -= rivals - possible
        elif unsure or (not possible and "day-first" in rivals):
            cell = (unsure or cells)[0]
            question = (
                "may have the day or the month first, so it is ambiguous. Set `dates: day-first` "
                "or `dates: month-first`"
                if "day-first" in rivals
                else "may be a month or a span of years. Write it as 2011-2012 or 2011M12"
            )
            raise SmokedynError(f"{where.at(cell.line)}: '{shorten(cell.text)}' {question}.")
    return kinds


def _years_or_months(cells: list[Cell]) -> set[str]:
    """2005-06 and 2005-07 are months; 2005-06 and 2006-07 are spans of equal length."""
    spans = {r for cell in cells for r in readings(cell.text) if r.kind == "years"}
    if len({span.first for span in spans}) < len(spans):
        return {"month"}
    lengths = {span.last.year - span.first.year for span in spans}
    return {"years"} if lengths == {1} or len(lengths) == 1 < len(spans) else {"years", "month"}

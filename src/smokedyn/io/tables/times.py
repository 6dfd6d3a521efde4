"""Cells as times: numbers, dates in their usual spellings, and periods."""

import datetime
import itertools
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.tables.grids import Cell, Notes, Stored, Where, listed
from smokedyn.io.tables.numbers import (
    is_bare_number,
    why_missing,
    without_remarks,
)
from smokedyn.model.dates import Calendar, year_first_date

Moment = datetime.datetime
MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
MONTHS += ["october", "november", "december"]
_YEAR = r"(1[7-9]\d\d|2[0-2]\d\d)"
_SPELLINGS = {
    r"\b(?:märz|maerz|mär|mrz)\b": "mar",
    r"\bmai\b": "may",
    r"\b(ju[nl])i\b": r"\1",
    r"\bokt(?:ober)?\b": "oct",
    r"\bdez(?:ember)?\b": "dec",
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
            if clock and clock[3]:
                hour = hour % 12 + (12 if clock[3] == "pm" else 0)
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
            if m[3] == m[1]:
                day("year", m[1], 1, "1")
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


def _read_dates(
    cells: list[Cell],
    where: Where,
    calendar: Calendar,
    order: str | None,
    notes: Notes,
    at_starts: bool,
) -> list[float | None]:
    """Periods count at their middles or starts. One that only sums up other rows gives None."""
    kinds = _kinds(cells, where, order)
    chosen = []
    for cell in cells:
        options = [r for r in readings(cell.text) if r.kind in kinds]
        if not options:
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(cell.text)}' is no date in the order of the "
                "others, or of `dates`. Write year-month-day.",
                "table-time",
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
        raise SmokedynError(f"{where.at(cells[0].line)}: {error}", "table-time") from None
    rows = list(zip(cells, chosen, times, strict=True))
    if at_starts:
        _check_periods({r: cell for cell, r, _ in rows if r not in totals}, where, notes)
    periods = [(cell, time) for cell, r, time in rows if r.first != r.last and r not in totals]
    short = [(cell, time) for cell, _, time in rows if not re.search(r"\d{4}", cell.text)]
    for code, remark, examples in (
        (
            "table-periods",
            f"Periods are read at their {'starts' if at_starts else 'middles'}",
            periods,
        ),
        ("table-short-years", "Years of two digits are taken to lie from 1950 to 2049", short),
    ):
        if examples:
            cell, time = examples[0]
            notes.add(code, f"{remark}: '{shorten(cell.text)}' is {time:.7g}.")
    return [None if reading in totals else time for _, reading, time in rows]


def _check_periods(cells: dict[TimeReading, Cell], where: Where, notes: Notes) -> None:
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
                "one year from which it holds.",
                "table-overlap",
            )
        if start > end + 1 and not any(end < r.first.year < start for r in cells):
            notes.warn(
                "table-years-missing",
                f"Years are missing between {both}. The earlier one holds there.",
            )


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
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(cell.text)}' {question}.", "table-date-ambiguous"
            )
    return kinds


def _years_or_months(cells: list[Cell]) -> set[str]:
    """2005-06 and 2005-07 are months; 2005-06 and 2006-07 are spans of equal length."""
    spans = {r for cell in cells for r in readings(cell.text) if r.kind == "years"}
    if len({span.first for span in spans}) < len(spans):
        return {"month"}
    lengths = {span.last.year - span.first.year for span in spans}
    return {"years"} if lengths == {1} or len(lengths) == 1 < len(spans) else {"years", "month"}


def read_times(
    cells: Iterable[Cell],
    where: Where,
    calendar: Calendar,
    order: str | None,
    notes: Notes,
    at_starts: bool,
    read_counts: Callable[[list[Cell]], list[float]],
) -> dict[str, float | str]:
    """For each text, its time, or why its rows are left out. Plain numbers are `counts`."""
    firsts: dict[str, Cell] = {}
    moved = []
    for cell in cells:
        firsts.setdefault(cell.text, cell)
    # The mortality databases give a year twice where a border moved: 1959- and then 1959+.
    for year in [t[:4] for t in firsts if t[4:] == "-" and f"{t[:4]}+" in firsts]:
        del firsts[f"{year}-"]
        moved.append(year)
        firsts[year] = Cell(firsts.pop(f"{year}+").line, year)
    texts = [text for text in firsts if re.search(r"\d", text)]
    # Where time counts from a date, 2005 is a year only if no cell is a mere count.
    years_are_dates = bool(calendar.origin and all(map(readings, texts)))
    if all(re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])", text) for text in texts) and texts[2:]:
        raise SmokedynError(
            f"{where.at(firsts[texts[0]].line)}: '{texts[0]}' may be a month or a decimal "
            "year. Write months as 2020M01.",
            "table-date-ambiguous",
        )
    found: dict[str, float | str] = {}
    counts, dated, unread = [], [], []
    for text, cell in firsts.items():
        if is_plain_number(text) and not (years_are_dates and readings(text)):
            counts.append(cell)
        elif readings(text):
            dated.append(cell)
        elif re.match(r"\d", text):
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(text)}' is not one time. Write a "
                "number, a date such as 2020-03-01, or a period such as 2011-2012.",
                "table-time",
            )
        else:
            why = why_missing(text)
            found[text] = "the time " + (why or f"'{shorten(text)}' is no number or date")
            if not why and (years_in(text) or re.fullmatch(r"[^\W\d]{3,}[-. /']+\d\d", text)):
                unread.append(f"'{shorten(text, 30)}'")
    if unread:
        notes.warn(
            "table-date-unread",
            f"Left out, for being no date in a known spelling: {listed(unread, 'time')}. Write "
            "the year in full and the month as a number, as in 2000-03.",
        )
    months = [cell for cell in dated if re.fullmatch(r"\d{6}", cell.text)]
    weeks = [cell for cell in counts if re.fullmatch(r"\d{6}", cell.text)]
    if months and weeks:
        raise SmokedynError(
            f"{where.at(weeks[0].line)}: '{months[0].text}' is read as a month, and "
            f"'{weeks[0].text}' can be none. Write weeks as 2021-W13.",
            "table-date-ambiguous",
        )
    cleaned = [c if isinstance(c.text, Stored) else Cell(c.line, bare(c.text)) for c in counts]
    found |= {cell.text: x for cell, x in zip(counts, read_counts(cleaned), strict=True)}
    if dated:
        years = [cell for cell in counts if readings(cell.text) and not calendar.origin]
        times = _read_dates(dated + years, where, calendar, order, notes, at_starts)
        for cell, time in zip(dated, times, strict=False):
            found[cell.text] = "the period spans other times" if time is None else time
    for year in moved:
        found |= {f"{year}+": found[year], f"{year}-": f"the time is '{year}-', before a change"}
    return found

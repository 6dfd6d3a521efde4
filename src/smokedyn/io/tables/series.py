"""A table's times and numbers, as fits and parameters both read them."""

import re
from collections.abc import Collection, Iterable

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.tables.grids import Cell, Stored
from smokedyn.io.tables.headings import Tier, columns_under, matches, names_of
from smokedyn.io.tables.layout import DataTable, Row, listed
from smokedyn.io.tables.numbers import is_number, read_numbers, why_missing
from smokedyn.io.tables.times import bare, is_plain_number, read_dates, readings
from smokedyn.model.dates import DAYS, Calendar, unit_of


def wide_cells(
    table: DataTable, rows: list[Row], column: str | None
) -> tuple[list[Row], dict[int, str]]:
    """Of a table with one column a time: the rows that `column` keeps, and the times' columns."""
    times = {i: cell for i, cell in enumerate(table.own_tier) if readings(cell)}
    tiers = [tier for tier in table.tiers if tier is not table.own_tier]
    chosen = [i for i in columns_under(tiers, column) if i in times] if column else []
    named = [row for row in rows if column and not chosen and matches(row.cells, column)]
    if column and not (named or chosen):
        table.notes.append(f"The table has one column a year, so `column: {column}` is not used.")
    others = [
        f"'{shorten(cell)}'" if cell.strip("=") else i + 1
        for i, cell in enumerate(table.header.cells)
        if i > min(times) and i not in times and any(is_number(r.cells[i]) for r in table.rows)
    ]
    if others:
        table.notes.append(
            f"Left out, for having no time as a heading: {listed(others, 'column')}."
        )
    return named or rows, {i: times[i] for i in chosen or times}


def check_columns(table: DataTable, columns: Collection[int], known: list[Tier]) -> None:
    """The `known` tiers give each column's time and levels. The others may be its measure."""
    tiers = [t for t in table.tiers if t not in known and len({t[i] for i in columns}) > 1]
    if not tiers:
        return
    names = names_of(tiers)
    choices = ", ".join(dict.fromkeys(filter(None, (names[i] for i in columns))))
    if len({tuple(tier[i] for tier in known) for i in columns}) < len(columns):
        raise SmokedynError(
            f"{table.where.at(table.header.line)}: each {'time' if table.wide else 'level'} has "
            f"several columns. Set `column` to one of: {choices}."
        )
    table.notes.append(
        f"The columns stand under different headings, and all are read. `column` can choose one "
        f"of: {choices}."
    )


def read_times(
    table: DataTable,
    cells: Iterable[Cell],
    calendar: Calendar,
    decimal: str | None,
    order: str | None,
    at_starts: bool = False,
    shift: float = 0.0,
) -> dict[str, float | str]:
    """For each text, its time, or why its rows are left out. `shift` moves no date."""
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
            f"{table.where.at(firsts[texts[0]].line)}: '{texts[0]}' may be a month or a decimal "
            "year. Write months as 2020M01."
        )
    found: dict[str, float | str] = {}
    counts, dated = [], []
    for text, cell in firsts.items():
        if is_plain_number(text) and not (years_are_dates and readings(text)):
            counts.append(cell)
        elif readings(text):
            dated.append(cell)
        elif re.match(r"\d", text):
            raise SmokedynError(
                f"{table.where.at(cell.line)}: '{shorten(text)}' is not one time. Write a "
                "number, a date such as 2020-03-01, or a period such as 2011-2012."
            )
        else:
            found[text] = "the time " + (
                why_missing(text) or f"'{shorten(text)}' is no number or date"
            )
    months = [cell for cell in dated if re.fullmatch(r"\d{6}", cell.text)]
    for cell in (cell for cell in counts if months and re.fullmatch(r"\d{6}", cell.text)):
        raise SmokedynError(
            f"{table.where.at(cell.line)}: '{months[0].text}' is read as a month, and "
            f"'{cell.text}' can be none. Write weeks as 2021-W13."
        )
    cleaned = [c if isinstance(c.text, Stored) else Cell(c.line, bare(c.text)) for c in counts]
    numbers = numbers_of(table, cleaned, decimal)
    found |= {cell.text: x + shift for cell, x in zip(counts, numbers, strict=True)}
    if dated:
        years = [cell for cell in counts if readings(cell.text) and not calendar.origin]
        times = read_dates(dated + years, table.where, calendar, order, table.notes, at_starts)
        for cell, time in zip(dated, times, strict=False):
            found[cell.text] = "the period spans other times" if time is None else time
    for year in moved:
        found |= {f"{year}+": found[year], f"{year}-": f"the time is '{year}-', before a change"}
    return found


def unit_doubts(heading: str, texts: Iterable[str], calendar: Calendar) -> list[str]:
    """A warning if a column such as `year` counts time in a model whose unit is another."""
    unit = unit_of(heading) if heading else None
    if calendar.unit not in DAYS or unit in (None, calendar.unit):
        return []
    numbers = [text for text in {*texts} if is_plain_number(text)]
    if not numbers or (calendar.origin and all(map(readings, numbers))):
        return []
    return [
        f"The numbers under '{heading}' are taken as {calendar.unit}s, the model's unit of time. "
        f"Convert them if they are {unit}s. Call the column `time`, and set `time: time`."
    ]


def numbers_of(
    table: DataTable, cells: list[Cell], decimal: str | None, scale: float = 1.0
) -> list[float]:
    context = (cell for row in table.rows[:2_000] for cell in row.cells)
    mark = {"point": ".", "comma": ","}.get(decimal or "")
    scaled = [scale * x for x in read_numbers(cells, context, table.where, mark, table.notes)]
    for cell, value in zip(cells, scaled, strict=True):
        if abs(value) > limits.OBSERVATION:
            message = f"the value passes {limits.OBSERVATION:g}. Correct it, or set `scale`."
            raise SmokedynError(f"{table.where.at(cell.line)}: {message}")
    return scaled

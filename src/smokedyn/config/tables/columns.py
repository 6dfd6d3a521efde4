"""Which columns of a table hold the strata, the times and the values."""

import re
from functools import cached_property, lru_cache
from pathlib import Path

from smokedyn.config.strata import levels
from smokedyn.config.strata.levels import PRIME, Strata
from smokedyn.config.tables.bands import covers
from smokedyn.config.tables.grids import Grid, read_grids
from smokedyn.config.tables.layout import Row, filtered, find_table, matches, plain
from smokedyn.config.tables.series import wide_cells
from smokedyn.config.tables.tabled import Tabled
from smokedyn.config.tables.times import readings, years_in
from smokedyn.errors import SmokedynError, shorten

_COHORT = (
    r"cohorts?|b(?:irth)?[ _.-]?(?:cohort|year|yr)s?|years?[ _-]of[ _-]birth|yob|born|generation"
)
_BY_COHORT = r"birth[ _-]?(?:cohort|year)s?|years? of birth|(?:by|and) cohort"
_BY_YEAR = r"calendar|period|(?:by|and) year(?! of birth)"


def _mentions(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text.casefold()))


@lru_cache(maxsize=8)
def _grids(path: Path, shown: str, sheet: str | None, checksum: str) -> list[Grid]:
    return read_grids(path, shown, sheet)


class Columns:
    """Where the strata, the times and the values stand. `across` has one column a level."""

    def __init__(self, asked: Tabled, strata: Strata) -> None:
        self.asked, self.strata = asked, strata
        grids = _grids(asked.folder / asked.file, asked.file, asked.sheet, asked.checksum)
        names = {axis: asked.columns.get(axis, axis) for axis in strata}
        wanted = [*names.values(), *asked.where]
        self.table = table = find_table(grids, asked.time or "year", asked.column, wanted)
        headings = table.header.cells
        self.keys = {
            axis: table.column(name)
            for axis, name in names.items()
            if axis in asked.columns or (name not in asked.where and matches(headings, name))
        }
        self.across, self.time = "", None
        if table.wide:
            self.is_by_cohort = self._lists_cohorts()
        else:
            self.value = table.column(asked.column) if asked.column else None
            self.time, self.is_by_cohort = self._time_column()
            self.across = "" if asked.column else self._across()
        self._refuse_blocks()
        self.by = levels.ordered(strata, {*self.keys, self.across})
        if missing := [axis for axis in asked.by if axis not in self.by]:
            table.column(names[missing[0].removesuffix(PRIME)])
            raise SmokedynError(
                f"{table.where.at()}: a matrix has one column a level, and no `column`."
            )

    @property
    def shape(self) -> tuple[levels.Shape, bool]:
        return self.by, self.table.wide or self.time is not None

    def _refuse_blocks(self) -> None:
        """A block for men above one for women would give everybody the men's values."""
        table = self.table
        if "another table" not in " ".join(table.notes):
            return
        words = " ".join([table.title, *{row.heading for row in table.rows}])
        for axis, stratum in self.strata.items():
            if axis in self.keys or stratum.is_numeric:
                continue
            names = [re.escape(level.casefold()) for level in stratum.levels[:100]]
            if axis.casefold() in ("sex", "gender"):
                names += ["men", "women", "boy", "girl", "male", "female"]
            if _mentions(f"(?:{'|'.join(names)})s?", words):
                raise SmokedynError(
                    f"{table.where.at()}: the levels of {axis} seem to stand in tables of their "
                    f"own. Join them into one, with a column {axis}."
                )

    def _time_column(self) -> tuple[int | None, bool]:
        """And whether it holds birth cohorts. `time: cohort` may say so of a column `year`."""
        table, named = self.table, self.asked.time
        if named == "cohort" and not matches(table.header.cells, named):
            usual = self._usual_time()
            return table.column(named) if usual is None else usual, True
        column = table.column(named) if named else self._usual_time()
        if column is None:
            return None, False
        if _mentions(_COHORT, table.header.cells[column]):
            return column, True
        if not named and _mentions(f"{_BY_COHORT}|cohort life", table.title):
            raise self._years_or_cohorts()
        return column, False

    def _years_or_cohorts(self) -> SmokedynError:
        return SmokedynError(
            f"{self.table.where.at(self.table.header.line)}: the times may be years or birth "
            "cohorts. Set `time: year` or `time: cohort`."
        )

    def _usual_time(self) -> int | None:
        taken = {self.value, *self.keys.values(), *map(self.table.column, self.asked.where)}
        headings = ["" if i in taken else cell for i, cell in enumerate(self.table.header.cells)]
        found = [i for name in ("year", "time", "date") for i in matches(headings, name)]
        found += [
            i for i, cell in enumerate(headings) if re.fullmatch(_COHORT, cell, re.IGNORECASE)
        ]
        return next(iter(found), None)

    def _lists_cohorts(self) -> bool:
        headings, title = " ".join(self.table.header.cells), f"{self.table.title} {self.asked.file}"
        if self.asked.time or _mentions(_COHORT, headings):
            return _mentions(_COHORT, self.asked.time or headings)
        is_told = _mentions(_BY_COHORT, self.table.title) and not _mentions(_BY_YEAR, title)
        if _mentions(_COHORT, title) and not is_told:
            raise self._years_or_cohorts()
        return is_told

    def _across(self) -> str:
        header = self.table.header
        for axis, stratum in self.strata.items():
            found = covers(stratum, header.cells, is_divided=False)
            if sum(map(bool, found.values())) > 1:
                if axis + PRIME in self.asked.by and axis not in self.keys:
                    self.keys[axis] = 0  # the corner of a matrix is often blank
                return axis + PRIME * (axis in self.keys)
        names = ", ".join(plain(cell) for cell in header.cells if cell)
        raise SmokedynError(f"{self.table.where.at(header.line)}: set `column` to one of: {names}.")

    def _refuse_lost_years(self) -> None:
        """Without the column '1971 projected', 1970 would hold on."""
        cells = self.table.header.cells
        spans = [found for cell in cells for found in readings(cell)]
        first = next(i for i, cell in enumerate(cells) if readings(cell))
        for cell in cells[first + 1 :]:
            years = years_in(cell)
            if len(years) == 1 and not any(s.first.year <= years[0] <= s.last.year for s in spans):
                raise SmokedynError(
                    f"{self.table.where.at(self.table.header.line)}: the heading "
                    f"'{shorten(cell)}' is not one time. Write {years[0]} alone, or remove the "
                    "column."
                )

    @cached_property
    def entries(self) -> tuple[list[Row], dict[int, str]]:
        """The rows, and the heading of each column of values."""
        table, header = self.table, self.table.header.cells
        rows = filtered(table, self.asked.where, table.notes)
        rows = sorted(rows, key=lambda row: row.nearness)
        if table.wide:
            self._refuse_lost_years()
            return wide_cells(table, rows, self.asked.column)
        if self.value is not None:
            return rows, {self.value: ""}
        return rows, {
            i: c for i, c in enumerate(header) if i not in (self.time, *self.keys.values())
        }

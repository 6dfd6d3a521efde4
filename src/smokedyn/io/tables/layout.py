"""The front end to tables: the rows, times, labels and numbers that a config asks for.

A fit's observations and the values of a model are both read through `TableLayout`.
"""

import itertools
import re
from collections import Counter
from functools import lru_cache, partial
from pathlib import Path

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.io.tables.bands import Band, Cover, band, bands_of, covers, positions
from smokedyn.io.tables.blocks import (
    Finder,
    time_in,
    with_blocks,
    with_merged_labels,
    with_sections,
)
from smokedyn.io.tables.grids import Cell, Grid, Notes, listed
from smokedyn.io.tables.headings import Tier, matches, mentions, names_of, plain
from smokedyn.io.tables.matrices import PERSON, is_transposed, labelled, pair_of_columns
from smokedyn.io.tables.numbers import is_number, read_numbers
from smokedyn.io.tables.table import (
    DataTable,
    Row,
    check_columns,
    filtered,
    find_table,
    read_grids,
    wide_cells,
)
from smokedyn.io.tables.times import is_plain_number, read_times, readings, years_in
from smokedyn.model.dates import DAYS, Calendar, unit_of
from smokedyn.model.scenario import TableSource
from smokedyn.model.strata import levels
from smokedyn.model.strata.levels import PRIME, Strata, stratum_of

_COHORT = (
    r"cohorts?|b(?:irth)?[ _.-]?(?:cohort|year|yr)s?|years?[ _-]of[ _-]birth|yob|born|generation"
)
_BY_COHORT = r"birth[ _-]?(?:cohort|year)s?|years? of birth|(?:by|and) cohort"
_COHORT_TITLE = rf"{_BY_COHORT}|cohort life|cohort \d+x\d+"
_BY_YEAR = r"calendar|period|(?:by|and) year(?! of birth)"


@lru_cache(maxsize=8)
def _grids(path: Path, shown: str, sheet: str | None, checksum: str) -> list[Grid]:
    return read_grids(path, shown, sheet)


class TableLayout:
    """Where the strata, the times and the values stand.

    A stratum's labels are in one of the `keys`, or else run `across` the headings. `values` gives
    each column of values, with its time if the table is wide. A fit may ask for one more column
    `beside` them, of standard errors or sample sizes.
    """

    def __init__(self, asked: TableSource, strata: Strata, beside: str | None = None) -> None:
        self.asked, self.strata = asked, strata
        if unknown := [axis for axis in asked.codes if axis not in strata]:
            raise SmokedynError(
                f"`codes` has the unknown stratum '{unknown[0]}'. {suggest(unknown[0], strata)}",
                "table-codes",
            )
        self.paired = next((a.removesuffix(PRIME) for a in asked.by if a.endswith(PRIME)), "")
        self.names = {axis: asked.columns.get(axis, axis) for axis in strata}
        self.table = self._table(beside)
        self.across: dict[str, Tier] = {}
        self.keys = self._keys()
        self._sections()
        self.time = None if self.table.wide else self._time_column()
        self._filter()
        if self._find_nameless_labels():
            self._filter()
        table = self.table
        self.values = self._wide() if table.wide else self._long()
        self.beside = [table.column(beside)] if beside and not table.wide else []
        self._refuse_blocks()
        self.by = levels.ordered(strata, {*self.keys, *self.across})
        if lacking := [axis for axis in asked.by if axis not in self.by]:
            table.column(self.names[lacking[0].removesuffix(PRIME)])
            raise SmokedynError(
                f"{table.where.at()}: the table is not by {lacking[0]}. Correct `by`.",
                "table-not-by",
            )

    @property
    def shape(self) -> tuple[levels.Shape, bool]:
        return self.by, self.table.wide or self.time is not None

    @property
    def labels(self) -> list[int]:
        """The columns that tell the rows apart."""
        chosen = [self.table.column(name) for name, value in self.asked.where.items() if value]
        return [i for i in (self.time, *self.keys.values(), *chosen) if i is not None]

    def entries(self) -> list[tuple[Row, int]]:
        """The row and the column of each value."""
        return list(itertools.product(self.rows, self.values))

    def time_cells(self) -> list[Cell]:
        """The time of each entry. Without times, all are at 0."""
        if self.time is not None:
            return [Cell(row.line, row.cells[self.time]) for row, _ in self.entries()]
        return [Cell(self.table.header.line, self.values[i] or "0") for _, i in self.entries()]

    def times(
        self, cells: list[Cell], calendar: Calendar, notes: Notes, at_starts: bool = False
    ) -> dict[str, float | str]:
        """For each text, its time, or why its rows are left out."""

        def shifted(counts: list[Cell]) -> list[float]:
            shift = float(self.asked.shift)
            return [x + shift for x in self.numbers(counts)]

        where, order = self.table.where, self.asked.dates
        return read_times(cells, where, calendar, order, notes, at_starts, shifted)

    def numbers(self, cells: list[Cell], scale: float = 1.0) -> list[float]:
        table, mark = self.table, {"point": ".", "comma": ","}.get(self.asked.decimal or "")
        context = (cell for row in table.rows[:2_000] for cell in row.cells)
        scaled = [scale * x for x in read_numbers(cells, context, table.where, mark, table.notes)]
        for cell, value in zip(cells, scaled, strict=True):
            if abs(value) > limits.OBSERVATION:
                message = f"the value passes {limits.OBSERVATION:g}. Correct it, or set `scale`."
                raise SmokedynError(f"{table.where.at(cell.line)}: {message}", "table-too-large")
        return scaled

    def warn_of_doubts(self, rows: list[Row], calendar: Calendar) -> None:
        """`rows` are those that are used in the end."""
        table = self.table
        if self.asked.sheet and not table.where.sheet:
            table.notes.warn(
                "table-sheet-unused",
                f"The file is text, so `sheet: {self.asked.sheet}` has no effect. Remove it.",
            )
        table.warn_of_cells(rows, [*self.values], [*self.labels, *self.beside])
        for axis, name in self.names.items():
            if axis not in self.by and name not in self.asked.where:
                self._warn_of_unjoined(axis, rows)
        if self.time is not None:
            self._warn_of_untimed(self.time)
            self._warn_of_unit(self.time, calendar)

    def _warn_of_unjoined(self, axis: str, rows: list[Row]) -> None:
        """A table for women would give everybody the women's values."""
        table, asked, is_numeric = self.table, self.asked, self.strata[axis].is_numeric
        found = {}
        word = "" if is_numeric else self._level_in(axis, table.title)
        chosen = " ".join([asked.column or "", *asked.where.values()])
        if len(word) > 2 and not self._level_in(axis, chosen):
            found["title"] = word
        names = table.names()
        for i in (i for i in self._free() if i not in self.values):
            cells = dict.fromkeys(row.cells[i] for row in rows)
            if mentions(re.escape(axis.casefold()), names[i]):
                are_levels = all(band(cell) or self._count(axis, [cell]) for cell in cells)
            else:
                named = (not is_number(cell) and self._count(axis, [cell]) for cell in cells)
                are_levels = not is_numeric and all(named)
            if cells and are_levels:
                found[names[i]] = next(iter(cells))
        for name, label in found.items():
            table.notes.warn(
                "table-one-level",
                f"The table is for '{shorten(label)}', and serves for every level of {axis}. Join "
                f"it on a column of all levels, or confirm it with `where: {{{name}: {label}}}`.",
            )

    def _warn_of_untimed(self, time: int) -> None:
        """A year that is written once may be for the values below it too."""
        rows = sorted(self.rows)
        timed = [index for index, row in enumerate(rows) if row.cells[time]] or [0]
        inner = (row for row in rows[timed[0] : timed[-1]] if not row.cells[time])
        if lines := [r.line for r in inner if any(is_number(r.cells[i]) for i in self.values)]:
            self.table.notes.warn(
                "table-untimed",
                f"Left out, for having a value and no time: {listed(lines)}. Give each row its "
                "time.",
            )

    def _warn_of_unit(self, time: int, calendar: Calendar) -> None:
        """A column such as `year` may count time in a model whose unit is another."""
        heading = self.table.header.cells[time]
        unit = unit_of(heading) if heading else None
        if calendar.unit not in DAYS or unit in (None, calendar.unit):
            return
        numbers = [text for text in {row.cells[time] for row in self.rows} if is_plain_number(text)]
        if numbers and not (calendar.origin and all(map(readings, numbers))):
            self.table.notes.warn(
                "table-time-unit",
                f"The numbers under '{heading}' are taken as {calendar.unit}s, the model's unit of "
                f"time. Convert them if they are {unit}s. Call the column `time`, and set "
                "`time: time`.",
            )

    def covers(self, axis: str, labels: list[str], notes: Notes | None = None) -> dict[str, Cover]:
        """The levels of each label, once `codes` has replaced it."""
        stratum, meant = stratum_of(self.strata, axis), self._decoded(axis, labels)
        found = covers(stratum, dict.fromkeys(meant.values()), self.asked.is_divided, notes)
        # Counts add up where `codes` gives several labels one level.
        shared = Counter(text for label, text in meant.items() if label != text)
        parts = {text: n for text, n in shared.items() if self.asked.is_divided}
        return {
            label: [(i, weight, part / parts.get(text, 1)) for i, weight, part in found[text]]
            for label, text in meant.items()
        }

    def bands(self, axis: str, labels: list[str]) -> dict[str, Band]:
        meant = self._decoded(axis, labels)
        found = bands_of(dict.fromkeys(meant.values()))
        return {label: found[text] for label, text in meant.items() if text in found}

    def _decoded(self, axis: str, labels: list[str]) -> dict[str, str]:
        meant = {label: label for label in labels}
        distinct = [*meant]
        for code, level in self.asked.codes.get(axis.removesuffix(PRIME), {}).items():
            found = [distinct[i] for i in matches(distinct, code)] if code else [""]
            meant |= {label: level for label in found if label in meant}
        return meant

    def _table(self, beside: str | None) -> DataTable:
        asked = self.asked
        grids = _grids(asked.folder / asked.file, asked.file, asked.sheet, asked.checksum)
        names = [*self.names.values(), beside or "", *asked.where]
        if (axis := self.paired) and not asked.column:
            bare = [labelled(grid, self.names[axis], self.strata[axis]) for grid in grids]
            if any(bare):
                grids = [own or grid for own, grid in zip(bare, grids, strict=True)]
        self.table = table = find_table(grids, asked.time or "year", asked.column, names)
        if self.paired and table.header.line == 0:
            order = listed(table.header.cells[1:], "level")
            table.notes.add(
                "table-matrix-bare", f"The matrix lacks labels, and is taken to have the {order}."
            )
        finders: dict[str, Finder] = {}
        for axis, name in self.names.items():
            if name not in asked.where and not self.strata[axis].is_numeric:
                finders[name] = partial(self._level_in, axis)
        is_named = asked.time not in (None, "cohort")
        if not table.wide and (is_named or self._usual_time(set()) is None):
            title = " ".join([table.title, *(row.heading for row in table.rows[:1])])
            finders[asked.time or ("cohort" if mentions(_COHORT, title) else "year")] = time_in
        return with_blocks(table, asked.where, finders)

    def _level_in(self, axis: str, text: str) -> str:
        """The text, or its only word, that names a level."""
        for words in ([text], re.findall(r"[^\W_]+", text), re.findall(r"^[MFmf](?=\d)", text)):
            meant = self._decoded(axis, words)
            named = positions(self.strata[axis], [*meant.values()])
            if len(found := [word for word in meant if meant[word] in named]) == 1:
                return found[0]
        return ""

    def _keys(self) -> dict[str, int]:
        table, asked, keys = self.table, self.asked, {}
        for axis, name in self.names.items():
            if axis in asked.columns:
                keys[axis] = table.column(name)
            elif name not in asked.where and (column := self._key(axis)) is not None:
                keys[axis] = column
        return keys

    def _key(self, axis: str) -> int | None:
        """A pivot table names its rows of headings in the corner, and its labels below that."""
        table = self.table
        if (column := table.label(axis)) is None:
            return 0 if table.rows and matches([table.rows[0].heading], axis) else None
        is_across = any(matches(t[:1], axis) and self._count(axis, t[1:]) > 1 for t in table.tiers)
        is_corner = is_across and not self._count(axis, [row.cells[column] for row in table.rows])
        return None if is_corner else column

    def _sections(self) -> None:
        """A row `Male` among the ages gives a total, and is the title of the rows below it."""
        taken = [*self.keys, *(a for a, name in self.names.items() if name in self.asked.where)]
        for axis in (a for a, s in self.strata.items() if a not in taken and not s.is_numeric):
            for own, column in [*self.keys.items()]:
                labels = [row.cells[column] for row in self.table.rows]
                inner = self.covers(own, labels)
                heads = [a for a, b in itertools.pairwise(labels) if inner[b] and not inner[a]]
                if axis not in self.keys and self._count(axis, heads) > 1:
                    titles = {k for k, cover in self.covers(axis, heads).items() if cover}
                    self.keys[axis] = len(self.table.header.cells)
                    self.table = with_sections(self.table, column, titles, axis)

    def _filter(self) -> None:
        self.table = with_merged_labels(self.table, self.labels)
        self.rows = sorted(filtered(self.table, self.asked.where), key=lambda row: row.nearness)

    def _free(self) -> list[int]:
        """The columns that hold no labels."""
        taken = {self.time, *self.keys.values(), *map(self.table.column, self.asked.where)}
        return [i for i in range(len(self.table.header.cells)) if i not in taken]

    def _find_nameless_labels(self) -> bool:
        """The first columns often have no heading. Bare numbers there may only count the rows."""
        table, names = self.table, names_of(self.table.tiers)
        free = self._free()
        for column in (i for i in free if not any(names[: i + 1])):
            cells = [*{row.cells[column] for row in self.rows} - {""}]
            words = [cell for cell in cells if not is_number(cell)]
            axes = [a for a in self.strata if a not in self.keys and self._count(a, words) > 1]
            is_timed = table.wide or self.time is not None
            if not is_timed and len(cells) > 1 and all(map(readings, cells)):
                self.time, axes = column, ["time"]
            elif axes:
                axes = [self.paired] if self.paired in axes else axes
                self.keys[axes[0]] = column
            if axes:
                table.notes.add(
                    "table-nameless-labels", f"Column {column + 1} is taken to hold the {axes[0]}."
                )
        return self._free() != free

    def _count(self, axis: str, labels: list[str]) -> int:
        return sum(map(bool, self.covers(axis, labels).values()))

    def _wide(
        self,
    ) -> dict[int, str]:
        table = self.table
        self.rows, times = wide_cells(table, self.rows, self.asked.column)
        for tier in table.tiers:
            is_joined = tier is not table.own_tier and self._join(tier, [*times])
            if is_joined and (bare := [i + 1 for i in times if not tier[i]]):
                raise SmokedynError(
                    f"{table.where.at(table.header.line)}: column {bare[0]} stands under no "
                    "level. Put each level over the first of its columns.",
                    "table-column-without-level",
                )
        check_columns(table, times, [table.own_tier, *self.across.values()])
        self._pair([i for i in self._free() if i < min(times)])
        return times

    def _long(self) -> dict[int, str]:
        table, wanted, free = self.table, self.asked.column, self._free()
        columns = table.find(wanted) if wanted else free
        if not wanted or len(columns) > 1:
            for tier in table.tiers:
                self._join(tier, columns)
        if self.across:
            columns = self._with_levels(columns)
            check_columns(table, columns, [*self.across.values()])
        elif (not wanted or len(columns) != 1) and (
            joined := self._join_words(columns or free, "" if columns else wanted or "")
        ):
            columns = self._with_levels(joined)
        elif wanted:
            columns = [table.column(wanted)]
            self._warn_of_one_level(wanted, columns[0])
        elif self.paired:
            raise SmokedynError(
                f"{table.where.at(table.header.line)}: no matrix is found. Give it the levels of "
                f"{self.paired} as headings, or only a full square of numbers. For a row a pair, "
                "set `column`.",
                "table-no-matrix",
            )
        else:
            names = ", ".join(table.names(i for i in free if names_of(table.tiers)[i]))
            raise SmokedynError(
                f"{table.where.at(table.header.line)}: set `column` to one of: {names}.",
                "table-column-needed",
            )
        self._pair([i for i in self._free() if i not in columns])
        return dict.fromkeys(columns, "")

    def _warn_of_one_level(self, wanted: str, column: int) -> None:
        for axis in (axis for axis in self.strata if axis not in self.keys):
            for tier in (tier for tier in self.table.tiers if self._count(axis, tier) > 1):
                level = tier[column]
                if self._count(axis, [level]) and plain(level).casefold() not in wanted.casefold():
                    self.table.notes.warn(
                        "table-one-level",
                        f"'{wanted}' is found only under '{level}', and serves for every level of "
                        f"{axis}. If that is right, write `column: {level} {wanted}`.",
                    )

    def _pair(self, free: list[int]) -> None:
        axis, partner = self.paired, self.paired + PRIME
        if axis and partner not in self.across:
            self.keys[axis], self.keys[partner] = pair_of_columns(
                self.table, self.rows, axis, partial(self._count, axis), self.keys.get(axis), free
            )
            name = self.table.names()[self.keys[partner]]
            if PERSON.search(name) and axis not in self.asked.columns:
                self.table.notes.warn(
                    "table-matrix-order",
                    f"'{name}' is taken as the partner's {axis}, though it sounds like the "
                    f"person's. Name the person's column, as in `columns: {{{axis}: {name}}}`.",
                )
        elif axis and is_transposed(self.table, self.keys[axis]):
            self.keys[partner], self.across[axis] = self.keys.pop(axis), self.across.pop(partner)

    def _join(self, tier: Tier, columns: list[int]) -> bool:
        """Whether the headings of these columns are the levels of a stratum."""
        axes = [a for a in self.strata if a not in self.across and a + PRIME not in self.across]
        axes.sort(key=lambda a: (a != self.paired, a in self.keys, a not in self.asked.by))
        may_be_matrix = not (self.across or self.asked.column or self.table.wide)
        for axis in axes:
            is_partner = axis == self.paired or axis in self.keys
            if is_partner and axis != self.paired and not may_be_matrix:
                continue
            if self._count(axis, [tier[i] for i in columns]) > 1:
                if is_partner:
                    self.keys.setdefault(axis, 0)  # the corner of a matrix may say anything
                self.across[axis + PRIME if is_partner else axis] = tier
                return True
        return False

    def _join_words(self, columns: list[int], wanted: str) -> list[int]:
        """The columns with headings such as `Men aged 16 to 24`, or `qx_male` for `qx`."""
        names = names_of(self.table.tiers)
        for axis in (a for a, s in self.strata.items() if a not in self.keys and not s.is_numeric):
            words = [self._level_in(axis, name) for name in names]
            rests = [
                re.sub(rf"(?<![^\W_]){re.escape(word)}(?![^\W\d_])", "", name).strip(" _,.:-()")
                for word, name in zip(words, names, strict=True)
            ]
            own = [i for i in columns if words[i] and (not wanted or matches([rests[i]], wanted))]
            if self._count(axis, [words[i] for i in own]) > 1:
                self.across[axis] = words
                if not self._join(rests, own) and len(choices := {rests[i] for i in own}) > 1:
                    raise SmokedynError(
                        f"{self.table.where.at(self.table.header.line)}: the levels of {axis} have "
                        f"different columns. Set `column` to one of: {', '.join(sorted(choices))}.",
                        "table-column-ambiguous",
                    )
                return own if wanted else columns
        return []

    def _with_levels(self, columns: list[int]) -> list[int]:
        """Without those that have no heading for some stratum."""
        columns = [i for i in columns if i not in self.keys.values()]
        kept = [i for i in columns if all(tier[i] for tier in self.across.values())]
        names = names_of(self.table.tiers)
        if lost := [f"'{shorten(names[i], 30)}'" for i in columns if i not in kept and names[i]]:
            self.table.notes.add(
                "table-left-out", f"Left out, for naming no level: {listed(lost, 'column')}."
            )
        return kept

    def _refuse_blocks(self) -> None:
        """A block for men above one for women would give everybody the men's values."""
        table = self.table
        if not any(note.code == "table-another" for note in table.notes):
            return
        words = " ".join([table.title, *{row.heading for row in table.rows}])
        for axis, stratum in self.strata.items():
            if axis in self.keys or axis in self.across or stratum.is_numeric:
                continue
            names = [re.escape(level.casefold()) for level in stratum.levels[:100]]
            if axis.casefold() in ("sex", "gender"):
                names += ["men", "women", "boy", "girl", "male", "female"]
            if mentions(f"(?:{'|'.join(names)})s?", words):
                raise SmokedynError(
                    f"{table.where.at()}: the levels of {axis} seem to stand in tables of their "
                    f"own. Join them into one, with a column {axis}.",
                    "table-separate-levels",
                )

    def _time_column(self) -> int | None:
        table, named = self.table, self.asked.time
        values = table.find(self.asked.column) if self.asked.column else []
        usual = self._usual_time(
            {*values, *self.keys.values(), *map(table.column, self.asked.where)}
        )
        if not named or (named == "cohort" and usual is not None and not table.find(named)):
            return usual
        return table.column(named)

    def _usual_time(self, taken: set[int]) -> int | None:
        table = self.table
        names = [c for tier in table.tiers for c in tier if re.fullmatch(_COHORT, c, re.IGNORECASE)]
        found = (i for name in ("year", "time", "date", *names) for i in table.find(name))
        return next((i for i in found if i not in taken), None)

    def is_by_cohort(self) -> bool:
        """Whether the times are births. `time: cohort` may say so of a column `year`."""
        table, named = self.table, self.asked.time
        if table.wide:
            headings, title = " ".join(table.header.cells), f"{table.title} {self.asked.file}"
            if named or mentions(_COHORT, headings):
                return mentions(_COHORT, named or headings)
            if mentions(_BY_COHORT, table.title) and not mentions(_BY_YEAR, title):
                return True
            is_unsure = mentions(_COHORT, title)
        elif self.time is None:
            return False
        elif named == "cohort" or mentions(_COHORT, names_of(table.tiers)[self.time]):
            return True
        else:
            is_unsure = not named and mentions(_COHORT_TITLE, table.title)
        if is_unsure:
            raise SmokedynError(
                f"{table.where.at(table.header.line)}: the times may be years or birth cohorts. "
                "Set `time: year` or `time: cohort`.",
                "table-years-or-cohorts",
            )
        return False

    def refuse_lost_years(self) -> None:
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
                    "column.",
                    "table-time",
                )

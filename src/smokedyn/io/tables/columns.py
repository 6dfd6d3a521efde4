"""Which columns of a table hold the strata, the times and the values."""

import itertools
import re
from collections import Counter
from functools import lru_cache, partial
from pathlib import Path

from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.io.tables.bands import Band, Cover, bands_of, covers, positions
from smokedyn.io.tables.blocks import (
    Finder,
    time_in,
    with_blocks,
    with_merged_labels,
    with_sections,
)
from smokedyn.io.tables.grids import Grid
from smokedyn.io.tables.headings import Tier, matches, mentions, names_of, plain
from smokedyn.io.tables.layout import DataTable, Row, filtered, find_table, listed, read_grids
from smokedyn.io.tables.matrices import is_transposed, labelled, pair_of_columns
from smokedyn.io.tables.numbers import is_number
from smokedyn.io.tables.series import check_columns, wide_cells
from smokedyn.io.tables.times import readings, years_in
from smokedyn.model.scenario import TableSource
from smokedyn.model.strata import levels
from smokedyn.model.strata.levels import PRIME, Strata, stratum_of

_COHORT = (
    r"cohorts?|b(?:irth)?[ _.-]?(?:cohort|year|yr)s?|years?[ _-]of[ _-]birth|yob|born|generation"
)
_BY_COHORT = r"birth[ _-]?(?:cohort|year)s?|years? of birth|(?:by|and) cohort"
_BY_YEAR = r"calendar|period|(?:by|and) year(?! of birth)"


@lru_cache(maxsize=8)
def _grids(path: Path, shown: str, sheet: str | None, checksum: str) -> list[Grid]:
    return read_grids(path, shown, sheet)


class Columns:
    """Where the strata, the times and the values stand.

    A stratum's labels are in one of the `keys`, or else run `across` the headings. `values` gives
    each column of values, with its time if the table is wide.
    """

    def __init__(self, asked: TableSource, strata: Strata) -> None:
        self.asked, self.strata = asked, strata
        for axis in (axis for axis in asked.codes if axis not in strata):
            raise SmokedynError(
                f"`codes` has the unknown stratum '{axis}'. {suggest(axis, strata)}"
            )
        self.paired = next((a.removesuffix(PRIME) for a in asked.by if a.endswith(PRIME)), "")
        self.names = {axis: asked.columns.get(axis, axis) for axis in strata}
        self.table = self._table()
        self.across: dict[str, Tier] = {}
        self.doubts: list[str] = []
        self.keys = self._keys()
        self._sections()
        self.time, self.is_by_cohort = (
            (None, self._lists_cohorts()) if self.table.wide else self._time_column()
        )
        chosen = [self.table.column(name) for name, value in asked.where.items() if value]
        self.labels = [i for i in (self.time, *self.keys.values(), *chosen) if i is not None]
        self.table = table = with_merged_labels(self.table, self.labels)
        rows = sorted(filtered(table, asked.where, table.notes), key=lambda row: row.nearness)
        self._nameless_labels(rows)
        self.rows, self.values = self._wide(rows) if table.wide else (rows, self._long(rows))
        self._refuse_blocks()
        self.by = levels.ordered(strata, {*self.keys, *self.across})
        for axis in (axis for axis in asked.by if axis not in self.by):
            table.column(self.names[axis.removesuffix(PRIME)])
            raise SmokedynError(f"{table.where.at()}: the table is not by {axis}. Correct `by`.")

    @property
    def shape(self) -> tuple[levels.Shape, bool]:
        return self.by, self.table.wide or self.time is not None

    def covers(
        self, axis: str, labels: list[str], notes: list[str] | None = None
    ) -> dict[str, Cover]:
        """The levels of each label, once `codes` has replaced it."""
        stratum, meant = stratum_of(self.strata, axis), self._decoded(axis, labels)
        found = covers(stratum, dict.fromkeys(meant.values()), self.asked.is_divided, notes)
        # Counts add up where `codes` gives several labels one level.
        shared = Counter(text for label, text in meant.items() if label != text)
        parts = {text: n for text, n in shared.items() if self.asked.is_divided}
        return {
            label: [(i, share, part / parts.get(text, 1)) for i, share, part in found[text]]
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

    def _table(self) -> DataTable:
        asked = self.asked
        grids = _grids(asked.folder / asked.file, asked.file, asked.sheet, asked.checksum)
        names = [*self.names.values(), *asked.where]
        if (axis := self.paired) and not asked.column:
            bare = [labelled(grid, self.names[axis], self.strata[axis]) for grid in grids]
            if any(bare):
                grids = [own or grid for own, grid in zip(bare, grids, strict=True)]
        self.table = table = find_table(grids, asked.time or "year", asked.column, names)
        if table.header.line == 0:
            order = listed(table.header.cells[1:], "level")
            table.notes.append(f"The matrix lacks labels, and is taken to have the {order}.")
        finders: dict[str, Finder] = {}
        for axis, name in self.names.items():
            if name not in asked.where and not self.strata[axis].is_numeric:
                finders[name] = partial(self._level_in, axis)
        if not table.wide and self._usual_time(set()) is None:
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

    def _free(self) -> list[int]:
        """The columns that hold no labels."""
        taken = {self.time, *self.keys.values(), *map(self.table.column, self.asked.where)}
        return [i for i in range(len(self.table.header.cells)) if i not in taken]

    def _nameless_labels(self, rows: list[Row]) -> None:
        """The first columns often have no heading. Bare numbers there may only count the rows."""
        table, names = self.table, names_of(self.table.tiers)
        for column in (i for i in self._free() if not any(names[: i + 1])):
            cells = [*{row.cells[column] for row in rows} - {""}]
            words = [cell for cell in cells if not is_number(cell)]
            axes = [a for a in self.strata if a not in self.keys and self._count(a, words) > 1]
            is_timed = table.wide or self.time is not None
            if not is_timed and len(cells) > 1 and all(map(readings, cells)):
                self.time, axes = column, ["time"]
            elif axes:
                axes = [self.paired] if self.paired in axes else axes
                self.keys[axes[0]] = column
            if axes:
                table.notes.append(f"Column {column + 1} is taken to hold the {axes[0]}.")

    def _count(self, axis: str, labels: list[str]) -> int:
        return sum(map(bool, self.covers(axis, labels).values()))

    def _wide(self, rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
        table = self.table
        self._refuse_lost_years()
        rows, times = wide_cells(table, rows, self.asked.column)
        for tier in table.tiers:
            if tier is not table.own_tier and self._join(tier, [*times]):
                for column in (i for i in times if not tier[i]):
                    raise SmokedynError(
                        f"{table.where.at(table.header.line)}: column {column + 1} stands under no "
                        "level. Put each level over the first of its columns."
                    )
        check_columns(table, times, [table.own_tier, *self.across.values()])
        self._pair(rows, [i for i in self._free() if i not in times and i < min(times)])
        return rows, times

    def _long(self, rows: list[Row]) -> dict[int, str]:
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
            self._doubt_one_level(wanted, columns[0])
        elif self.paired:
            raise SmokedynError(
                f"{table.where.at(table.header.line)}: no matrix is found. Give it the levels of "
                f"{self.paired} as headings, or only a full square of numbers. For a row a pair, "
                "set `column`."
            )
        else:
            names = ", ".join(table.names(i for i in free if names_of(table.tiers)[i]))
            raise SmokedynError(
                f"{table.where.at(table.header.line)}: set `column` to one of: {names}."
            )
        self._pair(rows, [i for i in self._free() if i not in columns])
        return dict.fromkeys(columns, "")

    def _doubt_one_level(self, wanted: str, column: int) -> None:
        for axis in (axis for axis in self.strata if axis not in self.keys):
            for tier in (tier for tier in self.table.tiers if self._count(axis, tier) > 1):
                level = tier[column]
                if self._count(axis, [level]) and plain(level).casefold() not in wanted.casefold():
                    self.doubts.append(
                        f"'{wanted}' is found only under '{level}', and serves for every level of "
                        f"{axis}. If that is right, write `column: {level} {wanted}`."
                    )

    def _pair(self, rows: list[Row], free: list[int]) -> None:
        axis, partner = self.paired, self.paired + PRIME
        if axis and partner not in self.across:
            self.keys[axis], self.keys[partner] = pair_of_columns(
                self.table, rows, axis, partial(self._count, axis), self.keys.get(axis), free
            )
        elif axis and is_transposed(self.table, self.keys[axis], self.doubts):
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
                self.across[axis + PRIME * is_partner] = tier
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
                        f"different columns. Set `column` to one of: {', '.join(sorted(choices))}."
                    )
                return own if wanted else columns
        return []

    def _with_levels(self, columns: list[int]) -> list[int]:
        """Without those that have no heading for some stratum."""
        columns = [i for i in columns if i not in self.keys.values()]
        kept = [i for i in columns if all(tier[i] for tier in self.across.values())]
        names = names_of(self.table.tiers)
        if lost := [f"'{shorten(names[i], 30)}'" for i in columns if i not in kept and names[i]]:
            self.table.notes.append(f"Left out, for naming no level: {listed(lost, 'column')}.")
        return kept

    def _refuse_blocks(self) -> None:
        """A block for men above one for women would give everybody the men's values."""
        table = self.table
        if "another table" not in " ".join(table.notes):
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
                    f"own. Join them into one, with a column {axis}."
                )

    def _time_column(self) -> tuple[int | None, bool]:
        """And whether it holds birth cohorts. `time: cohort` may say so of a column `year`."""
        table, named = self.table, self.asked.time
        values = table.find(self.asked.column) if self.asked.column else []
        usual = self._usual_time(
            {*values, *self.keys.values(), *map(table.column, self.asked.where)}
        )
        if named == "cohort" and not table.find(named):
            return table.column(named) if usual is None else usual, True
        column = table.column(named) if named else usual
        if column is None:
            return None, False
        if mentions(_COHORT, names_of(table.tiers)[column]):
            return column, True
        if not named and mentions(rf"{_BY_COHORT}|cohort life|cohort \d+x\d+", table.title):
            raise self._years_or_cohorts()
        return column, False

    def _years_or_cohorts(self) -> SmokedynError:
        return SmokedynError(
            f"{self.table.where.at(self.table.header.line)}: the times may be years or birth "
            "cohorts. Set `time: year` or `time: cohort`."
        )

    def _usual_time(self, taken: set[int]) -> int | None:
        table = self.table
        names = [c for tier in table.tiers for c in tier if re.fullmatch(_COHORT, c, re.IGNORECASE)]
        found = (i for name in ("year", "time", "date", *names) for i in table.find(name))
        return next((i for i in found if i not in taken), None)

    def _lists_cohorts(self) -> bool:
        headings, title = " ".join(self.table.header.cells), f"{self.table.title} {self.asked.file}"
        if self.asked.time or mentions(_COHORT, headings):
            return mentions(_COHORT, self.asked.time or headings)
        is_told = mentions(_BY_COHORT, self.table.title) and not mentions(_BY_YEAR, title)
        if mentions(_COHORT, title) and not is_told:
            raise self._years_or_cohorts()
        return is_told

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

"""Contact matrices that lack labels, or that have a row for each pair of levels."""

import re
from collections.abc import Collection

from smokedyn.config.strata.levels import Stratum
from smokedyn.config.tables.bands import covers
from smokedyn.config.tables.grids import Grid
from smokedyn.config.tables.layout import Row, Table
from smokedyn.config.tables.numbers import is_number
from smokedyn.errors import SmokedynError

_PARTNER = re.compile(r"con?tact(?![eo]r)|partner|cnt|(?<![a-z])to(?![a-z])", re.IGNORECASE)


def _counts(labels: list[str]) -> bool:
    """Whether they only number the rows or columns, as R and pandas do."""
    numbers = [re.sub(r"^[A-Za-z]{1,3}\.?", "", label) for label in labels]
    return any(numbers == [str(i + first) for i in range(len(labels))] for first in (0, 1))


def _levels_among(stratum: Stratum, labels: Collection[str]) -> int:
    return sum(map(bool, covers(stratum, labels, is_divided=False).values()))


def labelled(grid: Grid, axis: str, stratum: Stratum) -> Grid | None:
    """A square of bare numbers with the labels that it lacks, or None if the grid is not one."""
    rows = [(line, own) for line, cells in grid.rows if len(own := [c for c in cells if c]) > 1]
    if len(rows) < 2:
        return None
    labels, (line, header), size = list(stratum.levels), rows[0], len(stratum.levels)
    if len(header) == len(rows) - 1:
        has_levels = _levels_among(stratum, header) > 1 and not header[0].startswith("X")
        if not (has_levels or _counts(header)):
            return None
        labels, rows = header if has_levels else labels, rows[1:]
        if not has_levels and _counts([cells[0] for _, cells in rows]):
            rows = [(n, cells[len(cells) - len(header) :]) for n, cells in rows]
    if not all(len(cells) == len(rows) and all(map(is_number, cells)) for _, cells in rows):
        return None
    if len(rows) != len(labels):
        raise SmokedynError(
            f"{grid.where.at(line)}: the matrix has {len(rows)} rows and no labels, and {axis} has "
            f"{size} levels. Give it a row and a column a level, or label them."
        )
    body = [(n, [label, *cells]) for label, (n, cells) in zip(labels, rows, strict=True)]
    return Grid(grid.where, [(0, [axis, *labels]), *body], hidden_rows=grid.hidden_rows)


def pair_of_columns(
    table: Table, rows: list[Row], axis: str, stratum: Stratum, own: int | None, free: list[int]
) -> tuple[int, int]:
    """The columns of a person's level and of the partner's. `own` is the first, if it is known."""
    labels = {i: {row.cells[i] for row in rows} for i in (*free, *([] if own is None else [own]))}
    found = [i for i in labels if _levels_among(stratum, labels[i]) > 1]
    if len(found) > 2:
        found = [i for i in found if sum(labels[i] == labels[j] for j in found) > 1]
    names, at = table.names(), table.where.at(table.header.line)
    if len(found) != 2 or own not in (None, *found):
        raise SmokedynError(
            f"{at}: a matrix has either two columns of levels of {axis}, or one column a level and "
            "no `column`."
        )
    if own is None:
        owns = [i for i in found if not _PARTNER.search(names[i])]
        if len(owns) != 1:
            raise SmokedynError(
                f"{at}: '{names[found[0]]}' or '{names[found[1]]}' may be the partner's {axis}. "
                f"Name the other one: `columns: {{{axis}: {names[found[0]]}}}`."
            )
        own = owns[0]
    partner = sum(found) - own
    table.notes.append(f"The partner's {axis} is read from '{names[partner]}'.")
    return own, partner

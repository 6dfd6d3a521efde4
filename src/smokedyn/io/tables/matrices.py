"""Contact matrices that lack labels, or that have a row for each pair of levels."""

import re
from collections.abc import Callable, Collection

from smokedyn.errors import SmokedynError
from smokedyn.io.tables.bands import covers
from smokedyn.io.tables.grids import Grid
from smokedyn.io.tables.headings import names_of
from smokedyn.io.tables.numbers import is_number
from smokedyn.io.tables.table import DataTable, Row
from smokedyn.model.strata.levels import Stratum

_PARTNER = re.compile(r"con?tact(?![eo]r)|partner|cnt|(?<![a-z])to(?![a-z])", re.IGNORECASE)
PERSON = re.compile(r"participant|respondent|contactor|individual", re.IGNORECASE)


def _counts(labels: list[str]) -> bool:
    """Whether they only number the rows or columns, as R and pandas do."""
    numbers = [re.sub(r"^[A-Za-z]{1,3}\.?", "", label) for label in labels]
    return any(numbers == [str(i + first) for i in range(len(labels))] for first in (0, 1))


def _levels_among(stratum: Stratum, labels: Collection[str]) -> int:
    return len({i for own in covers(stratum, labels, is_divided=False).values() for i, *_ in own})


def labelled(grid: Grid, axis: str, stratum: Stratum) -> Grid | None:
    """A square of bare numbers with the labels that it lacks, or None if the grid is not one."""
    rows = [(line, own) for line, cells in grid.rows if len(own := [c for c in cells if c]) > 1]
    if len(rows) < 2:
        return None
    labels, (line, header), size = list(stratum.levels), rows[0], len(stratum.levels)
    if len(header) == len(rows) - 1:
        is_from_r = all(re.fullmatch(r"X[\d.]+", cell) for cell in header)  # X.0.5. for [0,5)
        least = size if _counts(header) and len(header) == size else 2
        has_levels = not is_from_r and _levels_among(stratum, header) >= least
        if not (has_levels or _counts(header) or (is_from_r and rows[1][1][len(header) :])):
            return None
        labels, rows = header if has_levels else labels, rows[1:]
        if not has_levels and _counts([cells[0] for _, cells in rows]):
            rows = [(n, cells[len(cells) - len(header) :]) for n, cells in rows]
        if has_levels and rows[0][1][len(header) :]:
            return None
    firsts = [cells[0] for _, cells in rows]
    if all(len(cells) == len(rows) + 1 for _, cells in rows) and not all(map(is_number, firsts)):
        if _levels_among(stratum, firsts) < len(firsts):
            return None
        labels, rows = firsts, [(n, cells[1:]) for n, cells in rows]
    if not all(len(cells) == len(rows) and all(map(is_number, cells)) for _, cells in rows):
        return None
    if len(rows) != len(labels):
        raise SmokedynError(
            f"{grid.where.at(line)}: the matrix has {len(rows)} rows and no labels, and {axis} has "
            f"{size} levels. Give it a row and a column a level, or label them.",
            "table-matrix-size",
        )
    body = [(n, [label, *cells]) for label, (n, cells) in zip(labels, rows, strict=True)]
    return Grid(grid.where, [(0, [axis, *labels]), *body], hidden_rows=grid.hidden_rows)


def is_transposed(table: DataTable, column: int) -> bool:
    """Whether the headings give the rows to the partners and the columns to the persons."""
    names = names_of(table.tiers)
    rows, _, columns = names.pop(column).partition("\\")
    if PERSON.search(rows) or not _PARTNER.search(rows):
        return False
    if PERSON.search(" ".join([columns, *names])):
        table.notes.add(
            "table-matrix-transposed", "By their headings, the rows are the partners' levels."
        )
        return True
    if "age" in re.findall("[a-z]+", rows.casefold()):
        table.notes.warn(
            "table-matrix-order",
            f"The rows stand under '{rows}', and are taken as the persons' levels. If they are the "
            "partners', write `contact\\participant` in the corner; if not, empty it.",
        )
    return False


def pair_of_columns(
    table: DataTable,
    rows: list[Row],
    axis: str,
    count: Callable[[list[str]], int],
    own: int | None,
    free: list[int],
) -> tuple[int, int]:
    """The columns of a person's level and of the partner's. `own` is the first, if it is known."""
    labels = {i: {row.cells[i] for row in rows} for i in (*free, *([] if own is None else [own]))}
    found = [i for i in labels if count([*labels[i]]) > 1]
    if len(found) > 2:
        found = [i for i in found if sum(labels[i] == labels[j] for j in found) > 1]
    names, at = table.names(), table.where.at(table.header.line)
    if len(found) != 2 or own not in (None, *found):
        raise SmokedynError(
            f"{at}: a matrix has either two columns of levels of {axis}, or one column a level and "
            "no `column`.",
            "table-no-matrix",
        )
    if own is None:
        owns = [i for i in found if not _PARTNER.search(names[i])]
        if len(owns) != 1:
            raise SmokedynError(
                f"{at}: '{names[found[0]]}' or '{names[found[1]]}' may be the partner's {axis}. "
                f"Name the other one: `columns: {{{axis}: {names[found[0]]}}}`.",
                "table-matrix-order",
            )
        own = owns[0]
    partner = sum(found) - own
    table.notes.add(
        "table-matrix-partner", f"The partner's {axis} is read from '{names[partner]}'."
    )
    return own, partner

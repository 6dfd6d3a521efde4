"""The rows of headings over a table, and the columns that a name stands for."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache

from smokedyn.io.tables.grids import Uncomputed
from smokedyn.io.tables.numbers import FOOTNOTE, PLAIN, REMARK, is_number, without_remarks
from smokedyn.io.tables.times import is_plain_number, readings

# One row of headings, in which a heading stands over each column that it spans.
Tier = list[str]


def plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).split())


# From the strictest way to compare two cells to the most lenient.
_FOLDS: tuple[Callable[[str], str], ...] = (
    plain,
    lambda cell: plain(cell).casefold(),
    lambda cell: re.sub(r"^(\d+)\.0+$", r"\1", plain(FOOTNOTE.sub("", cell.casefold()))),
    lambda cell: without_remarks(plain(cell)).casefold(),
)
LENIENT = len(_FOLDS) - 1


@lru_cache(maxsize=4096)
def nearness(cell: str, wanted: str) -> int | None:
    """The first of the folds that makes them equal. One bracket never stands for another."""
    ours, theirs = (set(REMARK.findall(plain(text).casefold())) for text in (wanted, cell))
    if theirs and not ours <= theirs:
        return None
    # A footnote's letter is raised in print, and follows a space in the text.
    is_marked = re.sub(r"(?<=\w{3}) [a-e]$", "", plain(cell)).casefold() == plain(wanted).casefold()
    equal = (n for n, fold in enumerate(_FOLDS) if fold(cell) == fold(wanted))
    return next(equal, LENIENT if is_marked else None)


def matches(cells: Sequence[str], wanted: str) -> list[int]:
    """Those that match exactly; else but for case; else but for what is in brackets."""
    is_word = wanted[:1].isalpha()
    others = ((i, c) for i, c in enumerate(cells) if c and not (is_word and PLAIN.fullmatch(c)))
    found = {i: min(n, 2) for i, c in others if (n := nearness(c, wanted)) is not None}
    return [i for i, n in found.items() if n == min(found.values())]


def mentions(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text.casefold()))


def is_datum(cell: str) -> bool:
    if cell.isalpha():
        return False
    return isinstance(cell, Uncomputed) or is_number(cell) or bool(readings(cell))


def lists_times(filled: list[str]) -> bool:
    dated = sum(bool(readings(cell)) for cell in filled)
    numbers = (cell for cell in filled if is_plain_number(cell))
    return dated >= 2 and 2 * dated >= len(filled) - 4 and all(map(readings, numbers))


def heading_rows(rows: list[tuple[int, list[str]]], index: int, wide: bool) -> list[int]:
    """Where the header and the rows of headings next to it are, from the top."""
    found, own = [index], [cell for cell in rows[index][1] if cell]
    has_groups = len({*own}) < len(own)
    for at in range(index - 1, max(index - 3, -1), -1):
        cells = rows[at][1]
        filled = [cell for cell in cells if cell]
        is_remark = len(filled) == 2 and cells[0] and not has_groups  # such as "Sex, Male"
        if is_remark or not any(cells[1:]) or (any(map(is_datum, filled)) > lists_times(filled)):
            break
        found.insert(0, at)
    for at in range(index + 1, min(index + 4, len(rows))):
        upper, cells = rows[found[-1]][1], rows[at][1]
        if len(filled := [cell for cell in cells if cell]) < 2:
            continue
        over = [a for a, b in itertools.zip_longest(upper, cells, fillvalue="") if b]
        divides = not all(over[bool(cells[0]) :]) or len({*over}) < len(over)
        if any(map(is_datum, filled)):
            are_times = lists_times(filled) and not is_datum(cells[0])
            are_headings = divides and ((are_times and not wide) or _counts_up(upper, cells))
        else:
            is_needed = divides or (not wide and at == found[-1] + 1)
            are_headings = is_needed and any(c.isalnum() or c == "%" for c in "".join(cells[1:]))
        if cells == upper or not are_headings:
            break
        found.append(at)
    return found


def _counts_up(upper: list[str], cells: list[str]) -> bool:
    """Whether the row has no label, and numbers the columns under each heading, as ages do."""
    steps = zip(upper[1:], cells, cells[1:], strict=False)
    return (
        not cells[0]
        and all(re.fullmatch(r"\d{0,3}", cell) or not is_datum(cell) for cell in cells)
        and all(
            a.isdecimal() and int(b) - int(a) in (1, 4, 5, 10)
            for over, a, b in steps
            if b.isdecimal() and not over
        )
    )


def tiers_of(rows: list[list[str]], width: int) -> list[Tier]:
    """A heading also holds for the empty cells to its right that have a heading below them."""
    rows = [(row + [""] * width)[:width] for row in rows]
    tiers = []
    for depth, row in enumerate(rows):
        spread, last = [], ""
        for i, cell in enumerate(_from_the_left(row, rows[-1]) if depth < len(rows) - 1 else row):
            last = cell or ("" if any(higher[i] for higher in rows[:depth]) else last)
            spread.append((last if any(lower[i] for lower in rows[depth + 1 :]) else cell).strip())
        tiers.append(spread)
    return tiers


def _from_the_left(row: list[str], lowest: list[str]) -> list[str]:
    """Moves headings over repeated groups of columns to the groups' starts.

    They may be centred, or stand side by side if pasting has lost the empty cells between them.
    """
    counts = Counter(lowest)
    if not (repeated := [i for i, cell in enumerate(lowest) if cell and counts[cell] > 1]):
        return row
    starts = [i for i, cell in enumerate(lowest) if cell == lowest[repeated[0]]]
    filled = [i for i, cell in enumerate(row) if cell and i]
    if starts[0] == 1 and starts[1] > 2 and filled == [*range(1, len(starts) + 1)]:
        spans = {0: row[0]} | dict(zip(starts, row[1:], strict=False))
        return [spans.get(i, "") for i in range(len(row))]
    if row[repeated[0]] or sum(map(bool, row[repeated[0] :])) < 2:
        return row
    moved, first = row[: starts[0]], [*filter(None, lowest[starts[0] : starts[1]])]
    for start, end in itertools.pairwise([*starts, len(row)]):
        own = [cell for cell in row[start:end] if cell]
        if len(own) > 1 or [*filter(None, lowest[start:end])][: len(first)] != first:
            return row
        moved += [own[0] if own else " ", *[""] * (end - start - 1)]  # a space ends a span
    return moved


def names_of(tiers: Sequence[Tier]) -> list[str]:
    """Each column's headings in one."""
    return [plain(" ".join(dict.fromkeys(own))) for own in zip(*tiers, strict=True)]


def columns_under(tiers: Sequence[Tier], wanted: str) -> list[int]:
    """By a column's whole name, or else by as few of its headings as will do."""
    names = enumerate(names_of(tiers))
    whole = [i for i, name in names if name == plain(wanted) and name != plain(tiers[-1][i])]
    parts = (some for n in range(len(tiers)) for some in itertools.combinations(tiers, n + 1))
    found = [(names, matches(names, wanted)) for names in map(names_of, parts)]
    ranked = [(nearness(names[own[0]], wanted) or 0, own) for names, own in found if own]
    return whole or min(ranked, key=lambda pair: pair[0], default=(0, []))[1]

"""A result that is stored as CSV."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    """None and NaN both stand for a value that does not exist."""

    columns: list[str]
    rows: list[list[Any]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


@dataclass(frozen=True)
class Product:
    """A long table with a row for each pair of `outer` and `inner` cells, and then its number.

    `values` has an array over the inner for each outer. It may have millions of rows.
    """

    columns: list[str]
    outer: list[list[Any]]
    inner: list[list[Any]]
    values: list[Any]

    @property
    def rows(self) -> list[list[Any]]:
        return [
            [*head, *tail, value]
            for head, numbers in zip(self.outer, self.values, strict=True)
            for tail, value in zip(self.inner, numbers.tolist(), strict=True)
        ]

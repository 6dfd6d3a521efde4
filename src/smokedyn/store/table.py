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

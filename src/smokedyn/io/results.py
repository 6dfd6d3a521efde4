"""A result that is stored as CSV."""

import csv
import hashlib
import io
import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from smokedyn.io.codec import decode, plain


@dataclass(frozen=True)
class Table:
    """None and NaN both stand for a value that does not exist."""

    columns: list[str]
    rows: list[list[Any]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


@dataclass(frozen=True)
class LongTable:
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


T = TypeVar("T")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r']")
_TEXT_COLUMNS = {
    "start",
    "claim",
    "where",
    "printed",
    "computed",
    "scenario",
    "model",
    "description",
    "option",
}


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity; a value that does not exist is null."""
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return value if isinstance(value, str | int | None) else _strict(plain(value))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value) + 0.0) if math.isfinite(value) else ""
    if isinstance(value, bool):
        return str(value).lower()
    text = "" if value is None else str(value)
    # A leading apostrophe makes a spreadsheet show the text instead of running it.
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\r\n").writerows(map(_cell, row) for row in rows)
    return buffer.getvalue().replace("\r\n", "\n")


def _product(table: LongTable) -> bytes:
    """The text around the numbers is made once, not for each row."""
    tails, blocks = (
        [_lines([[*row, ""]])[:-1] for row in table.inner],
        [_lines([table.columns]).encode()],
    )
    for row, values in zip(table.outer, table.values, strict=True):
        head, numbers = _lines([[*row, ""]])[:-1], (values + 0.0).tolist()
        texts = map(repr if math.isfinite(sum(numbers)) else _cell, numbers)
        lines = [f"{head}{tail}{text}\n" for tail, text in zip(tails, texts, strict=True)]
        blocks.append("".join(lines).encode("utf-8", "replace"))
    return b"".join(blocks)


def to_bytes(result: Any) -> bytes:
    if isinstance(result, bytes):
        return result
    if isinstance(result, LongTable):
        return _product(result)
    if isinstance(result, Table):
        result = _lines([result.columns, *result.rows])
    if not isinstance(result, str):
        result = json.dumps(_strict(result), indent=1, allow_nan=False) + "\n"
    return result.encode("utf-8", "replace")


def write(path: Path, result: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.part")
    unfinished.write_bytes(to_bytes(result))
    unfinished.replace(path)


def read(path: Path) -> Any:
    """JSON as it is; CSV as a Table whose empty cells are None."""
    if path.suffix == ".json":
        return json.loads(path.read_text(encoding="utf-8"))
    csv.field_size_limit(2**31 - 1)
    with path.open(encoding="utf-8", newline="") as file:
        columns, *rows = csv.reader(file)
    marks = {"time", "verdict", "outcome", "icer"}
    is_map = columns[-1] in ("regime", "r0")  # its other columns are named by the user
    holds_text = columns[0] in _TEXT_COLUMNS and not (marks.isdisjoint(columns) or is_map)
    is_text = [
        holds_text and column in _TEXT_COLUMNS and ("time" not in columns or not i)
        for i, column in enumerate(columns)
    ]
    return Table(
        columns,
        [[_value(cell, text) for cell, text in zip(row, is_text, strict=True)] for row in rows],
    )


def _value(cell: str, is_text: bool) -> Any:
    if is_text or not _NUMBER.fullmatch(cell):
        return cell.removeprefix("'") or ("" if is_text else None)
    return float(cell)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Results:
    """The files of one folder, each read when it is first wanted."""

    def __init__(self, folder: Path) -> None:
        self._read = cache(lambda file: read(folder / file))

    def table(self, file: str) -> Table:
        return self._read(file)

    def record(self, kind: type[T], file: str) -> T:
        return decode(kind, self._read(file))

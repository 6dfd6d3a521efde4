"""Notes in a table: their text in the column `note`, and their codes in `_codes`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from smokedyn.errors import Note


@dataclass(frozen=True)
class Wording:
    """An analysis's notes, as a template for each code."""

    templates: dict[str, str]

    def note(self, code: str, **fields: object) -> Note:
        return Note(code, self.templates[code].format(**fields), fields=fields)


def as_cell(notes: Iterable[Note]) -> str:
    return "; ".join(note.text for note in notes)


def codes_cell(notes: Iterable[Note]) -> str:
    return " ".join(note.code for note in notes if note.code)


def codes_in(row: Mapping[str, Any]) -> set[str]:
    return {*(row["_codes"] or "").split()}

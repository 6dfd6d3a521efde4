"""Notes in the `note` column of a table, which holds their text alone."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from smokedyn.errors import Note


@dataclass(frozen=True)
class Wording:
    """An analysis's notes, as a template for each code. A stored cell is read back through it."""

    templates: dict[str, str]

    def note(self, code: str, **fields: object) -> Note:
        return Note(code, self.templates[code].format(**fields), fields=fields)

    def codes(self, cell: str | None) -> set[str]:
        return {code for code in self.templates if re.search(self._pattern(code), cell or "")}

    def without(self, code: str, cell: str | None) -> str:
        return re.sub(self._pattern(code), "", cell or "").strip("; ")

    def _pattern(self, code: str) -> str:
        return "[^;]*".join(map(re.escape, re.split(r"{.*?}", self.templates[code])))


def as_cell(notes: Iterable[Note]) -> str:
    return "; ".join(note.text for note in notes)

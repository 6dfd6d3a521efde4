"""Notes and errors, each with a code for logic and tests to read, and how they are worded."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Note:
    """Something that the user is told. Only people read `text`; result files hold it alone."""

    code: str
    text: str
    severity: Literal["info", "warning", "error"] = "info"
    fields: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return self.text


class SmokedynError(Exception):
    """Something the user can put right. The message says what, where and how."""

    def __init__(self, message: str, code: str = "", **fields: Any) -> None:
        super().__init__(message)
        self.code, self.fields = code, fields

    @property
    def note(self) -> Note:
        return Note(self.code, str(self), "error", self.fields)


class Undecided(SmokedynError):
    """A question has no sure answer. The message completes 'undecided, because ...'."""


@dataclass(frozen=True)
class Problem:
    """An error or a warning at a line of a file."""

    file: str
    line: int
    message: str
    source: str = ""
    code: str = ""

    def __str__(self) -> str:
        quoted = f"\n    {self.line} | {shorten(self.source, 120)}" if self.source else ""
        place = f"{self.file}:{self.line}" if self.line else self.file
        return f"{place}: {self.message}{quoted}"


def shorten(text: str, width: int = 60) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in text[: 4 * width]).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the closest known one, or else the choices."""
    choices = list(known)
    for choice in choices:
        if unicodedata.normalize("NFKC", choice) == unicodedata.normalize("NFKC", word):
            return f"It looks like '{choice}', but has other characters. Copy that spelling."
    spelt = {_spelling(choice): choice for choice in reversed(choices)}
    close = difflib.get_close_matches(_spelling(word[:200]), spelt, n=1)
    if close:
        return f"Did you mean '{spelt[close[0]]}'?"
    if not choices:
        return "None is declared."
    more = ", ..." if len(choices) > 20 else "."
    return f"Choose from: {', '.join(choices[:20])}{more}"


def greek_name(letter: str) -> str | None:
    """'beta' for β and 'Lambda' for Λ."""
    words = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "").split()
    if len(words) != 4 or words[0] != "GREEK" or words[2] != "LETTER":
        return None
    name = words[3].lower().replace("lamda", "lambda")
    return name.capitalize() if words[1] == "CAPITAL" else name


def _spelling(word: str) -> str:
    return "".join(greek_name(c) or c for c in unicodedata.normalize("NFKC", word)).casefold()

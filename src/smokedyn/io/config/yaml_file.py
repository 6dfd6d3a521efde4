"""A YAML loader that keeps line numbers, leaves scalars as text and refuses repeated keys."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from smokedyn import limits
from smokedyn.errors import Problem, SmokedynError, shorten
from smokedyn.io.text_file import decode, read_bytes

Place = tuple[str | int, ...]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nesting passes the limit of {limits.YAML_DEPTH} levels. Flatten it."
_DECIMAL_COMMA = "Use a decimal point (0.5), not a decimal comma"


@dataclass
class Source:
    """One file's content, with the problems found in it so far."""

    file: str
    text: list[str] = field(default_factory=list)
    data: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    damaged: set[Place] = field(default_factory=set)
    names_used: dict[Place, frozenset[str]] = field(default_factory=dict)

    def at_line(self, line: int, message: str, code: str = "") -> Problem:
        line = min(max(1, line), len(self.text))  # none for what comes from no file
        return Problem(self.file, line, message, self.text[line - 1] if self.text else "", code)

    def at(self, place: Place, message: str, code: str = "") -> Problem:
        while place and place not in self.lines:
            place = place[:-1]
        return self.at_line(self.lines.get(place, 1), message, code)

    def refuse(self, place: Place, message: str, code: str = "") -> None:
        self.problems.append(self.at(place, message, code))

    def warn(self, place: Place, message: str, code: str = "") -> None:
        self.warnings.append(self.at(place, message, code))

    def reject(self, place: Place, message: str, code: str) -> None:
        """Refuses an entry that later checks cannot use, so that they skip it."""
        self.refuse(place, message, code)
        self.damaged.add(place)

    @contextmanager
    def errors_at(self, place: Place, code: str = "bad-value") -> Iterator[None]:
        """An error raised within rejects the entry at `place`. If it has no code, it gets this."""
        try:
            yield
        except SmokedynError as error:
            self.reject(place, str(error), error.code or code)

    def intact(self, place: Place) -> bool:
        """False if something under `place` was dropped as wrong, so more errors would be echoes."""
        return not any(broken[: len(place)] == place for broken in self.damaged)


def load_yaml(path: Path, shown: str) -> Source:
    text, guessed = decode(read_bytes(path, shown, limits.FILE_BYTES), shown)
    source = Source(shown, text.split("\n"))
    if guessed:
        line = next(n for n, row in enumerate(source.text, 1) if not row.isascii())
        message = f"the file is not UTF-8 and was read as {guessed}. Save it as UTF-8."
        source.warnings.append(source.at_line(line, message, "guessed-encoding"))
    for line, row in enumerate(source.text, 1):
        if "\u00a0" in row[: len(row) - len(row.lstrip())]:
            message = "the line is indented with non-breaking spaces. Use plain spaces."
            raise _unreadable(source, line, message)
    try:
        source.data = _Builder(source, yaml.parse(text, _LOADER)).document()
    except yaml.YAMLError as error:
        raise _syntax_error(source, error) from None
    return source


def _unreadable(
    source: Source, line: int, message: str, code: str = "yaml-syntax"
) -> SmokedynError:
    return SmokedynError(str(source.at_line(line, message)), code)


def _syntax_error(source: Source, error: yaml.YAMLError) -> SmokedynError:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        rows = (n for n, row in enumerate(source.text, 1) if not row.expandtabs().isprintable())
        return _unreadable(source, next(rows, 1), "the file holds a control character. Remove it.")
    line = error.problem_mark.line + 1
    row = source.text[min(line, len(source.text)) - 1]
    if "nesting depth" in (error.problem or ""):
        return _unreadable(source, line, _TOO_DEEP, "over-limit")
    if "\t" in row:
        return _unreadable(source, line, "YAML allows no tab here. Replace tabs with spaces.")
    if error.context_mark and re.search("flow|quoted|simple key", error.context or ""):
        line = error.context_mark.line + 1
    return _unreadable(
        source,
        line,
        f"this is not valid YAML: {error.problem}. Check the indentation and the brackets, and "
        "put quotes around text that holds ': ' or starts with a symbol.",
    )


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds from parser events, so that depth and alias limits hold before memory is spent."""

    def __init__(self, source: Source, events: Iterator[Any]) -> None:
        self.source = source
        self.events = events
        self.anchors: dict[str, tuple[Any, Place]] = {}
        self.nodes = 0

    def stop(self, event: Any, message: str, code: str = "yaml-syntax") -> SmokedynError:
        return _unreadable(self.source, _line(event), message, code)

    def misread(self, event: Any, message: str, code: str) -> None:
        """Reading goes on with what was probably meant, so that other errors are found too."""
        self.source.problems.append(self.source.at_line(_line(event), message, code))

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(self.node(next(self.events), ()))
                if len(documents) > 1 and documents[-1] is not None:
                    raise self.stop(event, "a second YAML document starts here. Remove the '---'.")
        return documents[0] if documents else None

    def count(self, event: Any, place: Place) -> None:
        self.nodes += 1
        if self.nodes > limits.YAML_NODES:
            raise self.stop(
                event,
                f"with its aliases written out, the file passes the limit of {limits.YAML_NODES} "
                "values. Split it, or use `extends`.",
                "over-limit",
            )
        if len(place) > limits.YAML_DEPTH:
            raise self.stop(event, _TOO_DEEP, "over-limit")

    def node(self, event: Any, place: Place) -> Any:
        self.count(event, place)
        self.source.lines.setdefault(place, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.stop(
                    event, f"the alias *{event.anchor} has no finished anchor above it. Add one."
                )
            return self.copy(event, *self.anchors[event.anchor], place)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self.stop(event, f"the YAML tag {shorten(event.tag)} is not allowed. Remove it.")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null")
            value = None if empty else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, place)
        else:
            value = self.mapping(event, place)
        if event.anchor:
            self.anchors[event.anchor] = (value, place)
        return value

    def copy(self, alias: Any, value: Any, origin: Place, place: Place) -> Any:
        self.count(alias, place)
        self.source.lines.setdefault(place, self.source.lines.get(origin, 1))
        if isinstance(value, dict):
            return {k: self.copy(alias, v, (*origin, k), (*place, k)) for k, v in value.items()}
        if isinstance(value, list):
            return [self.copy(alias, v, (*origin, i), (*place, i)) for i, v in enumerate(value)]
        return value

    def sequence(self, start: Any, place: Place) -> list[Any]:
        items: list[Any] = []
        tight = []  # for each comma, whether no space follows it
        previous = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.node(event, (*place, len(items))))
            if start.flow_style and previous:
                tight.append(event.start_mark.index - previous.end_mark.index == 1)
            previous = event
        split = [
            i
            for i, joined in enumerate(tight)
            if joined and re.fullmatch(r"-?\d+,\d+(e.*)?", f"{items[i]},{items[i + 1]}")
        ]
        # [0,5] is a fair range. Spaces elsewhere in the list, or [0,05], give a decimal comma away.
        if split and (not all(tight) or any(re.match(r"0\d", items[i + 1]) for i in split)):
            self.misread(
                start,
                f"a comma splits a number. {_DECIMAL_COMMA}, and a space after each comma.",
                "decimal-comma",
            )
            self.source.damaged.add(place)
        return items

    def mapping(self, start: Any, place: Place) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.stop(event, "a key must be a plain name. Check the brackets.")
            key, inner = event.value, (*place, event.value)
            if key in items:
                message = (
                    f"the key '{shorten(key)}' is repeated; it is already on line "
                    f"{self.source.lines[inner]}. Remove or rename one."
                )
                self.misread(event, message, "duplicate")
                self.node(next(self.events), (*inner, "repeated"))
                continue
            self.source.lines[inner] = _line(event)
            value = self.node(next(self.events), inner)
            if key == "<<":
                for other in reversed(value if isinstance(value, list) else [value]):
                    if not isinstance(other, dict):
                        raise self.stop(event, "'<<' merges mappings only. Point it at one.")
                    merged |= other
                continue
            if start.flow_style and value is None and items:
                last = next(reversed(items))
                if whole := self.rejoined(event, str(items[last])):
                    items[last] = whole
                    continue
            items[key] = value
        return merged | items

    def rejoined(self, key: Any, before: str) -> str | None:
        """Inside braces a comma ends a value, and the rest turns up as a key with no value."""
        ends = f"inside braces, the comma after '{shorten(before)}' ends the value."
        if before.count("(") > before.count(")"):
            self.misread(
                key, f'{ends} Put the expression in quotes: "min(a, b)".', "unquoted-comma"
            )
        elif before[-1:].isdigit() and key.value[:1].isdigit():
            self.misread(
                key,
                f"a comma splits the number {before},{key.value}. {_DECIMAL_COMMA}.",
                "decimal-comma",
            )
            whole = before + key.value
            return str(whole) if "." in whole else f"{before}.{key.value}"
        elif " " in key.value and before != "None":
            self.misread(key, f"{ends} Put the text in quotes.", "unquoted-comma")
        else:
            return None
        return f"{before}, {key.value}"

"""Cells as numbers, whatever their separators, flags and intervals."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from smokedyn.errors import SmokedynError, shorten
from smokedyn.io.tables.grids import Cell, Notes, Stored, Uncomputed, Where

FOOTNOTE = re.compile(
    r"[(\[](?:[a-z]|\d{1,2}(?:, ?\d{1,2})*|(?:see |foot)?notes? [^()\[\]]*)[)\]]"
    r"|[*†‡§#⁰¹²³⁴-⁹ᵃᵇᶜᵈᵉ]+"
)
REMARK = re.compile(rf"{FOOTNOTE.pattern}|\[[^\]]*\]|\([^\d()][^()]*\)")
_MULTIPLE = re.compile(r"illion|thousand|[(\[](?:[kM]|[bm]n|'?000s?)[)\]]")
_DIGITS = r"(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[\d.,]*\d\.?)(?:[eE][+-]?\d{1,3})?"
_VALUE = re.compile(rf"(?P<number>[+-]?{_DIGITS})(?P<percent> ?%)?(?P<rest>.*)")
# An interval, an error or a flag. The letters k and m are multiples, not flags.
_FOLLOWER = re.compile(
    rf" ?(?:\([^()]*\d[^()]*\)|(?:±|\+/-) ?{_DIGITS} ?%?|,? ?95 ?% ?CI\b.*"
    r"|(?![kKmM]\b|bn\b)(?:[a-zA-Z]|[bcdefinprsuz]{2,5})\b|[!%])"
)
PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]+)?(?:[eE][+-]?[0-9]{1,2})?")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9])")
_MARKS = {".": "point", ",": "comma"}


def without_remarks(text: str) -> str:
    return " ".join(REMARK.sub("", text).split())


@dataclass(frozen=True)
class _Written:
    digits: str
    is_percentage: bool
    follower: str

    def value(self, decimal: str) -> float | None:
        """With this decimal mark; None if the other mark does not stand between thousands."""
        point, gap = re.escape(decimal), re.escape("," if decimal == "." else ".")
        grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
        if not re.fullmatch(rf"[+-]?(?:{grouped}|\d*)(?:{point}\d*)?(?:[eE].*)?", self.digits):
            return None
        return float(re.sub(gap, "", self.digits).replace(",", "."))

    @property
    def marks(self) -> list[str]:
        """The decimal marks under which it is a number."""
        return [mark for mark in _MARKS if self.value(mark) is not None]


def _written(text: str) -> _Written | None:
    plain = re.sub(r"(?<=10)[⁰¹²³⁴-⁹⁻]+", "^", text) if re.search("[x×*·] ?10", text) else text
    bare = without_remarks(plain).replace("\u2212", "-")
    found = _VALUE.fullmatch(bare) if len(bare) < 200 else None
    if not found or _MULTIPLE.search(text) or _FOLLOWER.sub("", found["rest"]).strip():
        return None
    written = _Written(
        re.sub("[ '’]", "", found["number"]),
        "%" in found["rest"][:2] or bool(found["percent"]),
        found["rest"].strip(),
    )
    return written if written.marks else None


def is_number(text: str) -> bool:
    return bool(PLAIN.fullmatch(text)) or _written(text) is not None


def are_plain(cells: Iterable[Cell]) -> bool:
    return all(map(PLAIN.fullmatch, {cell.text for cell in cells}))


def is_bare_number(text: str) -> bool:
    """With no letters after it, since 5y may be a label."""
    return bool((written := _written(text)) and not written.follower[:1].isalpha())


def why_missing(text: str) -> str:
    """Empty if the cell should hold a number."""
    if isinstance(text, Uncomputed):
        return "is a formula with no stored value; open the workbook in a spreadsheet and save it"
    if not text:
        return "is empty"
    # A spreadsheet's error, or a sentence, is no number whatever digits it holds.
    is_error = re.fullmatch(r"#.*[!?]|[^\W\d]+ (?:\S+ ){2,}.*", " ".join(text.split()))
    has_digits = re.search(r"\d", without_remarks(text)) or re.fullmatch(
        r"[(\[][\d.,% ]+[)\]]", text
    )
    return f"is marked '{shorten(text, 20)}'" if is_error or not has_digits else ""


def read_numbers(
    cells: list[Cell], context: Iterable[str], where: Where, decimal: str | None, notes: Notes
) -> list[float]:
    """One column. `context` is the rest of the table, which may show what the separators mean."""
    if decimal != "," and are_plain(cells):
        # The quick way for large tables, where no point may be one between thousands.
        pointed = [cell.text for cell in cells if "." in cell.text and type(cell.text) is str]
        if not pointed or not all(map(_THOUSANDS.match, pointed)):
            return [float(cell.text) for cell in cells]
    written = []
    for cell in cells:
        if not (found := _written(cell.text)):
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(cell.text)}' is not a number. Correct or empty "
                "the cell.",
                "table-not-a-number",
            )
        written.append(found)
    typed = [(c, w) for c, w in zip(cells, written, strict=True) if not isinstance(c.text, Stored)]
    mark = decimal or _decimal_mark(typed, written, context, where, notes)
    values = []
    for cell, found in zip(cells, written, strict=True):
        own = mark if decimal or mark in found.marks else found.marks[0]
        if isinstance(cell.text, Stored):
            own = "."
        if (value := found.value(own)) is None or abs(value) == float("inf"):
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(cell.text)}' is not a number with a decimal "
                f"{_MARKS[own]}. Correct the cell, or `decimal`.",
                "table-not-a-number",
            )
        values.append(value)
    _refuse_mixed_percentages(cells, written, values, where)
    if followed := [c for c, w in zip(cells, written, strict=True) if w.follower.strip("%")]:
        notes.add(
            "table-value-followed",
            f"What follows the value is ignored in {len(followed)} cell(s), such as "
            f"'{shorten(followed[0].text)}' in row {followed[0].line}.",
        )
    return values


def _decimal_mark(
    typed: list[tuple[Cell, _Written]],
    column: list[_Written],
    context: Iterable[str],
    where: Where,
    notes: Notes,
) -> str:
    """What other cells show; else what is usual for the file, unless the sizes speak against it."""
    unsure = [(cell, w) for cell, w in typed if len(w.marks) > 1 and w.value(".") != w.value(",")]
    if not unsure:
        return "."
    cell, found = unsure[0]
    sign = "." if "." in found.digits else ","
    shown = {w.marks[0] for _, w in typed if len(w.marks) == 1}
    if len(shown) == 1:
        return shown.pop()
    if not shown:
        others = (_written(text) for text in context if not isinstance(text, Stored))
        elsewhere = {w.marks[0] for w in others if w and len(w.marks) == 1}
        usual = {",": ".", ";": ","}.get(where.delimiter, "." if sign == "." else None)
        mark = min(elsewhere) if len(elsewhere) == 1 else None if elsewhere else usual
        if not elsewhere and (sign, where.delimiter) == (".", ";"):
            mark = "."
        whole = [abs(w.value(".") or 0) for w in column if not re.search("[.,]", w.digits)]
        smallest = min(abs(w.value(sign) or 0) for _, w in unsure)
        is_odd = mark == sign and max(whole, default=0) > 30 * smallest and max(whole) >= 100
        if mark and not is_odd:
            if (mark, sign, where.delimiter) != (".", ".", ","):
                # Where commas do not part cells, points often part thousands.
                tell = notes.warn if mark == sign == "." and not elsewhere else notes.add
                tell(
                    "table-decimal-mark",
                    f"The {_MARKS[sign]} in '{shorten(cell.text)}' is taken to mark "
                    f"{'decimals' if mark == sign else 'thousands'}. If it does not, set "
                    "`decimal`.",
                )
            return mark
    raise SmokedynError(
        f"{where.at(cell.line)}: the {_MARKS[sign]} in '{shorten(cell.text)}' may mark decimals or "
        "thousands. Say which mark is the decimal one: `decimal: point` or `decimal: comma`.",
        "table-decimal-ambiguous",
    )


def _refuse_mixed_percentages(
    cells: list[Cell], written: list[_Written], values: list[float], where: Where
) -> None:
    percentages = [v for v, w in zip(values, written, strict=True) if w.is_percentage and v]
    if not percentages:
        return
    for cell, found, value in zip(cells, written, values, strict=True):
        if not found.is_percentage and 0 < value <= min(1, min(percentages) / 10):
            raise SmokedynError(
                f"{where.at(cell.line)}: '{shorten(cell.text)}' stands among percentages, and may "
                "be a share of one. Give the whole column one format.",
                "table-mixed-percentages",
            )

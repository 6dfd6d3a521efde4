"""Which levels of a stratum a table's label stands for: `Male`, `40`, `18-24` or `85+`."""

import math
import re
from collections.abc import Collection

from smokedyn.config.strata.levels import Stratum
from smokedyn.config.tables.numbers import without_remarks
from smokedyn.expressions.parser import normalise

# A level's position, the share of the row that falls in it, and the share of it that is covered.
Cover = list[tuple[int, float, float]]
_UNITS = (
    r"(?:^aged?s?|^from(?= \d)|^y(?=\d)|\b(?:years?|yrs?|y)\b\.?(?: old| of age)?"
    r"|(?<=\d)(?:years?|yrs?|y)\b)"
)
_CODES = (888, 998, 999, 9998, 9999)  # for all ages, or an unknown one
_BANDS = {
    r"(\d+)(?:\.0+)?": lambda a: (a, a + 1),
    r"(\d+)(?:-|to|through)(\d+)": lambda a, b: (a, b + 1),
    r"(\d+)(?:-|to)(?:<|under)(\d+)": lambda a, b: (a, b),
    r"(\d+)(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))": lambda a: (a, math.inf),
    r"(?:>=|y_ge)(\d+)": lambda a: (a, math.inf),
    r"(?:<|under|below|lessthan|y_lt)(\d+)": lambda a: (0, a),
    r"<=(\d+)": lambda a: (0, a + 1),
}


def band(label: str) -> tuple[float, float] | None:
    """From its first whole number up to, and not including, its end."""
    text = re.sub(_UNITS, "", normalise(without_remarks(label)).casefold().strip())
    for pattern, ends in _BANDS.items():
        if found := re.fullmatch(pattern, "".join(text.split()), re.ASCII):
            low, high = ends(*map(float, found.groups()))  # type: ignore[operator]
            return (low, high) if low < high else None
    return None


def _position(stratum: Stratum, label: str) -> int | None:
    """Also without a remark or a plural, or as another spelling of a level that is a band."""
    bare = without_remarks(label)
    found = [stratum.position(text) for text in (label, bare, bare.removesuffix("s"))]
    if not stratum.is_numeric and (ends := band(label)):
        found += [index for index, level in enumerate(stratum.levels) if band(level) == ends]
    return next((index for index in found if index is not None), None)


def covers(stratum: Stratum, labels: Collection[str], is_divided: bool) -> dict[str, Cover]:
    """A last level that `stays`, or that has no clear end, gathers the counts beyond it."""
    exact = {
        label: [] if (at := _position(stratum, label)) is None else [(at, 1.0, 1.0)]
        for label in labels
    }
    starts = stratum.numbers if stratum.is_numeric else []
    if not starts or starts != sorted(starts) or any(x % 1 for x in starts):
        return exact
    ends = [*starts[1:], starts[-1] + (starts[-1] - starts[-2] if starts[1:] else 1)]
    bands = {label: found for label in labels if (found := band(label))}
    inside = (label for label, (low, high) in bands.items() if low < ends[-1] and high > starts[0])
    if ends[-1] - starts[0] > len(starts) and all(
        exact[k] or bands[k][1] == math.inf for k in inside
    ):
        # 0, 5, 10 name the bands that start there.
        bands |= {k: (starts[i], ends[i]) for k, cover in exact.items() for i, _, _ in cover}
    is_even = len({end - start for start, end in zip(starts, ends, strict=True)}) == 1
    is_open = is_divided and (stratum.stays or not is_even)
    for label, (low, high) in bands.items():
        if low >= ends[-1] and low in _CODES:
            continue
        high = max(ends[-1], low + 1) if math.isinf(high) else high
        exact[label] = []
        for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
            top = math.inf if is_open and end == ends[-1] else end
            if (taken := min(high, top) - max(low, start)) > 0:
                covered = max(min(high, end) - max(low, start), 0) / (end - start)
                exact[label].append((index, taken / (high - low) if is_divided else 1.0, covered))
    return exact

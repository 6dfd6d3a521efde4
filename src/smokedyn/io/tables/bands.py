"""Which levels of a stratum a table's label stands for: `Male`, `40`, `18-24` or `85+`."""

import html
import itertools
import math
import re
from collections.abc import Collection, Mapping

from smokedyn.expressions.parser import normalise
from smokedyn.io.tables.grids import Notes
from smokedyn.io.tables.numbers import without_remarks
from smokedyn.model.strata.levels import Stratum

# A level's position, the fraction of the row that falls in it, and how much of it is covered.
Cover = list[tuple[int, float, float]]
# From the first whole number up to, and not including, the end.
Band = tuple[float, float]
_YEARS = r"(?:years?|yrs?|y|jahren?|jahr|ans?|años?)\b"
_UNITS = (
    rf"^\.+(?=\d+ \w|\D)|(?:^|(?<=^\.))(?:aged?s?_?|(?:from|de)(?= \d)|[xy](?=\d))|-jährige$"
    rf"|(?:\b|(?<=\d)){_YEARS}\.?(?: old| of age)?"
)
_CODES = (888, 998, 999, 9998, 9999)  # for all ages, or an unknown one
_RANGE = r"(\d+)(?:-|_|to|through|bis|à|a)(\d+)"
_BANDS = {
    r"(\d+)(?:\.0+)?": lambda a: (a, a + 1),
    _RANGE: lambda a, b: (a, b + 1),
    r"(\d+)(?:-|to|bis)(?:<|under|unter)(\d+)": lambda a, b: (a, b),
    r"(\d+)(?:\+|-|_?plus|(?:and|or|&)(?:over|older|above|more|up)|und(?:mehr|älter)|(?:et|ou)plus"
    r"|más)": lambda a: (a, math.inf),
    r"(?:>=|≥|y_ge)(\d+)": lambda a: (a, math.inf),
    r">(\d+)": lambda a: (a + 1, math.inf),
    r"(?:<|under|below|lessthan|y_lt|unter|moinsde?'?)(\d+)": lambda a: (0, a),
    r"(?:<=|≤)(\d+)": lambda a: (0, a + 1),
}
_INTERVAL = re.compile(r"([\[(]) ?(\d+) ?[,;] ?(\d+|\+?inf|∞|\+) ?([\])])", re.IGNORECASE)
_SEXES = (
    {"m", "male", "man", "men", "men+", "männlich", "männer", "homme", "hombre"},
    {"f", "w", "female", "woman", "women", "women+", "weiblich", "frauen", "femme", "mujere"},
)


def _digits(label: str) -> str:
    text = re.sub(_UNITS, "", normalise(without_remarks(html.unescape(label))).casefold().strip())
    return "".join(text.split()).rstrip(".…")  # printed tables lead to the values with dots


def band(label: str) -> Band | None:
    low = high = 0.0
    if found := _INTERVAL.fullmatch(label):
        low = float(found[2]) + (found[1] == "(")
        high = float(found[3]) + (found[4] == "]") if found[3].isdigit() else math.inf
    else:
        text = _digits(label)
        for pattern, ends in _BANDS.items():
            if found := re.fullmatch(pattern, text, re.ASCII):
                low, high = ends(*map(float, found.groups()))  # type: ignore[operator]
    return (low, high) if low < high else None


def bands_of(labels: Collection[str]) -> dict[str, Band]:
    """Read together: 1-2 is one year among 0-1 and 2-3, and two years before 3-4."""
    # The US Census indents its labels with a point, so that .5 is 5 where no label is 5.
    indent = "" if any(label[:1].isdigit() for label in labels) else "."
    bands = {label: found for label in labels if (found := band(label.lstrip(indent)))}
    starts = {low for low, high in bands.values() if high > low + 1}
    ranges = {label: bands[label] for label in bands if re.fullmatch(_RANGE, _digits(label))}
    shared = {high for _, high in ranges.values() if high - 1 in starts}
    # One shared end may be a slip, unless the range follows on `under 20`.
    unders = {high for k, (low, high) in bands.items() if not (low or k in ranges or k.isdigit())}
    is_plain = len(shared) > 1 or any(a in unders and b in shared for a, b in ranges.values())
    are_shared = is_plain and all(h in shared or h not in starts for _, h in ranges.values())
    for label, (low, high) in ranges.items():
        if (are_shared and high > low + 1) or (low == 0 and high == 2 and high in shared):
            bands[label] = low, high - 1
    end = max((high for _, high in bands.values()), default=0)
    for label in (label for label in labels if label not in bands):
        if _digits(label) in (f"over{end:g}", f"over{end - 1:g}"):  # agencies mean either
            bands[label] = end, math.inf
    if "Y_OPEN" in labels and bands:  # Eurostat's name for all who are older
        bands["Y_OPEN"] = max(low + 1 for low, _ in bands.values()), math.inf
    return bands


def totals_among(bands: Mapping[str, Band]) -> set[str]:
    """The labels that other labels fill exactly, as 16-24 and 25+ do 16+."""
    pieces, totals = sorted({*bands.values()}), set()
    for label, (low, high) in bands.items():
        if high <= low + 1:
            continue
        reached = {low}
        for piece in pieces:
            if piece[0] in reached and piece != (low, high):
                reached.add(piece[1])
        if high in reached:
            totals.add(label)
    return totals


def _sex(label: str) -> int | None:
    word = without_remarks(label).casefold().removesuffix("s")
    return next((index for index, words in enumerate(_SEXES) if word in words), None)


def positions(stratum: Stratum, labels: Collection[str]) -> dict[str, int]:
    """The labels that name one level, be it with a remark or a plural, or in other words."""
    found = {}
    for label in labels:
        bare = without_remarks(label)
        own = (stratum.position(text) for text in (label, bare, bare.removesuffix("s")))
        if (index := next((index for index in own if index is not None), None)) is not None:
            found[label] = index
    if stratum.is_numeric:
        return found
    levels = {ends: stratum.levels.index(k) for k, ends in bands_of(stratum.levels).items()}
    if levels:
        found = {k: levels[ends] for k, ends in bands_of(labels).items() if ends in levels} | found
    sexes = {_sex(level): index for index, level in enumerate(stratum.levels)}
    if {0, 1} <= sexes.keys():
        unnamed = {
            sex: i for sex, i in sexes.items() if sex is not None and i not in found.values()
        }
        found = {k: unnamed[sex] for k in labels if (sex := _sex(k)) in unnamed} | found
    return found


def _spans(stratum: Stratum) -> list[Band]:
    """What each level stands for; nothing unless they are bands that do not overlap."""
    if not stratum.is_numeric:
        named = bands_of(stratum.levels)
        pairs = itertools.pairwise(sorted(named.values()))
        are_bands = len(named) == len(stratum.levels) and all(a[1] <= b[0] for a, b in pairs)
        return [*named.values()] if are_bands else []
    starts = stratum.numbers
    if starts != sorted(starts) or any(x % 1 for x in starts):
        return []
    last = starts[-1] + (starts[-1] - starts[-2] if starts[1:] else 1)
    return [*itertools.pairwise([*starts, last])]


def _from_starts(bands: dict[str, Band]) -> dict[str, Band]:
    """0, 5, 10 and an abridged life table's 0, 1, 5, 10 name the bands that start there."""
    starts = sorted({low for low, _ in bands.values()})
    even = [start for start in starts if start != 1]
    steps = {b - a for a, b in itertools.pairwise(even)}
    if (
        len(even) < 3
        or steps not in ({5}, {10})
        or any(a + 1 < b < math.inf for a, b in bands.values())
    ):
        return bands
    ends = dict(itertools.pairwise([*starts, starts[-1] + min(steps)]))
    return {label: (low, max(high, ends[low])) for label, (low, high) in bands.items()}


def covers(
    stratum: Stratum, labels: Collection[str], is_divided: bool, notes: Notes | None = None
) -> dict[str, Cover]:
    """A last level that `stays`, or that has no clear end, gathers the counts beyond it."""
    notes = Notes() if notes is None else notes
    named = positions(stratum, labels)
    found = {label: [(named[label], 1.0, 1.0)] if label in named else [] for label in labels}
    are_named = len({*named.values()}) == len(stratum.levels)
    if not (spans := _spans(stratum)):
        return found
    first, (last, end), bands = min(spans)[0], max(spans), bands_of(labels)
    # A life table's 0-1 is one year, though a level of two years has that name.
    are_same = all(bands.get(label, spans[i]) == spans[i] for label, i in named.items())
    if are_named and are_same and not stratum.is_numeric:
        return found
    bands = {k: b for k, b in bands.items() if b[0] not in _CODES or b[0] < end < math.inf}
    singles = {label for label, (low, high) in bands.items() if high == low + 1}
    starts = {start: (start, stop) for start, stop in spans}
    firsts = {label: starts[bands[label][0]] for label in singles if bands[label][0] in starts}
    inside = (label for label, (low, high) in bands.items() if low < end and high > first)
    if (
        stratum.is_numeric
        and end - first > len(spans)
        and all(label in firsts or bands[label][1] == math.inf for label in inside)
    ):
        bands |= firsts  # 0, 5, 10 name the levels that start there
    elif not (are_named and len(spans) == end - first) and (wider := _from_starts(bands)) != bands:
        bands, label = wider, min(singles, key=lambda label: (bands[label][0] < 2, bands[label]))
        notes.warn(
            "table-band-starts",
            f"Each number is taken as the start of a band: '{label}' is {bands[label][0]:g} to "
            f"{bands[label][1] - 1:g}. If it is not, give each level a row.",
        )
    is_even = len({b - a for a, b in spans}) == 1
    is_open = end == math.inf or (
        is_divided and (stratum.stays or (stratum.is_numeric and not is_even))
    )
    top = max(bands, key=lambda label: bands[label][::-1], default="")
    is_short = is_divided and top in singles and bands[top][1] < end and last <= bands[top][0]
    if is_short and (is_open or bands[top][0] == last):
        bands[top] = bands[top][0], math.inf
        notes.add(
            "table-top-band-open",
            f"The highest label, '{top}', is taken to hold all who are above it too.",
        )
    if end == math.inf:
        if is_divided and top and bands[top][0] < last and bands[top][1] == end:
            notes.warn(
                "table-open-band-shared",
                f"'{top}' has no end, and is shared as if nobody were above {last:g}. Start the "
                f"last level at {bands[top][0]:g}.",
            )
        end = 1 + max([last, *(x for ends in bands.values() for x in ends if x < math.inf)])
    for label, (low, high) in bands.items():
        high = max(end, low + 1) if math.isinf(high) else high
        found[label] = []
        for index, (start, stop) in enumerate(spans):
            stop, reach = min(stop, end), math.inf if is_open and start == last else stop
            if (taken := min(high, reach) - max(low, start)) > 0:
                covered = max(min(high, stop) - max(low, start), 0) / (stop - start)
                found[label].append((index, taken / (high - low) if is_divided else 1.0, covered))
    return found

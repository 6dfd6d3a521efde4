"""Special points in words and as a table."""

import itertools
from collections.abc import Iterator

from smokedyn.analyses.bifurcation.result import Bifurcation
from smokedyn.report.blocks import Blocks, Equation, Listing, Math, joined
from smokedyn.report.view import View
from smokedyn.report.words import apart, marked, spoken, spoken_r0

TITLE = "Bifurcations"
_LINES = "Solid branches are stable, and dashed ones are not."
CAPTIONS = {
    "against_parameter": f"Equilibria against {{}}. {_LINES}",
    "against_r0": f"Equilibria against R0 as {{}} changes. {_LINES}",
}


def _reports(view: View) -> list[Bifurcation]:
    names = view.scenario.options["bifurcation"]
    return [view.results.record(Bifurcation, f"bifurcation/{key}.json") for key in names]


def findings(view: View) -> Iterator[str]:
    for report in _reports(view):
        if report.reason:
            key = marked(report.parameter)
            yield f"The bifurcations in {key} are undecided, because {report.reason}."
            continue
        yield from _sentences(view, report)
        if view.model.why_not_ordinary and any(point.type == "hopf" for point in report.points):
            yield _where_stable(view, report.parameter)
        yield from report.notes


def _where_stable(view: View, key: str) -> str:
    """Under a delay many Hopf points change nothing, since other roots have crossed before."""
    infected, spans = view.model.infected, []
    rows = view.results.table(f"bifurcation/{key}.csv").records()
    for (_, is_stable), run in itertools.groupby(
        rows, lambda r: (r["branch"], r["stability"] != "unstable")
    ):
        own = [row for row in run if not infected or any(row[word] for word in infected)]
        if is_stable and any(row["stability"] == "stable" for row in own):
            values = [row["value"] for row in own]
            spans.append(f"from {spoken(min(values))} to {spoken(max(values))}")
    what = "endemic equilibrium" if infected else "equilibrium"
    return (
        f"An {what} is stable for {marked(key)} {joined(spans)}."
        if spans
        else f"No {what} is stable there."
    )


def _sentences(view: View, report: Bifurcation) -> Iterator[str]:
    key = report.parameter
    words = {"hopf": "Hopf point", "fold": "fold", "transcritical": "transcritical point"}
    places = sorted({*report.range, *(p.value for p in report.points)})
    digits = max(itertools.starmap(apart, itertools.pairwise(places)), default=4)
    points = [
        f"a {' '.join(filter(None, [p.direction, words[p.type]]))} at {spoken(p.value, digits)}"
        + (f" (period {view.duration(p.period)})" if p.period else "")
        for p in report.points
    ]
    yield (
        f"As {view.named(key)} runs from {spoken(report.range[0], digits)} to "
        f"{view.amount(key, report.range[1], digits)}, there is "
        f"{joined(points) or 'no bifurcation'}."
    )
    if (end := report.elimination) and end.value is not None:
        yield (
            "R0 below 1 is not enough to end smoking: a stable endemic state lasts until the "
            f"{words.get(str(end.type), 'kink')} at {marked(key)} = {spoken(end.value, digits)}, "
            f"where R0 is {spoken_r0(end.r0)}. {end.note}"
        )
    elif end:
        yield f"Endemic states exist below R0 = 1. {end.note}"
    if condition := report.backward_condition:
        bounds = [
            _interval(marked(name), *ends)
            for name, ranges in condition.ranges.items()
            for ends in ranges
        ]
        if bounds:
            yield (
                "Changing one other parameter at a time, the bifurcation is backward for "
                f"{'; '.join(bounds)}."
            )


def _interval(name: str, low: float | None, high: float | None) -> str:
    if high is None:
        return f"{name} > {spoken(low)}" if low else f"any {name}"
    digits = apart(low or 0, high)
    return (f"{spoken(low, digits)} < " if low else "") + f"{name} < {spoken(high, digits)}"


def blocks(view: View) -> Blocks:
    for report in _reports(view):
        key, condition = report.parameter, report.backward_condition
        rows = [
            [p.type, f"{p.value:.9g}", p.r0, p.direction, p.a, p.b, p.period] for p in report.points
        ]
        columns: list[str | Math] = ["Type", view.symbol(key), view.symbol("r0"), "Direction"]
        columns += [Math("a"), Math("b"), "Period at onset"]
        if rows:
            files = (f"bifurcation/{key}.json", f"bifurcation/{key}.csv")
            units = ", in shares" if report.in_shares else ""
            yield Listing(f"Special points in {key}{units}", columns, rows, files=files)
        if condition and condition.positive.names:
            yield f"With {key} at its critical value, the bifurcation is backward exactly if"
            yield Equation("0", view.notation.summands(condition.positive), "<")
        ranges = condition.ranges.items() if condition else ()
        if spans := [(view.symbol(name), *ends) for name, own in ranges for ends in own]:
            caption = f"Where the bifurcation in {key} is backward, changing one other parameter"
            yield Listing(caption, ["Parameter", "From", "To"], spans)

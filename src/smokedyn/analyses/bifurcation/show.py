"""Special points in words and as a table."""

from collections.abc import Iterator

from smokedyn.analyses.bifurcation.result import Bifurcation
from smokedyn.report.blocks import Blocks, Equation, Listing, Math, joined, shown
from smokedyn.report.view import View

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
    return (sentence for report in _reports(view) for sentence in _sentences(report))


def _sentences(report: Bifurcation) -> Iterator[str]:
    key = report.parameter
    words = {"hopf": "Hopf point", "fold": "fold", "transcritical": "transcritical point"}
    points = [
        f"a {' '.join(filter(None, [p.direction, words[p.type]]))} at {shown(p.value)}"
        + (f" (period {shown(p.period)})" if p.period else "")
        for p in report.points
    ]
    yield (
        f"As {key} runs from {shown(report.range[0])} to {shown(report.range[1])}, there is "
        f"{joined(points) or 'no bifurcation'}."
    )
    if (end := report.elimination) and end.value is not None:
        yield (
            "R0 below 1 is not enough to end smoking: a stable endemic state lasts until the "
            f"{words.get(str(end.type), 'kink')} "
            f"at {key} = {shown(end.value)}, where R0 is {shown(end.r0)}. {end.note}"
        )
    elif end:
        yield f"Endemic states exist below R0 = 1. {end.note}"
    if condition := report.backward_condition:
        bounds = [
            _interval(name, *ends) for name, ranges in condition.ranges.items() for ends in ranges
        ]
        if bounds:
            yield (
                "Changing one other parameter at a time, the bifurcation is backward for "
                f"{'; '.join(bounds)}."
            )
    yield from report.notes


def _interval(name: str, low: float | None, high: float | None) -> str:
    if high is None:
        return f"{name} > {low:.9g}" if low else f"any {name}"
    return f"{low:.6g} < {name} < {high:.6g}" if low else f"{name} < {high:.6g}"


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
            yield Listing(
                f"Special points in {key}{', in shares' * report.in_shares}",
                columns,
                rows,
                files=files,
            )
        if condition and condition.positive.names:
            yield f"With {key} at its critical value, the bifurcation is backward exactly if"
            yield Equation("0", view.notation.summands(condition.positive), "<")

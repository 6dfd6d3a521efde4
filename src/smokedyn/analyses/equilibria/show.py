"""The outcome, and the equilibria that it rests on."""

from collections.abc import Iterator
from typing import Any

from smokedyn.analyses.stability.result import Stability
from smokedyn.report.blocks import Blocks, Listing, Math, assigned, joined, shown
from smokedyn.report.view import View
from smokedyn.report.words import spoken
from smokedyn.steady.result import Equilibria, Equilibrium

TITLE = "Equilibria"
_OUTCOMES = {
    "free": "Smoking dies out",
    "endemic": "Smoking persists",
    "bistable": "The outcome depends on the start",
    "oscillating": "Smoking rises and falls for ever",
    "unbounded": "The model grows without bound",
    "undecided": "The long-run outcome is undecided",
}


def findings(view: View) -> Iterator[str]:
    found = view.results.record(Equilibria, "equilibria.json")
    proofs = vars(view.results.record(Stability, "stability.json"))
    how = f": {found.outcome_reason}" if found.outcome_reason else ""
    if proof := proofs.get(f"{found.outcome}_globally_stable"):
        local = how or ", at least from starts near its one stable equilibrium"
        how = "" if proof.verdict == "proved" else local
    outcome = _OUTCOMES[found.outcome]
    stable = [p for p in found.equilibria if (p.stability, p.kind) == ("stable", "endemic")]
    lasting = [key for key in view.model.infected if any(p.state[key] for p in stable)]
    if found.outcome == "endemic" and lasting and len(lasting) < len(view.model.infected):
        # What persists may be vaping, with no smoker left.
        ended = [key for key in view.model.infected if key not in lasting]
        kept, lost = (joined([*map(view.named, keys)]) for keys in (lasting, ended))
        outcome = f"People stay in {kept}, and nobody in {lost}"
    lowered = outcome[0].lower() + outcome[1:]
    yield f"In shares, {lowered}{how}." if found.in_shares else f"{outcome}{how}."
    for point in stable[:3]:
        levels = [
            f"{view.named(key)} is "
            + (spoken(point.state[key]) if found.in_shares else view.amount(key, point.state[key]))
            for key in view.model.infected[:4]
        ]
        which = f"{'a' if stable[1:] else 'the'} stable endemic state"
        units = ", in shares" if found.in_shares else ""
        yield f"At {which}{units}, {joined(levels)}."
    for cycle in found.cycles:
        yield f"A stable cycle has a period of {view.duration(cycle.period)}."
    kinds = [" ".join(filter(None, [point.stability, point.kind])) for point in found.equilibria]
    counts = [f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds)]
    counts += [f"a continuum in {joined(list(family.free))}" for family in found.families]
    sure = "Exact elimination proves that there are no others"
    sure = sure if found.complete else f"There may be others, because {found.reason}"
    if counts or found.complete or found.reason != found.outcome_reason:
        yield f"Non-negative equilibria: {joined(counts) or 'none'}. {sure}."
    for point in (point for point in found.equilibria if 0 < (point.critical_order or 0) <= 1):
        state = "The equilibrium" if len(kinds) == 1 else f"E{found.equilibria.index(point)}"
        yield f"{state} is stable at orders {_orders(point)}, and unstable above."
    yield from found.notes


def _orders(point: Equilibrium) -> str | None:
    if not (edge := point.critical_order):
        return None if edge is None else "none"
    return "all" if edge > 1 else f"below {spoken(edge)}"


def blocks(view: View) -> Blocks:
    found = view.results.record(Equilibria, "equilibria.json")
    if points := found.equilibria:
        rows: list[list[Any]] = [
            *([view.symbol(key), *(e.state[key] for e in points)] for key in points[0].state),
            ["Kind", *(e.kind for e in points)],
            ["Stability", *(e.stability for e in points)],
            [
                "Largest real part",
                *(e.eigenvalues[0][0] if e.eigenvalues else None for e in points),
            ],
        ]
        if any(e.critical_order is not None for e in points):
            rows.append(["Stable at orders", *map(_orders, points)])
        if any(e.routh_hurwitz.stable is not None for e in points):
            rows.append(
                ["Routh-Hurwitz conditions hold", *(e.routh_hurwitz.stable for e in points)]
            )
        notes = [f"{shown(t.sum)} is conserved and held at {shown(t.value)}." for t in found.totals]
        note = " ".join([*notes, *dict.fromkeys(e.note for e in points)])
        columns = [Math(f"E_{{{i}}}") for i in range(len(points))]
        caption = "Equilibria, in shares" if found.in_shares else "Equilibria"
        yield Listing(caption, ["", *columns], rows, note=note, files=("equilibria.json",))
    for family in found.families:
        conditions = "".join(f", with {shown(constraint)} = 0" for constraint in family.constraints)
        yield (
            f"A continuum of equilibria, for any {', '.join(family.free)} that keep it "
            f"non-negative{conditions}: {assigned(family.state)}."
        )

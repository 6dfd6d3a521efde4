"""The stochastic runs in sentences, and the jumps that were simulated."""

from collections.abc import Iterator

from smokedyn.analyses.stochastic.result import StochasticSummary
from smokedyn.report.blocks import Blocks, Listing, joined, shown
from smokedyn.report.view import View
from smokedyn.report.words import marked, percent, spoken

TITLE = "Chance"
CAPTIONS = {
    "random_runs": "Random runs and their bands, against the deterministic curve.",
    "extinction": "The share of runs with no infected. A branching process, where one is drawn, "
    "holds while the infected are few and the rest are near the reference state.",
}


def findings(view: View) -> Iterator[str]:
    found = view.results.record(StochasticSummary, "stochastic.json")
    ends = {row["output"]: row for row in view.results.table("stochastic.csv").records()}
    ode = [r for r in view.results.table("stochastic_paths.csv").records() if not r["_run"]][-1]
    for key in (view.model.infected or view.model.population)[:3]:
        if (row := ends[key])["q50"] is not None:
            yield (
                f"At the end, the median of {view.named(key)} over the random runs is "
                f"{view.amount(key, row['q50'], 3)}, against {spoken(ode[key], 3)} without "
                f"chance. Nine runs in ten lie from {spoken(row['q05'], 3)} to "
                f"{spoken(row['q95'], 3)}."
            )
    if found.extinct is not None and found.extinct_interval:
        caveat = " A run that only tends to 0 does not count." if found.step else ""
        yield (
            f"In {percent(found.extinct)} of {found.runs} random runs, nobody is in "
            f"{joined([*map(marked, view.model.infected)])} at the end (95 % interval: "
            f"{' to '.join(map(percent, found.extinct_interval))}).{caveat}"
        )
    elif view.model.infected:
        yield "The chance of extinction is undecided, since too many runs stop or turn negative."
    if found.extinct_by_branching is not None:
        yield (
            f"A branching process gives a chance of {percent(found.extinct_by_branching)} that "
            "the first infected leave none in the long run. It takes everybody else to stay at the "
            "reference state, and the rates to be linear in the infected. So a small population, "
            "saturation, another start or an early end differs from it."
        )
    elif view.model.infected and not found.step:
        yield f"No branching process gives the chance of extinction, because {found.reason}."
    if view.scenario.starts:
        yield "The random runs begin at the scenario's initial values, not at its `starts`."
    yield from map(str, found.warnings)


def blocks(view: View) -> Blocks:
    found = view.results.record(StochasticSummary, "stochastic.json")
    if step := found.step:
        text = f"{found.runs} runs of the Ito equation, with a step of {step.length:.3g}."
        if step.change is not None:
            text += (
                " On the same Brownian paths, twice that step changes the checked means, standard "
                f"deviations and quantiles by at most {shown(step.change, 2)} of their sampling "
                "errors."
            )
        yield text
        return
    yield Listing(
        f"The jumps of one person in {found.runs} exact runs. One unit of the model is "
        f"{shown(found.size)} {'person' if found.size == 1 else 'people'}",
        ["From", "To", "Rate", "Counted in"],
        [
            [j.source or "outside", j.target or "outside", str(j.rate), ", ".join(j.counters)]
            for j in found.jumps
        ],
        (2,),
        "Equations can be read as jumps in more than one way. To choose another, write `flows`."
        if any(jump.is_implied for jump in found.jumps)
        else "",
    )

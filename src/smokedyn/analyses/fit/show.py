"""A fit in words and as tables."""

from collections.abc import Iterator
from typing import Any

from smokedyn.analyses.fit.result import Fitted, Scores
from smokedyn.report.blocks import Blocks, Listing, joined, shown
from smokedyn.report.view import View
from smokedyn.report.words import apart, marked, spoken

TITLE = "Fit"
CAPTIONS = {
    "fit": "The data, the fit and the forecast. The band spans the parameter sets that fit.",
    "residuals": "Observed minus fitted values; for counts and shares, as deviance residuals.",
    "profiles": "The best misfit with each estimate held in turn. Those under the dashed line fit.",
}


def findings(view: View) -> Iterator[str]:
    fit = view.results.record(Fitted, "fit.json")
    yield (
        f"The model fits {fit.observations} observations with a root-mean-square error of "
        f"{spoken(fit.rmse, 4)}."
    )
    for key, entry in fit.estimates.items():
        if entry.interval:
            digits = apart(*entry.interval)
            yield (
                f"{view.named(key)} is {view.amount(key, entry.value, digits)}, with a 95 % "
                f"interval of {' to '.join(spoken(end, digits) for end in entry.interval)}."
            )
        else:
            yield (
                f"The data cannot pin down {view.named(key)}, whose best value is "
                f"{view.amount(key, entry.value)}: {entry.reason}."
            )
    for key, k in fit.dispersion.items():
        yield (
            f"The counts of {marked(key)} have a dispersion of k = {spoken(k, 3)}: their "
            "variance is mean + mean²/k."
            if k
            else f"The counts of {marked(key)} scatter no more than Poisson counts do."
        )
    for rival in fit.rival_optima[:2]:
        values = joined([f"{marked(key)} = {spoken(x, 3)}" for key, x in rival.values.items()])
        r0 = (
            f", with R0 {spoken(rival.r0, 3)} in place of {spoken(fit.r0, 3)}"
            if rival.r0 is not None
            else ""
        )
        yield f"{values} fit about as well (error {spoken(rival.rmse, 4)}){r0}."
    if fit.forecast_rmse is not None and fit.until is not None:
        trends = [
            (
                f"{'better' if fit.forecast_rmse < error else 'worse'} than a "
                f"{kind.replace('_', '-')} trend ({spoken(error, 3)})"
            )
            for kind, scores in fit.baselines.items()
            if (error := scores.forecast_rmse) is not None
        ]
        text = f"After {view.when(fit.until)} its forecast error is {spoken(fit.forecast_rmse, 3)}"
        yield f"{text}: {joined(trends)}." if trends else f"{text}."
    yield from fit.notes


def blocks(view: View) -> Blocks:
    fit = view.results.record(Fitted, "fit.json")
    rows: list[list[Any]] = [
        [key, e.value, e.identifiable, e.interval and " to ".join(map(shown, e.interval)), e.reason]
        for key, e in fit.estimates.items()
    ]
    yield Listing(
        "Estimates",
        ["Name", "Value", "Identifiable", "95 % interval", "Why not"],
        rows,
        prose=(4,),
        files=("fit.json", "fit_data.csv", "fit_curves.csv"),
    )
    scores: dict[str, Scores] = {"the model": fit}
    scores |= {f"{kind.replace('_', '-')} trend": entry for kind, entry in fit.baselines.items()}
    yield Listing(
        "Root-mean-square errors",
        ["", "Fitted rows", "Forecast"],
        [[k, e.rmse, e.forecast_rmse] for k, e in scores.items()],
    )
    errors = ", ".join(dict.fromkeys(fit.errors.values()))
    yield Listing(
        "Likelihood",
        ["Errors", "Log likelihood", "Parameters", "AIC"],
        [[errors, fit.log_likelihood, fit.aic_parameters, fit.aic]],
        note="" if fit.converged else "The fit is undecided, so its AIC is not ranked.",
    )
    if fit.rival_optima:
        rows = [
            [*rival.values.values(), rival.rmse, rival.forecast_rmse, rival.r0]
            for rival in fit.rival_optima
        ]
        yield Listing(
            "Rival optima that fit about as well",
            [*fit.estimates, "Error", "Forecast error", "R0"],
            rows,
        )

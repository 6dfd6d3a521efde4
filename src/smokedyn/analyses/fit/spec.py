"""The key `fit`, and its step."""

import itertools
import math
import os
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Literal

from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.errors import shorten
from smokedyn.expressions.tree import name
from smokedyn.io.config.keys import Ends, Formula, Keys, Moment, Positive, key, short
from smokedyn.io.config.no_effect import warn_of_varied
from smokedyn.io.config.options import Checks, Options
from smokedyn.io.config.schema import Written
from smokedyn.io.config.validation import moment
from smokedyn.io.results import checksum
from smokedyn.model.strata.levels import base_of, narrowness


@dataclass(frozen=True, kw_only=True)
class Series(Keys):
    column: str | None = key("The column of values; none if there is one column a year")
    scale: Positive = key("Multiplies the values: 0.01 for per cent", Fraction(1))
    se: str | None = key("The column of standard errors, scaled alike")
    increase: bool = key("Whether each value is the output's rise since the row before", False)
    dated: Literal["end", "start"] = key(
        "Which end of its period the time of an increase is", "end"
    )
    errors: Literal["normal", "poisson", "negative-binomial", "binomial"] = key(
        "How the values scatter about the output", "normal"
    )
    n: str | None = key("The column of sample sizes, for binomial errors")
    where: dict[str, Formula] = key("Further row filters for this series", {})


@dataclass(frozen=True, kw_only=True)
class Fit(Written):
    data: str = key("A CSV, text or xlsx file, from the study's folder", ...)
    time: str | None = key("The column of times; none if there is one column a year")
    observe: dict[str, Annotated[Series, short("column", Series, str)]] = key(
        "The data for each observed compartment or definition", ...
    )
    free: dict[str, Ends] = key("Bounds of the parameters and initial values to estimate", ...)
    until: Moment | None = key("Later rows only score the forecast")

    @property
    def last_fitted(self) -> float | None:
        """`until`, which the check has turned from any date into a time."""
        return float(self.until) if isinstance(self.until, Fraction) else None


@dataclass(frozen=True, kw_only=True)
class FitKeys(Keys):
    fit: Fit | None = key("Estimation from data")


def _check_errors(checks: Checks, place: tuple[str, ...], series: Series) -> None:
    if series.se and series.errors != "normal":
        checks.refuse(
            (*place, "se"),
            f"{series.errors} errors set their own spread. Remove `se`, or `errors`.",
            "fit-se-unused",
        )
    elif series.errors == "binomial" and not series.n:
        checks.refuse(
            (*place, "errors"),
            "binomial errors need sample sizes. Name their column as `n`.",
            "fit-n-needed",
        )
    elif series.n and series.errors != "binomial":
        checks.refuse(
            (*place, "n"),
            "only binomial errors take `n`. Add `errors: binomial`, or remove it.",
            "fit-n-unused",
        )


def _check_increase(checks: Checks, word: str, series: Series) -> None:
    place, scenario = ("fit", "observe", word), checks.scenario
    if series.dated == "start" and not series.increase:
        checks.refuse(
            (*place, "dated"),
            "only an increase has a period. Add `increase: true`.",
            "fit-dated-unused",
        )
    changing = {base_of(key) for change in scenario.schedule.changes for key in change.parameters}
    needed = checks.model.needs(name(base_of(word)))
    if series.increase and (stepping := sorted(needed & {*changing, *scenario.values.timed})):
        checks.refuse(
            place,
            f"{word} jumps when {stepping[0]} changes, and the jump would count as an increase. "
            f"Put {stepping[0]} into the flow of a counter, and observe that.",
            "fit-increase-jumps",
        )


def _check(checks: Checks, asked: FitKeys) -> FitKeys:
    """Also marks the scenario's values as fitted, which those that extend it inherit."""
    if not (given := asked.fit):
        return FitKeys()
    scenario, model = checks.scenario, checks.model
    if scenario.fitted_by:
        checks.refuse(
            ("fit",),
            f"the scenario takes the estimates of {scenario.fitted_by} and cannot refit. "
            "Use `model` in place of `extends`.",
            "fit-refit",
        )
    if not os.path.isfile(checks.folder / given.data) or set("{}") & set(given.data):  # noqa: PTH113
        checks.refuse(
            ("fit", "data"),
            f"the data file '{shorten(given.data, 200)}' is not found. Give its path, without "
            "braces, from the folder that holds config/.",
            "fit-no-file",
        )
    if not (given.free and given.observe):
        checks.refuse(
            ("fit",), "a fit needs at least one entry in `free` and in `observe`.", "fit-empty"
        )
    for word, entry in given.observe.items():
        _check_errors(checks, ("fit", "observe", word), entry)
        _check_increase(checks, word, entry)
    if len({s.se is None for s in given.observe.values() if s.errors == "normal"}) > 1:
        checks.refuse(
            ("fit", "observe"),
            "only some series have `se`. Give it to all or none of those with normal errors.",
            "fit-se-for-some",
        )
    series = {checks.output(("fit", "observe", word), word): s for word, s in given.observe.items()}
    observe = {word: replace(s, where=given.where | s.where) for word, s in series.items() if word}
    free = checks.lists(("fit", "free"), given.free, model.compartments)
    for word, other in itertools.product(free, checks.given):
        if (
            narrowness(other) > narrowness(word)
            and model.overlap(word, other)
            and other not in free
        ):
            checks.refuse(
                ("fit", "free", word),
                f"fitting {word} would undo the value of {other}. Fit the other levels by name, "
                "or set that one in `changes`.",
                "fit-undoes-level",
            )
    checks.longer_runs["the fit, if its data reach that far"] = math.inf
    warn_of_varied(checks, ("fit", "free"), free, "the estimate", even_in_part=False)
    place, calendar = (checks.name, "fit", "until"), scenario.schedule.calendar
    until = given.until and moment(checks.source, place, given.until, calendar)
    values = replace(scenario.values, fitted=tuple(free))
    checks.scenario = replace(scenario, fitted_by=checks.name, values=values)
    return FitKeys(fit=replace(given, observe=observe, free=free, until=until))


def _plan(topic: Topic, study: Study) -> None:
    if fit := topic.config["fit"]:
        # A file's date says little: a download or a copy may bring an older one.
        topic.add("fit", data_checksum=checksum(study.folder / fit.data))
        for kind in ("fit", "residuals", "profiles"):
            topic.draw("fit", kind, reads=["fit.json", "fit_data.csv", "fit_curves.csv"])


SPEC = Spec(Options(FitKeys, _check), _plan)

"""The key `uncertainty`, and the steps of its ensemble."""

import itertools
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated

from smokedyn import limits
from smokedyn.analyses.interface import Spec, Study, Topic
from smokedyn.errors import shorten
from smokedyn.io.config.distributions import Distribution
from smokedyn.io.config.keys import Ends, Keys, Names, Positive, key, short, whole
from smokedyn.io.config.no_effect import warn_of_replaced, warn_of_varied
from smokedyn.io.config.options import Checks, Options
from smokedyn.model.scenario import Values
from smokedyn.model.strata.levels import base_of
from smokedyn.model.traits import NOT_ORDINARY, Scope

OVER_TIME_SCOPE = Scope("peak(...) or integral(...)", NOT_ORDINARY, writes_out=False)
OVER_TIME = ("peak", "integral")
_FEWEST_SAMPLES, _SAMPLES_PER_JOB = 16, 2**16
_TRAJECTORIES_FOR_THREADS = 200_000


def over_time(word: str) -> tuple[str, str]:
    """peak(S) as peak and S. A plain output has nothing for the first."""
    found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", word, re.DOTALL)
    return (found[1], found[2].strip()) if found else ("", word)


@dataclass(frozen=True, kw_only=True)
class Uncertainty(Keys):
    spread: Positive | None = key("Every parameter is uniform within this share of its value")
    ranges: dict[str, Annotated[Distribution, short("range", Distribution, Ends)]] = key(
        "Distributions of single parameters", {}
    )
    outputs: Names = key(
        "r0, compartments or definitions, or the peak(...) or integral(...) of one; r0 and the "
        "infected unless set",
        [],
    )
    samples: Annotated[int, whole(_FEWEST_SAMPLES, limits.SAMPLES)] = key(
        "Base samples, rounded up to a power of two", 4096
    )
    jobs: Annotated[int, whole(1, 1024)] | None = key(
        "How many jobs share the ensemble; one per 65536 samples unless set"
    )


@dataclass(frozen=True, kw_only=True)
class UncertaintyKeys(Keys):
    uncertainty: Uncertainty | None = key("Global sensitivity analysis")


def _check(checks: Checks, asked: UncertaintyKeys) -> UncertaintyKeys:
    if not (given := asked.uncertainty):
        return UncertaintyKeys()
    model, place = checks.model, ("uncertainty", "ranges")
    if given.spread and given.spread > 1:
        checks.refuse(
            ("uncertainty", "spread"),
            "a spread above 1 makes parameters negative. For 25 %, write 0.25.",
            "spread-above-one",
        )
    found = checks.entries(place, given.ranges, model.parameters, "parameter")
    ranges = dict(sorted(found.items(), key=lambda pair: model.parameters.index(base_of(pair[0]))))
    for word, entry in ranges.items():
        checks.check_values((*place, word), word, entry.range or [])
        if fault := entry.fault:
            checks.refuse((*place, word), fault, "distribution-invalid")
    outputs = [_output(checks, word) for word in given.outputs]
    usual = ("r0", *model.infected) if model.infected else model.compartments
    samples = 1 << (given.samples - 1).bit_length()
    jobs = min(given.jobs or samples // _SAMPLES_PER_JOB, samples // limits.SAMPLE_BLOCK)
    settled = Uncertainty(
        spread=given.spread or (None if ranges else Fraction(1, 4)),
        ranges=ranges,
        outputs=list(dict.fromkeys(filter(None, outputs or usual))),
        samples=samples,
        jobs=max(jobs, 1),
    )
    if model.order and (order := model.order.name):
        _check_order(checks, order, settled)
    if settled.spread and model.strata:
        _check_zeros(checks)
    warn_of_varied(checks, place, ranges, "the range")
    _warn_of_unread(checks, settled)
    spread = [word for word in varied(settled, checks.scenario.values) if word not in ranges]
    warn_of_replaced(checks, dict.fromkeys(spread, ("uncertainty", "spread")), "its spread")
    if given.spread and ranges and not spread:
        message = "`spread` has no effect: each parameter has a range or a table, or is zero."
        checks.warn(("uncertainty", "spread"), message, "no-effect")
    _check_work(checks, settled, len(spread) + len(ranges))
    return UncertaintyKeys(uncertainty=settled)


def varied(asked: Uncertainty, values: Values) -> list[str]:
    """A parameter at zero, or from a table, varies only if it is given a range."""
    found = [
        key
        for key, value in values.parameters.items()
        if key in asked.ranges
        or (
            asked.spread and value and key not in values.tables and base_of(key) not in asked.ranges
        )
    ]
    return list(dict.fromkeys([*found, *asked.ranges]))


def _warn_of_unread(checks: Checks, asked: Uncertainty) -> None:
    """For a range that acts on some output, but on none of those that are chosen."""
    model, values = checks.model, checks.scenario.values
    chosen = [base_of(over_time(word)[1]) for word in asked.outputs]
    if model.infected:  # the probability that R0 exceeds 1 is always given
        chosen += model.dynamic
        chosen += [key for expr in (values.reference or {}).values() for key in expr.names]
    unread = _upstream(checks, [*model.roles, *model.definitions]) - _upstream(checks, chosen)
    for word in asked.ranges:
        if base_of(word) in unread:
            checks.warn(
                ("uncertainty", "ranges", word),
                f"none of the `outputs` depends on {word}, so the range has no effect. Remove it, "
                "or add an output that does.",
                "range-unread",
            )


def _upstream(checks: Checks, outputs: list[str]) -> set[str]:
    """The names that can act on the outputs, through rates, initial values and changes."""
    model, scenario = checks.model, checks.scenario
    formulas = [model.typed_rhs, model.definitions, scenario.values.initial]
    formulas += [stratum.newborn for stratum in model.strata.values()]
    formulas += [part for c in scenario.schedule.changes for part in (c.parameters, c.jump)]
    reads: dict[str, set[str]] = {}
    for word, expr in (pair for entries in formulas for pair in entries.items()):
        reads.setdefault(base_of(word), set()).update(expr.names)
    found, new = set[str](), {*outputs, *(model.order.names if model.order else ())}
    while new:
        found |= new
        new = {key for word in new for key in reads.get(word, ())} - found
    return found


def _check_work(checks: Checks, asked: Uncertainty, inputs: int) -> None:
    if not (inputs or checks.scenario.values.fitted):
        message = (
            "`uncertainty` varies no parameter, since all are zero or tables. Give it `ranges`."
        )
        checks.refuse(("uncertainty",), message, "nothing-varied")
    if asked.samples > (most := checks.most_runs() // (inputs + 2)):
        remedy = "Use fewer cells, events or uncertain parameters."
        if most >= _FEWEST_SAMPLES:
            remedy = f"Ask for at most {1 << most.bit_length() - 1} `samples`."
        checks.refuse(
            ("uncertainty", "samples"),
            f"{asked.samples * (inputs + 2)} runs of this scenario would take days, and pass the "
            f"limit on the work of an ensemble. {remedy}",
            "too-much-work",
        )


def _output(checks: Checks, word: str) -> str | None:
    place, (kind, inner) = ("uncertainty", "outputs"), over_time(word)
    if word.count("(") != word.count(")"):
        fault = (
            'a bracket is unmatched. Put an output that holds a comma in quotes: "peak(S[a,b])".'
        )
    elif not kind:
        return checks.output(place, word, ("r0",))
    elif kind not in OVER_TIME:
        fault = "over time there are only peak(...) and integral(...). Use one, or a definition."
    elif not checks.supports(OVER_TIME_SCOPE, place):
        return None
    elif inner == "r0":
        fault = "R0 does not change over time. Write r0 alone."
    elif not base_of(inner).isidentifier():
        fault = f"{kind}(...) takes one name. Make a formula a definition, and give its name."
    else:
        return (found := checks.output(place, inner)) and f"{kind}({found})"
    checks.refuse(place, f"in {shorten(word)}, {fault}", "output-invalid")
    return None


def _check_order(checks: Checks, order: str, asked: Uncertainty) -> None:
    value, entry = checks.scenario.values.parameters[order], asked.ranges.get(order)
    is_fitted = order in checks.scenario.values.fitted
    if entry:
        may_pass = not entry.range
    else:
        may_pass = bool(asked.spread and (is_fitted or value * (1 + asked.spread) > 1))
    if may_pass:
        checks.refuse(
            ("uncertainty",),
            f"samples of the order {order} could pass 1. Give it a range, as in "
            f"`ranges: {{{order}: [0.8, 1]}}`.",
            "order-above-one",
        )


def _check_zeros(checks: Checks) -> None:
    """A level at zero has no spread, so a wider entry that varies would go over it."""
    parameters = checks.scenario.values.parameters
    for zero in (word for word, value in parameters.items() if not value and "[" in word):
        for other in itertools.takewhile(zero.__ne__, parameters):
            if parameters[other] and checks.model.overlap(zero, other):
                checks.refuse(
                    ("uncertainty",),
                    f"`spread` would vary {other}, and so undo {zero} = 0. Give the parameter `by` "
                    "and `values`, or use `ranges` alone.",
                    "spread-over-zero",
                )
                return


def _plan(topic: Topic, _: Study) -> None:
    if not (asked := topic.config["uncertainty"]):
        return
    inputs = len(topic.config["values"].parameters)
    if topic.config["model"].strata:
        inputs += len(asked.ranges)  # which may be of single levels
    draws = asked.samples * (inputs + 2)
    banded = min(asked.samples, limits.BAND_SAMPLES) * limits.BAND_TIMES
    megabytes = (draws + banded) * (len(asked.outputs) + 1) * 8 // 10**6
    threads = 8 if draws // asked.jobs > _TRAJECTORIES_FOR_THREADS else 1
    for part in range(asked.jobs):
        memory = 1_000 + 4 * megabytes // asked.jobs
        topic.add("ensemble", {"part": str(part)}, threads=threads, mem_mb=memory)
    topic.add("global_sensitivity", mem_mb=1_000 + 8 * megabytes)
    for kind in ("sobol", "prcc"):
        topic.draw("uncertainty", kind, reads=["global_sensitivity.csv"])
    if {*asked.outputs} - {"r0"}:
        topic.draw("uncertainty", "bands", reads=["bands.csv"])
    if topic.config["model"].infected:
        topic.draw("uncertainty", "r0_spread", reads=["uncertainty.json"])


SPEC = Spec(Options(UncertaintyKeys, _check), _plan, scopes=(OVER_TIME_SCOPE,))

"""Dates in scenarios."""

import math
from fractions import Fraction

import pytest

from smokedyn.errors import SmokedynError
from tests.support import case, close, study_of
from tests.textbook import DECAY


def study(unit, scenarios):
    return study_of({"models/m.yaml": f"time_unit: {unit}{DECAY}", "scenarios/s.yaml": scenarios})


def test_a_law_starts_on_its_date():
    change = "changes: [{at: 2025-07-01, parameters: {k: 0.5}}]"
    found = case(DECAY, f"time: {{start: 2000, end: 2030}}, {change}")
    before = 25 + 181 / 365
    assert found.path("x")[-1] == close(math.exp(-0.1 * before - 0.5 * (30 - before)), 1e-8)


@pytest.mark.parametrize(
    ("unit", "days"), [("day", 1), ("Weeks", 7), ("month", Fraction(1461, 48))]
)
def test_short_units_count_from_the_start(unit, days):
    scenarios = """
        a: {model: m, time: {start: 2020-02-01, end: 2020-04-01},
            changes: [{at: 2020-03-01, until: 2020-03-11, parameters: {k: 0}}]}
        b: {extends: a, time: {start: 2020-02-21}}
        """
    for scenario, late in zip(study(unit, scenarios).scenarios.values(), (0, 20), strict=True):
        schedule, (change,) = scenario.schedule, scenario.schedule.changes
        times = [change.at, change.until, schedule.end]
        assert schedule.start == 0 and [time * days + late for time in times] == [29, 39, 60]


@pytest.mark.parametrize(
    ("unit", "keys", "message"),
    [
        ("day", "time: {end: 2020-04-01}", "unless `time.start` is a date"),
        ("year", "time: {end: 2021-02-29}", "no date 2021-02-29"),
        ("year", "time: {end: 01/07/2025}", "looks like a date"),
        ("year", "time: {end: 2025-07}", "looks like a date"),
        ("year", "parameters: {k: 2025-07-01}", "a date stands where"),
        ("year", "initial: {x: 'ifelse(k < 2025-11-12, 1, 2)'}", "a date stands where"),
        ("day", "time: {start: 2020-01-01}, compare_to: b", "starts at another time"),
    ],
)
def test_a_date_is_never_arithmetic(unit, keys, message):
    with pytest.raises(SmokedynError, match=message) as error:
        study(unit, f"a: {{model: m, {keys}}}\nb: {{model: m, time: {{start: 2020-01-02}}}}")
    assert str(error.value).count("config/") == 1


def test_arithmetic_is_still_arithmetic():
    found = study("year", "a: {model: m, time: {start: 1000-10, end: 2025-10}}")
    assert (found.scenarios["a"].schedule.start, found.scenarios["a"].schedule.end) == (990, 2015)
    assert len(found.warnings) == 1 and "2025-10 is read as 2015" in found.warnings[0]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("{extends: a, time_unit: week}", "its dates would be lost"),
        ("{model: m, time: {start: 0, end: 100}, compare_to: a}", "starts at another time"),
        (
            "{model: m, time_unit: week, time: {start: 2020-01-01}, compare_to: a}",
            "another `time_unit`",
        ),
    ],
)
def test_clocks_are_never_mixed(other, cause):
    with pytest.raises(SmokedynError, match=cause):
        study("day", f"a: {{model: m, time: {{start: 2020-01-01}}}}\nb: {other}")


@pytest.mark.parametrize("typed", ["7/1/25", "2025/26", "2025-7", "7/2025"])
def test_arithmetic_that_looks_like_a_date_is_pointed_out(typed):
    change = f"changes: [{{at: {typed}, parameters: {{k: 1}}}}]"
    found = study("year", f"a: {{model: m, time: {{start: 2000, end: 2030}}, {change}}}")
    assert f"{typed} is read as" in found.warnings[0]

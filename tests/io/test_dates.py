"""Dates in scenarios."""

import math
import time
from fractions import Fraction

import pytest

from smokedyn.errors import SmokedynError
from tests.support import case, close, codes, raises, study_of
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
        assert schedule.start == 0 and [t * days + late for t in times] == [29, 39, 60]


@pytest.mark.parametrize(
    ("unit", "keys"),
    [
        ("day", "time: {end: 2020-04-01}"),
        ("year", "time: {end: 2021-02-29}"),
        ("year", "time: {end: 01/07/2025}"),
        ("year", "time: {end: 2025-07}"),
        ("year", "parameters: {k: 2025-07-01}"),
        ("year", "initial: {x: 'ifelse(k < 2025-11-12, 1, 2)'}"),
    ],
)
def test_a_date_is_never_arithmetic(unit, keys):
    with raises("bad-date") as error:
        study(unit, f"a: {{model: m, {keys}}}")
    assert len(error.value.fields["notes"]) == 1


def test_arithmetic_is_still_arithmetic():
    found = study("year", "a: {model: m, time: {start: 1000-10, end: 2025-10}}")
    assert (found.scenarios["a"].schedule.start, found.scenarios["a"].schedule.end) == (990, 2015)
    assert (
        codes(found.notes) == ["ambiguous-date"] and "2025-10 is read as 2015" in found.warnings[0]
    )


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("{model: m, time: {start: 2020-01-02}, compare_to: a}", "starts at another time"),
        ("{model: m, time: {start: 0, end: 100}, compare_to: a}", "starts at another time"),
        (
            "{model: m, time_unit: week, time: {start: 2020-01-01}, compare_to: a}",
            "another `time_unit`",
        ),
    ],
)
def test_a_comparison_needs_one_calendar(other, cause):
    with pytest.raises(SmokedynError, match=cause) as error:
        study("day", f"a: {{model: m, time: {{start: 2020-01-01}}}}\nb: {other}")
    assert len(error.value.fields["notes"]) == 1


def test_inherited_dates_keep_their_unit():
    with raises("unit-mismatch"):
        study("day", "a: {model: m, time: {start: 2020-01-01}}\nb: {extends: a, time_unit: week}")


@pytest.mark.parametrize("typed", ["7/1/25", "2025/26", "2025-7", "7/2025"])
def test_arithmetic_that_looks_like_a_date_is_pointed_out(typed):
    change = f"changes: [{{at: {typed}, parameters: {{k: 1}}}}]"
    found = study("year", f"a: {{model: m, time: {{start: 2000, end: 2030}}, {change}}}")
    assert found.notes[0].code == "ambiguous-date" and f": {typed} " in found.warnings[0]


def test_a_line_of_many_times_is_read_as_fast_as_many_lines():
    changes = [f"{{at: {index / 100}, parameters: {{k: 1}}}}" for index in range(1500)]
    seconds = []
    for comma in (",\n  ", ", "):
        began = time.process_time()
        study("year", f"a: {{model: m, changes: [{comma.join(changes)}]}}")
        seconds.append(time.process_time() - began)
    assert seconds[1] < 3 * seconds[0]

"""The compiled engine: switches, jumps, stiffness, its failures and its cache."""

import subprocess
import sys

import numpy as np
import pytest

from smokedyn.errors import SmokedynError
from smokedyn.solve.codegen import kernel
from smokedyn.solve.ensemble import Ensemble
from tests import textbook
from tests.support import ROOT, case, close, raises, reference_solution


def decay(rate, scenario="time: {end: 10, points: 2}"):
    return case(
        f'compartments: {{x: 1}}\nparameters: {{k: 1}}\nequations: {{x: "{rate}"}}', scenario
    )


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        ("-x*floor(t)/100", np.exp(-0.45)),
        ("-x*ifelse(sin(t) > 0.9999, 10, 0)", np.exp(-40 * np.arccos(0.9999))),
        ("ifelse(t < 4, sqrt(4 - t), 0)", 1 + 16 / 3),
        ("-ifelse(x > 0.5, x, x/10)", 0.5 * np.exp((np.log(2) - 10) / 10)),
        ("-min(0.25, x)", 0.25 * np.exp(-7)),
        ("floor(x)/4", 7 + 7 * (2.5 - sum(1 / np.arange(1, 7)))),
    ],
)
def test_switches_against_closed_forms(rate, end):
    assert decay(rate).path("x")[-1] == close(end, 1e-8)


def test_each_member_has_its_own_switch_time():
    found, times = decay("-x*ifelse(t < k, 0.1, 0.3)"), np.linspace(-1, 11, 25)
    outcome = Ensemble(found.model, found.values, found.schedule, ["k"]).run(
        times[None], np.array([10.0]), ["x"]
    )
    assert (
        outcome.values[0, 0] == close(np.exp(0.2 * times.clip(0, 10) - 3)) and not outcome.on_scipy
    )


def test_a_stiff_stage_goes_to_the_implicit_method():
    found = decay("1e7*(ifelse(t < 5, 2, 3) - x)", "time: {end: 10, points: 4}")
    assert found.path("x") == close([1, 2, 3, 3])


@pytest.mark.parametrize(
    ("rate", "switch"),
    [
        ("ifelse(x < 2, k, -k)", "x < 2"),
        ("ifelse(x > 0.5, -x, 0.1)", "0.5 < x"),
        ("1.5 - floor(x)", r"floor\(x\)"),
    ],
)
def test_a_state_that_sticks_names_its_switch(rate, switch):
    with pytest.raises(SmokedynError, match=f"sticks at the switch {switch}, .* smooth"):
        decay(rate).path("x")
    found = decay(rate)
    ensemble = Ensemble(found.model, found.values, found.schedule, ["k"])
    assert ensemble.run(np.ones((1, 2)), np.array([10.0]), ["x"]).failed.all()
    assert "sticks at the switch" in ensemble.failure


def test_floor_agrees_with_exact_arithmetic_and_a_day_a_year_is_seen():
    assert decay("floor(0.3*k/0.1)").path("x")[-1] == close(31)
    yearly = decay("ifelse(cos(6.283185307179586*t) > cos(3.141592653589793/365), 1, 0)", "")
    assert yearly.path("x")[-1] == close(1 + 100 / 365)


def test_a_return_from_below_floating_point_is_refused_across_a_switch():
    with raises("solver-revival"):
        decay("ifelse(t < 5, -200, 200)*x").path("x")


def test_a_repeated_quit_day():
    model = "compartments: {P: 0.8, S: 0.2, Q: 0}\n"
    model += "flows: [{from: P, to: S, rate: 0.3*P*S}, {from: Q, to: S, per_capita: 0.1}]"
    jump = "{at: 0, every: 3, until: 9, set: {S: 0.75*S, Q: Q + 0.25*S}}"
    found, state, expected = (
        case(model, f"time: {{end: 12, points: 5}}, changes: [{jump}]"),
        [0.8, 0.2, 0],
        [],
    )

    def rates(_, x):
        return [-0.3 * x[0] * x[1], 0.3 * x[0] * x[1] + 0.1 * x[2], -0.1 * x[2]]

    for time in range(0, 13, 3):
        state += 0.25 * state[1] * np.array([0, -1, 1]) * (time < 9)
        expected.append(state[1])
        state = reference_solution(rates, state, [0, 3])[:, -1]
    assert found.path("S") == close(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("{at: 1, every: 1, parameters: {k: 2}}", "`every` repeats a `set`"),
        ("{at: 1, until: 2, set: {x: 2}}", "happens once"),
        ("{at: 1, every: 1e-6, set: {x: 2}}", "pass the limit"),
        ("{at: 1, set: {k: 2}}", "unknown compartment 'k'"),
        ("{at: 1, set: {x: x - 5}}", "at t = 1, `set` makes x negative"),
    ],
)
def test_a_wrong_jump_is_refused(change, message):
    with pytest.raises(SmokedynError, match=message):
        case(textbook.DECAY, f"changes: [{change}]").path("x")


def test_code_is_compiled_once_holds_no_name_and_survives_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    compiled, original = [], kernel._compiled
    monkeypatch.setattr(
        kernel, "_compiled", lambda *args: compiled.append(args[0]) or original(*args)
    )
    model = "strata: {secret: [hidden]}\ncompartments: {private: 1}\nequations: {private: -private}"
    for count, is_damaged in ((1, False), (1, True), (2, False)):
        monkeypatch.setattr(kernel, "_LOADED", {})
        assert case(model, "time: {end: 1}").path("private")[-1] == close(np.exp(-1))
        assert len(compiled) == count
        for file in tmp_path.glob("smokedyn/*") if is_damaged else ():
            file.write_bytes(file.read_bytes()[:-9])
    assert not any(word in str(compiled[0]) for word in ("secret", "hidden", "private"))


def test_a_smooth_model_loads_no_compiler():
    script = "import sys, smokedyn; smokedyn.load_model('config/models/media.yaml').simulate()"
    script += "; sys.exit('llvmlite' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0

"""R0, equilibria and elasticities by numbers alone, against algebra and closed forms."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from smokedyn import limits
from smokedyn.analyses.bifurcation.spec import SCOPE
from tests import textbook
from tests.support import ROOT, case, close, paper, raises


@pytest.fixture(autouse=True)
def _on_arrays(monkeypatch):
    """Small stratified models would otherwise be written out, and reach the algebra."""
    monkeypatch.setattr(limits, "WRITTEN_OUT_CELLS", 0)


def in_one_level(model):
    """The same model, which a stratum keeps from the algebra."""
    names = list(case(model).model.roles)
    return f"strata: {{only_one: {{levels: [all], only: {names}}}}}\n{model}"


@pytest.mark.slow
def test_three_groups():
    found = case(textbook.GROUPS)
    assert found.threshold["r0"] == close(1.37122371, 1e-8) and found.threshold["is_threshold"]
    endemic = fsolve(lambda x: textbook.groups(0, x), [70, 240, 110, 27, 40, 9], xtol=1e-13)
    assert found.states("S[young]", "S[old]", "S")[1] == close(
        [*endemic[[3, 5]], endemic[3:].sum()]
    )
    assert found.stabilities == ["unstable", "stable"] and found.rest["outcome"] == "endemic"
    assert not found.rest["complete"] and found.verdicts == ["undecided"] * 4
    effects = found.elasticities()
    assert effects["beta"] == close(1, 1e-7) and effects["births"] == 0
    up, down = (
        case(textbook.GROUPS, f'parameters: {{"mu[adult]": {0.01 * k}}}').threshold["r0"]
        for k in (1.001, 0.999)
    )
    assert effects["mu[adult]"] == close((up - down) / 0.002 / found.threshold["r0"], 1e-5)
    (critical,) = found.threshold["critical"]["gamma"]
    assert case(textbook.GROUPS, f"parameters: {{gamma: {critical}}}").threshold["r0"] == close(1)


@pytest.mark.parametrize(
    "name",
    [
        "media_endemic",
        "media_bistable",
        "education_endemic",
        "occasional_endemic",
        "secondhand_endemic",
    ],
)
def test_the_papers_agree_with_their_algebra(name):
    exact = paper(name)
    text = (ROOT / f"config/models/{exact.scenario.model}.yaml").read_text()
    values = ", ".join(f"{key}: {value}" for key, value in exact.values.parameters.items())
    found = case(in_one_level(text), f"parameters: {{{values}}}")
    assert found.threshold["r0"] == close(exact.threshold["r0"])
    assert found.rest["outcome"] == exact.rest["outcome"] and found.stabilities == exact.stabilities
    assert found.states() == pytest.approx(np.array(exact.states()), rel=1e-8, abs=1e-12)
    for output in ("r0", exact.model.infected[0]):
        assert found.elasticities(output) == pytest.approx(
            exact.elasticities(output), abs=1e-6, nan_ok=True
        )


@pytest.mark.parametrize("model", [textbook.SIR, textbook.CLOSED_SIR])
def test_closed_and_open_epidemics(model):
    exact, found = case(model), case(in_one_level(model))
    assert found.threshold["r0"] == close(exact.threshold["r0"])
    assert found.elasticities() == pytest.approx(exact.elasticities(), abs=1e-6, nan_ok=True)


def test_groups_that_keep_their_sizes():
    model = """
        strata: {g: [a, b]}
        compartments: {P: {by: g, values: [90, 290]}, S: 10}
        infected: [S]
        parameters: {beta: {by: g, values: [0.004, 0.002]}}
        flows: [{from: P, to: S, per_capita: beta*S}, {from: S, to: P, per_capita: 0.2}]
        """
    found = case(model)
    assert found.threshold["r0"] == close(3) and found.threshold["reference"]["P[b]"] == close(300)
    assert found.states("S[a]", "S[b]")[-1] == close([50, 200])
    assert [total["value"] for total in found.rest["totals"]] == close([100, 300])


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        ("beta*mix(contacts, S/(P + S))", "beta", "infected-not-closed"),
        ("beta*mix(contacts, S/(P + S))", "ifelse(S > 0, beta*S, 0)", "seed-growth"),
        ("rate: births", "rate: births*t", "unsupported"),
    ],
)
def test_no_r0_is_given_where_there_is_none(old, new, code):
    found = case(textbook.GROUPS.replace(old, new))
    with raises(code) as caught:
        _ = found.derived.steady().r0
    assert found.threshold["r0"] is None and found.threshold["reason"] == str(caught.value)


SIS = """
compartments: {P: 900, S: 100}
infected: [S]
flows: [{from: P, to: S, per_capita: 0.0003*S}, {from: S, to: P, per_capita: 0.1}]
"""
WITH_DEATHS = SIS.replace(
    "0.1}]", "0.1}, {to: P, rate: (P + S)/100},\n  {from: [P, S], to: D, per_capita: 0.01}]"
)
RARE = """
compartments: {P: 8e9, E: 0, S: 1}
infected: [E, S]
flows: [{to: P, rate: 8e7}, {from: P, to: E, rate: P*S/4e9}, {from: E, to: S, per_capita: 365},
  {from: S, per_capita: 1}, {from: [P, E, S], per_capita: 0.01}]
"""
RIVALS = """
compartments: {P: 0.8, S: 0.2, V: 0}
infected: [S, V]
flows: [{from: P, to: S, rate: P*S/2}, {from: P, to: V, rate: 0.4*P*V},
  {from: [S, V], to: P, per_capita: 0.1}, {from: [S, V], to: P, rate: 2*S*V}]
"""


@pytest.mark.parametrize(
    ("model", "r0", "outcome"),
    [
        (SIS + "reference: {P: 200}", 0.6, "endemic"),
        (WITH_DEATHS.replace("100}", "100, D: 500}", 1), 0.3 / 0.11, "endemic"),
        (WITH_DEATHS.replace("100}", "100, D: {role: counter}}", 1), 0.3 / 0.11, "endemic"),
        (RARE, 2 * 365 / 365.01 / 1.01, "endemic"),
        (RIVALS, 5, "bistable"),
        (SIS.replace("0.0003*S}", "S/(P + S)}, {to: P, rate: (P + S)/50}"), 10, "unbounded"),
    ],
)
def test_references_totals_and_outcomes(model, r0, outcome):
    found = case(in_one_level(model))
    assert found.threshold["r0"] == close(r0) and found.rest["outcome"] == outcome
    assert "marginal" not in found.stabilities


def test_a_parameter_at_a_step_has_no_elasticity():
    found = case(in_one_level(SIS.replace("0.0003", "floor(n)/1e4") + "parameters: {n: 3}"))
    assert np.isnan(found.elasticities()["n"])


def all_mixing(groups):
    draw, each = np.random.default_rng(0), range(groups)
    contacts = draw.uniform(0, 0.6 / groups, (groups, groups)).round(4)
    start = {f"{key}{i}": size for i in each for key, size in (("P", 90), ("S", 10))}
    flows = []
    for i in each:
        force = " + ".join(f"{contacts[i, j]}*S{j}/(P{j} + S{j})" for j in each)
        flows += [{"from": f"P{i}", "to": f"S{i}", "per_capita": force}]
        flows += [{"from": f"S{i}", "to": f"P{i}", "per_capita": "gamma"}]
    model = f"compartments: {start}\ninfected: {[f'S{i}' for i in each]}\n"
    return case(model + f"parameters: {{gamma: 0.2}}\nflows: {flows}"), contacts


@pytest.mark.slow
def test_sixty_compartments_that_all_mix():
    found, contacts = all_mixing(30)
    assert found.model.why_numerical and not found.system.jacobian
    assert found.threshold["r0"] == close(np.abs(np.linalg.eigvals(contacts)).max() / 0.2)
    shares = fsolve(lambda s: (1 - s) * (contacts @ s) - 0.2 * s, np.full(30, 0.4), xtol=1e-13)
    assert found.states(*found.model.infected)[-1] == close(100 * shares, 1e-8)
    assert found.rest["outcome"] == "endemic"


def test_an_analysis_that_needs_algebra_still_tries_it():
    chain = {"x0": "1 - x0"} | {f"x{i}": f"x{i - 1} - x{i}" for i in range(1, 60)}
    total = " + ".join(chain)
    rates = {key: f"{rate} - ({total})/1000" for key, rate in list(chain.items())[:10]}
    found = case(f"compartments: {dict.fromkeys(chain, 1)}\nequations: {chain | rates}")
    assert found.model.why_numerical and len(found.derived.within(SCOPE).system.jacobian) == 60


def test_hazard_and_floor_in_the_algebra():
    model = """
        compartments: {P: 0.9, S: 0.1}
        infected: [S]
        parameters: {p: 0.5, k: 2.5}
        flows: [{from: P, to: S, rate: floor(k)*P*S}, {from: S, to: P, per_capita: hazard(p)}]
        """
    found = case(model)
    assert found.threshold["r0"] == close(2 / np.log(2)) and found.rest["outcome"] == "endemic"
    assert found.elasticities() == pytest.approx({"p": -1 / np.log(2), "k": 0})


def test_a_growing_population_has_r0_at_its_stable_mix():
    """Births are 0.03 and growth is 0.01, so the young tend to 0.03/(0.01 + 0.02 + 0.05) of all."""
    found = case(
        """
        strata: {g: [young, old]}
        infected: [S]
        compartments: {P: {by: g, values: [10, 890]}, S: {by: g, values: [0, 10]}}
        parameters: {beta: {by: g, values: [0.6, 0]}, b: 0.03}
        flows:
          - {to: "P[young]", rate: b*sum(P + S)}
          - {from: P, to: S, per_capita: beta*sum(S)/sum(P + S)}
          - {from: S, to: P, per_capita: 0.1}
          - {from: [P, S], per_capita: 0.02}
          - {from: [P, S], along: g, per_capita: 0.05}
        """
    )
    assert found.threshold["r0"] == close(0.6 * 3 / 8 / 0.12)
    assert found.elasticities()["b"] == close(5 / 8, 1e-6)


@pytest.mark.slow
def test_groups_that_swing_apart_in_narrow_peaks_oscillate():
    found = case(
        """
        strata: {g: [a, b]}
        infected: [E, S]
        compartments: {P: 0.2, E: 0, S: 0.01, Q: 0.79}
        flows:
          - {from: P, to: E, per_capita: 4*S*(1 + 30*S)}
          - {from: E, to: S, per_capita: 50}
          - {from: S, to: Q, per_capita: 1}
          - {from: Q, to: P, per_capita: 0.02}
        """
    )
    assert found.rest["outcome"] == "oscillating"

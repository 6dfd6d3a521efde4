"""Global stability: known Lyapunov functions, far-off simulations, and forged certificates."""

import ast
import copy
import json
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from smokedyn.analyses.stability.proofs import check
from smokedyn.analyses.stability.proofs.certificate import Certificate
from smokedyn.cli import main
from smokedyn.io.codec import decode
from tests import textbook
from tests.support import case, close, paper, snakemake, value_of, write_files

ENDEMIC, FREE = "endemic_globally_stable", "free_globally_stable"


@pytest.mark.parametrize(
    ("name", "weights"),
    [("education_endemic", [2.85, 2.85, 2.85, 1]), ("occasional_endemic", [1, 1, 1.345, 3.915])],
)
def test_the_weights_of_a_volterra_function(name, weights):
    theorem = paper(name).proofs[ENDEMIC]["theorem"]
    logs = theorem["steps"][0]["logs"]
    found = np.array([log["weight"] / theorem["state"][log["of"][2:]] for log in logs])
    assert found / found.min() == close(weights, 2e-3)


@pytest.mark.parametrize("name", ["media_endemic", "secondhand_endemic"])
def test_the_other_papers_are_proved(name):
    assert paper(name).verdicts == ["proved", "proved", "disproved", "proved"]


def test_the_printed_function_falls_along_a_solution():
    found = paper("occasional_endemic")
    levels = [value_of(found.proofs[ENDEMIC]["lyapunov"], row | {"start": 0}) for row in found.runs]
    assert (np.diff(levels) < 0).all() and levels[-1] > 0


@pytest.mark.parametrize(("beta", "verdicts"), [(0.1, [1, 0]), (0.5, [0, 1])])
def test_a_box_that_stays_empty(beta, verdicts):
    found = case(
        """
        compartments: {P: 0.8, S: 0.2, D: 0}
        infected: [S]
        parameters: {beta: 0.5, gamma: 0.2, d: 0}
        equations: {P: gamma*S - beta*P*S, S: beta*P*S - (gamma + d)*S, D: d*S}
        """,
        f"parameters: {{beta: {beta}}}",
    )
    assert found.verdicts[2:] == [("disproved", "proved")[holds] for holds in verdicts]


def test_a_rival_or_a_cycle_disproves():
    bistable, cycling = (paper(f"media_{n}").proofs[ENDEMIC] for n in ("bistable", "oscillating"))
    assert bistable["verdict"] == "disproved" and not bistable.get("is_numerical")
    assert cycling["verdict"] == "disproved" and "not even locally stable" in cycling["evidence"]


def test_a_cycle_around_a_stable_state():
    found = case(
        """
        compartments: {P: 0.06, S: 0.002, R: 0.8, W: 0.138}
        infected: [S]
        parameters: {beta: 260, gamma: 17, kappa: 0.1, mu: 1/80, nu: 14}
        flows:
          - {to: P, rate: mu}
          - {from: P, to: S, rate: beta*P*S}
          - {from: S, to: R, per_capita: gamma}
          - {from: R, to: W, per_capita: 2*kappa}
          - {from: W, to: P, per_capita: 2*kappa}
          - {from: W, to: R, rate: nu*beta*S*W}
          - {from: [P, S, R, W], per_capita: mu}
        """
    )
    assert found.stabilities == ["unstable", "stable"] and found.rest["outcome"] == "bistable"
    assert found.verdicts[3] == "disproved" and found.proofs[ENDEMIC]["is_numerical"]


def test_a_free_state_by_comparison():
    found = case(
        """
        compartments: {P: 0.9, U: 0.05, S: 0.05}
        infected: [S]
        parameters: {a: 0.15, e: 3, b: 0.001, g: 0.04}
        equations: {P: e*U + g*S - a*P - b*P*S, U: a*P - e*U, S: b*P*S - g*S}
        """
    )
    limit = found.proofs[FREE]["theorem"]["state"]
    assert list(limit.values()) == close([3 / 3.15, 0.15 / 3.15, 0])


def test_an_irrational_state():
    found = case(textbook.SIR.replace("beta*S*I", "beta*S*I/(1 + 3*I^2)"))
    level = np.roots([0.0375, 0.15, -0.0175]).max()
    assert found.proofs[ENDEMIC]["theorem"]["state"]["I"] == close(level)
    assert "a^2" in found.certificates[ENDEMIC]["minimal"]


@pytest.mark.parametrize("divisor", ["(1 + 2*S)", "(1 + 2*S + 5*I)", "(S + I)"])
def test_incidence_that_saturates_in_the_susceptibles(divisor):
    found = case(textbook.SEIR_AS_EQUATIONS.replace("/N", f"/{divisor}"))
    assert found.verdicts[2:] == ["disproved", "proved"]


def test_the_winner_of_two_products_is_proved():
    limit = case(textbook.COMPETING_PRODUCTS).proofs[ENDEMIC]["theorem"]["state"]
    assert list(limit.values()) == close([1 / 3, 1 / 3, 0])


def test_what_is_out_of_reach_is_undecided_with_the_reason():
    assert "exp" in case(textbook.FEAR).proofs[ENDEMIC]["evidence"]
    assert "no bound" in paper("hospital_endemic").proofs[ENDEMIC]["evidence"]


def smoking_model(seed):
    """YAML, and the same rates as a function. Strong relapse by contact makes some bistable."""
    draw = random.Random(seed)
    contact = draw.choice(["S", "S/(P + L + S + Q)", "S/(1 + 2*S)", "S/(1 + P + S)", "(S + L/2)"])
    spans = {"beta": (0.1, 3), "a": (0.1, 1), "g": (0.05, 0.6), "r": (0.02, 0.3), "c": (0.1, 20)}
    spans |= {"d": (0.01, 0.1), "w": (0.02, 0.3)}
    p = {key: round(low * (high / low) ** draw.random(), 3) for key, (low, high) in spans.items()}
    p |= dict.fromkeys(draw.sample("rcdw", 2), 0)
    rates = {
        "P": f"0.05 - beta*P*{contact} + w*Q - 0.05*P",
        "L": f"beta*P*{contact} - (a + 0.05)*L",
        "S": "a*L + (r + c*S)*Q - (g + d + 0.05)*S",
        "Q": "g*S - (r + c*S + w + 0.05)*Q",
    }
    text = f"compartments: {dict.fromkeys(rates, 0.25)}\ninfected: [L, S, Q]\nparameters: {p}\n"
    return f"{text}equations: {rates}", eval(f"lambda P, L, S, Q: [{', '.join(rates.values())}]", p)


@pytest.mark.slow
def test_no_far_start_contradicts_a_proof():
    verdicts = []
    for seed in range(24):
        text, rates = smoking_model(seed)
        found = case(text)
        verdicts.append(found.verdicts[2:])
        if "proved" not in verdicts[-1]:
            continue
        (limit,) = np.array(found.states())[np.array(found.stabilities) == "stable"]
        assert verdicts[-1][bool(limit[2])] == "proved"
        for start in 10 ** np.random.default_rng(seed).uniform(-6, 2, (6, 4)):
            run = solve_ivp(
                lambda _, x, f=rates: f(*x), (0, 2e4), start, "LSODA", rtol=1e-9, atol=1e-14
            )
            assert run.y[:, -1] == pytest.approx(limit, abs=1e-6), seed
    assert verdicts.count(["disproved", "proved"]) >= 8
    assert ["proved", "disproved"] in verdicts and ["disproved", "disproved"] in verdicts


FORGERIES = {
    "a parameter": lambda c: c["parameters"].update(beta="47/100"),
    "a rate": lambda c: c["rates"].update(M=c["rates"]["M"] + " + S^2"),
    "the equilibrium": lambda c: c["scales"].__setitem__(1, c["scales"][1] + " + 1/10^30"),
    "the other root": lambda c: c.update(root=c["root"] - 1),
    "a compartment that dies out": lambda c: c["present"].__setitem__(1, False),
    "V": lambda c: c["steps"][0].update(polynomial=c["steps"][0]["polynomial"] + " + y1/10^30"),
    "a negative weight": lambda c: c["steps"][0]["logs"][0].update(weight="-1"),
    "a matrix": lambda c: c["steps"][0]["squares"][0]["gram"][0].__setitem__(0, "-1"),
    "a term left out": lambda c: c["steps"][0]["squares"].pop(),
    "no steps": lambda c: c["steps"].clear(),
    "no region": lambda c: c["faces"].clear(),
    "no totals": lambda c: c["totals"].clear(),
    "a division by zero": lambda c: c["scales"].__setitem__(0, "1/0"),
    "text that is no polynomial": lambda c: c.update(minimal="import os"),
}


@pytest.mark.parametrize("what", FORGERIES)
def test_a_forged_certificate_is_rejected(what):
    stored = copy.deepcopy(paper("media_endemic").certificates[ENDEMIC])
    assert check.flaw(decode(Certificate, stored)) == ""
    FORGERIES[what](stored)
    assert check.flaw(decode(Certificate, stored))


@pytest.mark.parametrize("index", [0, -1])
def test_no_logarithm_escapes_the_count(index):
    """The free state is unstable, yet the identity holds if one logarithm is forgotten."""
    quotient = {"above": [index], "below": [], "weight": "2"}
    squares = {"above": [], "below": [], "basis": ["y1"], "gram": [["2"]]}
    forged = {
        "rates": {"P": "1 - 2*P*S - P", "S": "2*P*S - S"},
        "parameters": {},
        "minimal": "a",
        "root": 0,
        "scales": ["1", "1"],
        "present": [True, False],
        "factors": ["1/2*y0 + 1/2"],
        "totals": [{"gap": "y0 + y1 - 1", "decay": "1"}],
        "faces": [],
        "steps": [{"polynomial": "y1", "logs": [], "squares": [squares], "quotients": [quotient]}],
    }
    assert ("do not cancel", "points to")[index] in check.flaw(decode(Certificate, forged))


def test_the_check_imports_nothing_of_the_search():
    tree = ast.parse(Path(check.__file__).read_text())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    own = {name.rpartition(".")[2] for name in modules if name.startswith("smokedyn")}
    assert own == {"certificate", "tree", "codec"}


@pytest.mark.slow
def test_verify_checks_the_proofs_and_not_only_the_checksums(tmp_path, capsys):
    scenarios = "s: {model: m}\nother: {model: m, parameters: {beta: 0.7}}"
    files = {"config/models/m.yaml": textbook.SIR, "config/scenarios/s.yaml": scenarios}
    snakemake(write_files(tmp_path, files))
    assert main(["verify", str(tmp_path)]) == 0
    assert "2 of 2 certificates" in capsys.readouterr().out
    own, other = (tmp_path / f"results/scenarios/{n}/certificates.json" for n in ("s", "other"))
    forged = json.loads(own.read_text())
    forged[ENDEMIC]["steps"][0]["logs"][0]["weight"] += " + 1/1000"
    for text, words in (
        (json.dumps(forged), "an identity does not hold"),
        (other.read_text(), "about other parameter values"),
        ("{}", "missing"),
        ("[", "cannot be read"),
    ):
        own.write_text(text)
        assert main(["verify", str(tmp_path)]) == 1
        assert words in capsys.readouterr().out

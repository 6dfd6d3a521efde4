"""Seeded random flow models, on which three independent methods must agree."""

import random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from smokedyn.steady.symbolic.equations import SymbolicEquations
from smokedyn.steady.symbolic.equilibria import search
from tests.support import case


def random_model(seed):
    """The YAML text, and the same dynamics as a plain function."""
    draw = random.Random(seed)
    names = ["P", "A", "B", "Q"][: draw.randint(3, 4)]
    infected = names[1 : draw.randint(2, 3)]
    flows = [(None, "P", 0.1, []), ("P", "A", draw.uniform(0.1, 2), ["P", draw.choice(infected)])]
    flows += [(key, None, draw.uniform(0.05, 0.15), [key]) for key in names]
    for _ in range(draw.randint(2, 5)):
        source, target = draw.sample(names, 2)
        by_contact = (target in infected and source not in infected) or draw.random() < 0.3
        factors = [source, draw.choice(infected)] if by_contact else [source]
        flows.append((source, target, draw.uniform(0.05, 6 if by_contact else 0.6), factors))
    flows = [(a, b, round(rate, 3), factors) for a, b, rate, factors in flows]
    lines = [
        {"from": a, "to": b, "rate": "*".join([str(rate), *factors])}
        for a, b, rate, factors in flows
    ]
    lines = [{key: value for key, value in line.items() if value} for line in lines]

    def rates(_, x):
        change = np.zeros(len(names), dtype=x.dtype)
        for a, b, rate, factors in flows:
            size = rate * np.prod([x[names.index(key)] for key in factors])
            change += size * np.array([(key == b) - (key == a) for key in names])
        return change

    return f"compartments: {dict.fromkeys(names, 0.2)}\ninfected: {infected}\nflows: {lines}", rates


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_exact_equilibria_simulations_and_eigenvalues_agree(seed):
    text, rates = random_model(seed)
    found = case(text)
    assert found.rest["complete"] and not found.rest["families"]
    states = np.array(found.states())
    for state, point in zip(states, found.rest["equilibria"], strict=True):
        assert rates(0, state) == pytest.approx(0, abs=1e-13)
        jacobian = np.array(
            [rates(0, state + 1e-30j * step).imag / 1e-30 for step in np.eye(len(state))]
        ).T
        assert point["eigenvalues"][0][0] == pytest.approx(
            np.linalg.eigvals(jacobian).real.max(), abs=1e-6
        )
        assert point["routh_hurwitz"]["agrees"]
    steady = SymbolicEquations(found.system, found.values)
    for other in search(steady, steady.p).T:
        assert np.abs(states - other).max(axis=1).min() < 1e-8
    stable = states[np.array(found.stabilities) == "stable"]
    for start in np.random.default_rng(seed).uniform(0.01, 1, (2, states.shape[1])):
        end = solve_ivp(rates, (0, 2e4), start, "LSODA", rtol=1e-8, atol=1e-12).y[:, -1]
        assert np.abs(stable - end).max(axis=1).min() < 1e-5
    assert found.threshold["signs_agree"]
    assert found.verdicts[:2] == ["proved", "proved"]
    assert found.verdicts[2] != "proved" or found.stabilities == ["stable"]

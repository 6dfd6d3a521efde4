"""Who counts as people in the reference state, and what counts as a new infection."""

from dataclasses import replace

import numpy as np
import pytest

from smokedyn.errors import SmokedynError
from smokedyn.expressions.tree import number
from smokedyn.steady.symbolic.reproduction import SymbolicReproduction
from tests import textbook
from tests.support import case, close, raises

TWO_BOXES = """
compartments: {P: 0.6, E: 0, S: 0.4, G: 0, Q: 0}
infected: [E, S]
parameters: {beta: 0.3, k: 0.5, g: 0.5, gamma: 0.1}
flows:
  - {from: P, to: E, rate: beta*P*S}
  - {from: E, to: S, per_capita: k}
  - {from: E, to: G, per_capita: g}
  - {from: S, to: Q, per_capita: gamma}
"""
QUITTERS = """
compartments: {P: 990, S: 10, Q: 0, D: 0, C: 100}
infected: [S]
parameters: {beta: 0.4, gamma: 0.18, d: 0.02, psi: 0.05}
"""
FLOWS = """
flows:
  - {from: P, to: S, rate: beta*P*S/1000}
  - {from: S, to: Q, per_capita: gamma}
  - {from: S, to: D, per_capita: d}
"""
EQUATIONS = "equations: {P: -beta*P*S/1000, S: beta*P*S/1000 - (gamma + d)*S, Q: gamma*S, D: d*S, "
UPTAKE = """
compartments: {P: 0.9, S: 0.1}
infected: [S]
parameters: {a: 0, b: 0.5, g: 0.2}
equations: {P: g*S - a*P - b*P*S, S: a*P + b*P*S - g*S}
"""


@pytest.mark.parametrize(
    "model", [TWO_BOXES, TWO_BOXES.replace("to: G, ", "").replace("G: 0, ", "")]
)
def test_nobody_is_left_out_and_nobody_is_added(model):
    found = case(model)
    assert found.threshold["r0"] == close(1.5) and found.threshold["is_threshold"]
    assert found.threshold["reference"]["P"] == 1 and not found.threshold["warnings"]
    assert found.elasticities() == pytest.approx({"beta": 1, "k": 0.5, "g": -0.5, "gamma": -1})


@pytest.mark.parametrize("tally", ["psi*S", "beta*P*S/1000", "gamma*S", "psi*S - d*C", "S"])
@pytest.mark.parametrize("form", [FLOWS + "  - {to: C, rate: %}", EQUATIONS + "C: %}"])
def test_a_tally_is_no_people_and_the_result_says_so(form, tally):
    found = case(QUITTERS + form.replace("%", tally))
    report, note = found.threshold, found.derived.steady().r0.notes()[0]
    assert report["r0"] == close(2) and report["is_threshold"]
    assert (note.code, note.fields["compartments"]) == ("reference-leaves-out", ["C"])
    assert report["warnings"][0] == note.text


def test_the_model_page_names_the_total_of_the_people():
    system = case(QUITTERS + FLOWS + "  - {to: C, rate: beta*P*S/1000}").system
    assert str(system.totals[str(system.generation.free_state["P"])]) == "P + S + Q + D"


def test_a_box_that_starts_with_people_is_named_only_if_r0_depends_on_it():
    model = textbook.CLOSED_SIR.replace("R: 0", "R: 200")
    note = case(model).derived.steady().r0.notes()[0]
    assert (note.code, note.fields["compartments"]) == ("reference-counts", ["R"])
    assert not case(model.replace("beta*S*I", "beta*S*I/(S + I)")).threshold["warnings"]


def test_the_dead_of_a_constant_population_are_outside_it():
    model = """
        compartments: {P: 90, S: 10, D: 50}
        infected: [S]
        parameters: {b: 0.01, mu: 0.1, d: 0.4}
        flows:
          - {to: P, rate: mu*(P + S)}
          - {from: P, to: S, rate: b*P*S}
          - {from: [P, S], to: D, per_capita: mu}
          - {from: S, to: D, per_capita: d}
        """
    assert case(model).threshold["r0"] == close(2)


def test_two_populations_keep_their_own_numbers():
    model = """
        compartments: {P: 10, S: 30, W: 50, V: 10}
        infected: [S, V]
        parameters: {a: 0.01, b: 0.02, g: 0.1}
        flows:
          - {from: P, to: S, rate: a*P*V}
          - {from: W, to: V, rate: b*W*S}
          - {from: [S, V], per_capita: g}
        """
    assert case(model).threshold["reference"] == {"P": 40, "S": 0, "W": 60, "V": 0}


def test_bystanders_settle_among_themselves():
    model = """
        compartments: {P: 60, V: 0, S: 30, Q: 10}
        infected: [S]
        parameters: {b: 2, g: 0.25, v: 0.3, w: 0.1}
        flows:
          - {from: P, to: S, rate: b*P*S/(P + V + S + Q)}
          - {from: P, to: V, per_capita: v}
          - {from: V, to: P, per_capita: w}
          - {from: S, to: Q, per_capita: g}
        """
    found = case(model)
    assert found.threshold["r0"] == close(2) and found.threshold["is_threshold"]
    assert found.elasticities()["v"] == close(-0.75)


@pytest.mark.parametrize(
    "rest",
    [
        "flows: [{from: [P, S], rate: b*P*S}, {to: S, rate: 2*b*P*S}, "
        "{from: S, to: P, per_capita: g}]",
        "equations: {P: g*S - b*P*S, S: 2*b*P*S - b*P*S - g*S}",
    ],
)
def test_a_reaction_counts_by_its_net_change(rest):
    model = "compartments: {P: 0.99, S: 0.01}\ninfected: [S]\nparameters: {b: 0.5, g: 0.1}\n"
    assert case(model + rest).threshold["r0"] == close(5)


VIRUS = """
compartments: {T: 1e6, I: 0, V: 10}
infected: [I, V]
parameters: {s: 1e4, d: 0.01, k: 2e-7, delta: 0.5, n: 200, c: 5}
equations: {T: s - d*T - k*T*V, I: k*T*V - delta*I, V: n*delta*I - c*V - k*T*V}
"""


def test_a_term_that_is_a_gain_of_one_infected_and_a_loss_of_another():
    found = case(VIRUS)
    assert found.threshold["r0"] == close(200 * 0.2 / 5.2) and found.threshold["is_threshold"]
    assert found.states("T")[-1] == close([5 / (2e-7 * 199)]) and found.stabilities[-1] == "stable"


@pytest.mark.parametrize(
    ("shedding", "words"),
    [
        ("  - {to: B, rate: x*I}\n  - {from: B, per_capita: mu}", "It is counted"),
        ("equations: {B: x*I - mu*B}", "It is not counted"),
        ("  - {to: B, rate: x*I, new: false}\n  - {from: B, per_capita: mu}", None),
    ],
)
def test_a_doubtful_split_is_said(shedding, words):
    model = textbook.SIR.replace("R: 0", "R: 0, B: 0").replace("[I]", "[I, B]")
    model = model.replace("beta*S*I", "beta*S*B").replace("mu: ", "x: 0.3, mu: ") + shedding
    warnings = case(model).threshold["warnings"]
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_uptake_without_contact_is_judged_at_each_scenario():
    without, some = case(UPTAKE), case(UPTAKE, "parameters: {a: 0.1}")
    assert without.threshold["r0"] == close(2.5) and without.threshold["critical"]["a"] == []
    assert some.threshold["r0"] is None
    with raises("infected-not-closed"):
        _ = some.derived.steady().r0
    assert some.rest["outcome"] == "endemic" and some.verdicts[2] == "disproved"
    assert some.states("S") == close([[(0.2 + 0.24**0.5)]])
    r0 = SymbolicReproduction(without.system, without.values)
    assert np.isnan(r0.at(r0.along("a", np.array([0.1])))).all()


def test_a_search_lists_no_free_state_where_people_start_unprompted():
    found = case(UPTAKE.replace("b*P*S", "b*exp(-S)*P*S"), "parameters: {a: 0.1}")
    assert found.states("S") == close([[0.565846]], 1e-6) and found.stabilities == ["stable"]


CHAIN = """
compartments: {N: 0.8, C: 0.2, F: 0, L: 0}
parameters: {a: 0.1, q: 0.2, r: 0.05}
flows:
  - {from: N, to: C, per_capita: a}
  - {from: C, to: F, per_capita: q}
  - {from: F, to: L, per_capita: q}
  - {from: L, to: C, per_capita: r}
"""


def test_only_a_forgotten_relapsing_class_is_refused():
    with pytest.raises(SmokedynError, match="Add L to `infected`"):
        case(CHAIN + "infected: [C]")
    assert case(CHAIN + "infected: [C, F, L]").threshold["r0"] is None
    to_and_fro = UPTAKE.replace("b*P*S", "0").replace("a: 0", "a: 0.2")
    assert case(to_and_fro).states("S") == [[0.5]]


@pytest.mark.parametrize("guard", ["max(I, 0)", "max(0, I)", "ifelse(I > 0, I, 0)", "abs(I)"])
def test_a_guard_against_negative_values_changes_nothing(guard):
    found = case(textbook.SIR.replace("beta*S*I", f"'beta*S*{guard}'"))
    assert found.threshold["r0"] == close(2.4) and found.stabilities == ["unstable", "stable"]


def test_r0_is_withheld_if_a_seed_does_not_grow_so():
    weakest = textbook.COMPETING_PRODUCTS.replace("b1*P*C", "'b1*P*min(C, V)'")
    with raises("seed-growth"):
        _ = case(weakest).derived.steady().r0
    found = case(textbook.SIR)
    wrong = found.system.generation.f[0][0] * number(1.001)
    found.system = replace(found.system, generation=replace(found.system.generation, f=((wrong,),)))
    with raises("seed-growth"):
        SymbolicReproduction(found.system, found.values)


@pytest.mark.parametrize(
    ("start", "equations", "r0"),
    [
        # The susceptibles have no compartment.
        ("S: 0.1, Q: 0.1", "S: 0.5*S*(1 - S - Q) - 0.2*S, Q: 0.15*S - 0.05*Q", 2.5),
        ("S: 0.1, Q: 0.1", "S: 0.5*S*(1 - S - Q) - 0.2*S, Q: 0.2*S", 2.5),
        (
            "S: 100, Q: 100, N: 1000",
            "S: 0.5*(N - S - Q)*S/N - 0.25*S, Q: 0.15*S - 0.05*Q, N: 50 - 0.05*N - 0.05*S",
            2,
        ),
        # Media are fed by a share of what S loses, and come first.
        (
            "M: 50, P: 900, S: 100, Q: 0",
            "P: -5e-4*P*S/(1 + M), S: 5e-4*P*S/(1 + M) - 0.2*S, Q: 0.2*S, M: 0.01*S - 0.1*M",
            2.5,
        ),
        # Quitting by contact is an exit, though it stands in one product with uptake.
        (
            "P: 0.8, S: 0.1, Q: 0.1",
            "P: 0.05*(1 - P) - 0.5*P*S, S: S*(0.5*P - 0.1*(P + Q) - 0.2), "
            "Q: 0.15*S + 0.1*S*(P + Q) - 0.05*Q",
            5 / 3,
        ),
        # The empty population is a free equilibrium too.
        ("P: 500, S: 10", "P: 0.1*P*(1 - (P + S)/1000) - 5e-4*P*S, S: S*(5e-4*P - 0.2)", 2.5),
        (
            "P: 900, S: 100, M: {initial: 0, role: auxiliary}",
            "P: 0.2*S - 5e-4*P*S/(1 + (M/100)^2), S: 5e-4*P*S/(1 + (M/100)^2) - 0.2*S, M: S - M",
            2.5,
        ),
    ],
)
def test_equations_as_papers_shorten_them(start, equations, r0):
    found = case(f"compartments: {{{start}}}\ninfected: [S]\nequations: {{{equations}}}")
    assert found.threshold["r0"] == close(r0) and found.threshold["is_threshold"]
    assert found.formulas.r0


def test_vectors_are_at_their_carrying_capacity():
    found = case("""
        compartments: {H: 900, I: 10, V: 200, W: 10}
        infected: [I, W]
        equations:
          H: 0.1*I - 1e-4*H*W
          I: 1e-4*H*W - 0.1*I
          V: 0.3*V*(1 - (V + W)/2000) - 1e-4*V*I
          W: 1e-4*V*I - 0.1*W
    """)
    assert found.threshold["r0"] == close(np.sqrt(1e-8 * 910 * 2000 / 0.01))

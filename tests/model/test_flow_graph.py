"""How equations are read as flows, and that the diagram and the jumps read them alike."""

from collections import defaultdict
from fractions import Fraction

import pytest

from smokedyn.expressions.parser import parse
from smokedyn.model.conservation import people
from smokedyn.model.flow_graph import flow_graph
from smokedyn.solve.stochastic.jumps import jumps_of
from tests.support import case

NAMES = ("P", "S", "Q", "a", "b", "d", "f", "u", "t")
POINT = {key: Fraction(index + 2, 2 * index**2 + 11) for index, key in enumerate(NAMES)}


def model_of(equations, more=""):
    return case(
        "compartments: {P: 9, S: 9, Q: 9, C: {initial: 0, role: counter}}\n"
        "parameters: {a: 0.1, b: 0.3, d: 0.2, f: 0.5, u: 0.05}\n"
        f"equations: { ({'P': '0', 'S': '0', 'Q': '0', 'C': '0'} | equations) }\n{more}"
    ).model


def totals(model, flows):
    found = defaultdict(Fraction)
    for flow in flows:
        ends = f"{flow.source or ''}>{flow.target or ''}"
        found[ends] += flow.rate.substitute(model.derived).evaluate(POINT)
    return found


def move(rate, source="S", target="Q"):
    return {source: f"-{rate}", target: rate}, {f"{source}>{target}": rate}


@pytest.mark.parametrize(
    ("equations", "flows"),
    [
        move("(b - u)*S"),
        move("(-u + b)*S*Q"),
        move("(a + (b - a)*f)*S"),
        move("(b - u*Q/(1 + Q))*P*S", "P", "S"),
        move("(a - u*S/(P + S + Q))*S"),
        move("a*S*(1 - Q/b)"),
        move("(a - b*sin(t)^3)*S"),
        ({"S": "u*S - b*S", "Q": "b*S - u*S"}, {"S>Q": "b*S", "Q>S": "u*S"}),
        ({"S": "(b - d - a - (u - a)*f)*S"}, {">S": "b*S", "S>": "(d + a + (u - a)*f)*S"}),
        ({"S": "-(d + b - u)*S", "Q": "(b - u)*S"}, {"S>Q": "(b - u)*S", "S>": "d*S"}),
        ({"S": "-(a + b*(t - 2005))*S"}, {"S>": "(a + b*(t - 2005))*S"}),
        ({"S": "b*S - d*(1 + f*cos(t))*S"}, {">S": "b*S", "S>": "d*(1 + f*cos(t))*S"}),
        ({"S": "f*(b - d)*S"}, {">S": "f*b*S", "S>": "f*d*S"}),
        ({"S": "b*S*(1 - S/d)"}, {">S": "b*S", "S>": "b*S*S/d"}),
        ({"S": "a - S"}, {">S": "a", "S>": "S"}),
        ({"P": "S*(a - b*P)", "S": "-S*(a - b*P)"}, {"S>P": "a*S", "P>S": "b*P*S"}),
        ({"P": "-a*(P - S)", "S": "a*(P - S)"}, {"P>S": "a*P", "S>P": "a*S"}),
        ({"P": "(a - b)*P*S", "S": "(b - a)*P*S"}, {"S>P": "a*P*S", "P>S": "b*P*S"}),
        (
            {"S": "-(b + b*a - u)*S", "P": "f*(b + b*a - u)*S", "Q": "(1 - f)*(b + b*a - u)*S"},
            {"S>P": "f*(b + b*a - u)*S", "S>Q": "(1 - f)*(b + b*a - u)*S"},
        ),
    ],
    ids=str,
)
def test_equations_as_flows(equations, flows):
    model = model_of(equations)
    expected = {ends: parse(rate, NAMES).evaluate(POINT) for ends, rate in flows.items()}
    assert totals(model, flow_graph(model).implied) == expected
    assert totals(model, jumps_of(model)[0]) == expected


def test_a_coefficient_stays_as_it_was_written():
    model = model_of({"S": "-(q + d)*S", "Q": "q*S"}, "definitions: {q: a + (b - a)*f}")
    assert {str(flow.rate) for flow in flow_graph(model).implied} == {"q*S", "d*S"}


def test_beside_equations_a_flow_with_one_end_may_be_half_of_a_move():
    graph = flow_graph(
        case("compartments: {S: 1, Q: 0}\nflows: [{from: S, rate: S/9}]\nequations: {Q: S/9}").model
    )
    assert not graph.declared and [(f.source, f.target) for f in graph.implied] == [("S", "Q")]


@pytest.mark.parametrize(
    ("counted", "counts"), [("(b - u)*S", [("C",), ()]), ("d*P*S", [(), ("C",)]), ("b*S", [()])]
)
def test_a_counter_counts_whole_movements_only(counted, counts):
    model = model_of({"S": "-(b - u + d*P)*S", "Q": "(b - u + d*P)*S", "C": counted})
    jumps, _ = jumps_of(model)
    assert all(jump.rate.evaluate(POINT) > 0 for jump in jumps)
    assert totals(model, jumps).keys() == {"S>Q"}
    assert [jump.counters for jump in jumps] == counts


@pytest.mark.parametrize(("gain", "guessed"), [("a*S", set()), ("f*a*S", {"Q"})])
def test_who_gets_only_part_of_a_loss_may_be_a_measure_of_it(gain, guessed):
    found = people(model_of({"S": "-a*S", "Q": gain}), {})
    assert found.groups == [("P",), ("S", "Q")] and found.guessed == guessed


def test_a_model_has_one_graph():
    model = model_of({"S": "-a*S"})
    assert flow_graph(model) is flow_graph(model)

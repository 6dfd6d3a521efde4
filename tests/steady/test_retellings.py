"""Seeded random models, told in other ways: R0, equilibria and the outcome must not move."""

import json
import random
import re
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest

from smokedyn.io.sbml.writer import write_sbml
from smokedyn.pipeline.imported_study import import_sbml
from smokedyn.pipeline.study import load_study
from smokedyn.steady.formulas import NO_FORMULAS
from tests.support import Analysed, case, value_of

SEEDS = range(18)


@dataclass(frozen=True)
class Telling:
    """`meaning` gives each compartment of the first telling as a formula in this one's."""

    initial: dict
    parameters: dict
    flows: list
    infected: list
    meaning: dict
    equations: dict = field(default_factory=dict)

    def text(self):
        flows = [
            {key: part for key, part in zip(("from", "to", "rate"), flow, strict=True) if part}
            for flow in self.flows
        ]
        keys = {"compartments": self.initial, "parameters": self.parameters}
        return json.dumps(
            keys | {"infected": self.infected, "flows": flows, "equations": self.equations}
        )

    def rewritten(self, words):
        def swap(text):
            return text and re.sub(r"[A-Za-z]\w*", lambda word: words.get(word[0], word[0]), text)

        return replace(
            self,
            flows=[(a, b, swap(rate)) for a, b, rate in self.flows],
            meaning={key: swap(text) for key, text in self.meaning.items()},
        )


def first_telling(seed):
    """A model, and its R0 in closed form. Populations are open, cycling, or drain into boxes."""
    draw = random.Random(seed)
    kind, incidence = ("open", "cycling", "draining")[seed % 3], seed // 3 % 3
    p = {key: round(draw.uniform(0.05, 0.6), 3) for key in ("k", "e", "g", "d", "w")}
    p |= {"b": round(draw.uniform(0.2, 1.5) * (1, 3)[seed % 2], 3), "m": 0.04 * (kind == "open")}
    initial = {key: round(draw.uniform(0.05, 0.5), 2) for key in "PESQ"}
    initial |= {"D": 0.125, "G": 0.25} if kind == "draining" else {}
    contact = ("b*P*S", "b*P*S/(P + E + S + Q)", "b*exp(-2*S)*P*S")[incidence]
    flows = [("P", "E", contact), ("E", "S", "k*E"), ("S", "Q", "g*S")]
    if kind == "draining":
        flows += [("E", "G", "e*E"), ("S", "D", "d*S")]
    else:
        flows += [("E", "P", "e*E"), ("Q", "P", "w*Q")]
        flows += [("S", None, "d*S")] if kind == "open" else [("S", "P", "d*S")]
    if kind == "open":
        flows += [(None, "P", "2*m"), *((key, None, f"m*{key}") for key in initial)]
    people = 1 if incidence == 1 else 2 if kind == "open" else sum(initial.values())
    r0 = p["b"] * people * p["k"] / (p["k"] + p["e"] + p["m"]) / (p["g"] + p["d"] + p["m"])
    return Telling(initial, p, flows, ["E", "S"], {key: key for key in initial}), r0


def with_a_tally(told, draw):
    rate = draw.choice([told.flows[0][2], "k*E", "psi*S", "psi*k*E", "g*S"])
    return replace(
        told,
        initial={"C": 7} | told.initial,
        parameters=told.parameters | {"psi": 0.01},
        flows=[(None, "C", rate), *told.flows],
    )


def with_a_box_split(told, draw):
    box = "D" if "D" in told.initial else "Q"
    whole = told.rewritten({box: f"({box} + X)"})
    flows = []
    for (source, target, rate), (_, _, general) in zip(told.flows, whole.flows, strict=True):
        if target == box:
            flows += [(source, box, f"share*{rate}"), (source, "X", f"(1 - share)*{rate}")]
        elif source == box:
            flows += [(box, target, rate), ("X", target, rate.replace(box, "X"))]
        else:
            flows.append((source, target, general))
    halves = dict.fromkeys([box, "X"], told.initial[box] / 2)
    return replace(
        whole,
        initial=told.initial | halves,
        parameters=told.parameters | {"share": draw.choice([0.25, 0.7])},
        flows=flows,
    )


def renamed_and_shuffled(told, draw):
    names = [*told.initial, *told.parameters]
    words = dict(
        zip(names, draw.sample([f"x{i}" for i in range(len(names))], len(names)), strict=True)
    )
    told = told.rewritten(words)

    def shuffled(items):
        return draw.sample(list(items), len(items))

    return replace(
        told,
        initial={words[key]: value for key, value in shuffled(told.initial.items())},
        parameters={words[key]: value for key, value in shuffled(told.parameters.items())},
        flows=[(words.get(a), words.get(b), rate) for a, b, rate in shuffled(told.flows)],
        infected=[words[key] for key in told.infected],
    )


def as_equations(told, _):
    equations = {
        key: " ".join(
            f"{'+' if key == target else '-'} {rate}"
            for source, target, rate in told.flows
            if key in (source, target)
        )
        for key in told.initial
    }
    return replace(told, flows=[], equations=equations)


def split_and_as_equations(told, draw):
    return as_equations(with_a_box_split(told, draw), draw)


def in_other_units(told, draw):
    people, time = draw.choice([1e-3, 1e3, 1e8]), draw.choice([1 / 365, 52, 1e4])
    told = told.rewritten({key: f"({key}/people)" for key in told.initial})
    return replace(
        told,
        initial={key: f"{value}*people" for key, value in told.initial.items()},
        parameters=told.parameters | {"people": people, "pace": time},
        flows=[(a, b, f"people*pace*{rate}") for a, b, rate in told.flows],
    )


@cache
def original(seed):
    told, r0 = first_telling(seed)
    return told, case(told.text()), r0


def states(told, found):
    rows = [
        [value_of(formula, point["state"] | told.parameters) for formula in told.meaning.values()]
        for point in found.rest["equilibria"]
    ]
    return np.array(rows).reshape(-1, len(told.meaning))


def assert_same(seed, told, found):
    first, expected, r0 = original(seed)
    found.formulas = NO_FORMULAS  # closed forms take longest, and are not compared
    assert found.threshold["r0"] == pytest.approx(r0, rel=1e-9) and found.threshold["is_threshold"]
    assert found.rest["outcome"] == expected.rest["outcome"]
    assert found.stabilities == expected.stabilities
    assert states(told, found) == pytest.approx(states(first, expected), rel=1e-8, abs=0)
    assert bool(found.rest["families"]) == bool(expected.rest["families"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_the_first_telling_has_what_theory_gives(seed):
    told, found, r0 = original(seed)
    assert_same(seed, told, found)
    if "D" in told.initial:
        assert found.rest["families"] and found.rest["outcome"] == "free"
    else:
        assert found.stabilities == (["unstable", "stable"] if r0 > 1 else ["stable"])
        assert found.rest["outcome"] == ("endemic" if r0 > 1 else "free")


def test_the_seeds_hold_endemic_states_that_only_a_search_finds():
    results = [original(seed)[1].rest for seed in SEEDS]
    assert sum(not r["complete"] and r["outcome"] == "endemic" for r in results) >= 2
    assert sum(r["complete"] and r["outcome"] == "endemic" for r in results) >= 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "retell",
    [
        with_a_tally,
        with_a_box_split,
        renamed_and_shuffled,
        as_equations,
        split_and_as_equations,
        in_other_units,
    ],
)
@pytest.mark.slow
def test_a_retelling_changes_nothing(retell, seed):
    told = retell(original(seed)[0], random.Random(seed))
    assert_same(seed, told, case(told.text()))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_a_passage_through_sbml_changes_nothing(tmp_path, seed):
    told = with_a_tally(original(seed)[0], random.Random(seed))
    first = case(told.text())
    (tmp_path / "m.xml").write_text(write_sbml(first.model, first.values, first.loaded.labels))
    import_sbml(tmp_path / "m.xml", tmp_path, "m")
    with (tmp_path / "config/models/m.yaml").open("a") as file:
        file.write("infected: [E, S]\n")
    assert_same(seed, told, Analysed(load_study(tmp_path), "m"))

"""The explorer in Chromium, against the Python results."""

import json
import random
import re
from fractions import Fraction

import numpy as np
import pytest

from smokedyn.analyses.explorer.compute import program
from smokedyn.analyses.explorer.page import explorer_page
from smokedyn.expressions.functions import FUNCTIONS
from smokedyn.pipeline.study import load_study
from smokedyn.solve.trajectory import simulate
from smokedyn.steady.problem import steady_problem
from tests import documents
from tests.analyses.test_stochastic import grouped
from tests.steady.test_random_models import random_model
from tests.support import Analysed, case, paper, shipped, write_files

SIS = """
compartments: {P: 1 - S, S: 0.1}
infected: [S]
parameters: {beta: 0.4, gamma: 0.2, mu: 0.05}
flows:
  - {to: P, rate: mu}
  - {from: P, to: S, rate: beta*P*S}
  - {from: S, to: P, per_capita: gamma}
  - {from: [P, S], per_capita: mu}
"""
_TYPE = """values => { for (const [name, value] of Object.entries(values)) {
    const field = [...document.querySelectorAll('input')].find(input => input.name === name);
    field.value = value;
    field.dispatchEvent(new Event('input'));
} }"""
_READ = "Object.fromEntries([...document.querySelectorAll('output')].map(o => [o.name, o.value]))"


class Explorer:
    def __init__(self, page, folder):
        self.page, self.path = page, folder / "explore.html"

    def open(self, found):
        self.found, self.typed = found, {}
        given = found.scenario, found.loaded.labels
        code = program(found.derived)
        self.path.write_text(explorer_page("s", "s_explored", *given, code), "utf-8")
        self.page.goto(self.path.as_uri())
        return self

    def type(self, **values):
        self.typed |= values
        self.page.evaluate(_TYPE, {key: str(value) for key, value in values.items()})
        return self

    def reset(self):
        self.typed = {}
        self.page.locator("#reset").dispatch_event("click")
        return self

    @property
    def shown(self):
        return self.page.evaluate(_READ)

    @property
    def told(self):
        return self.page.inner_text("#trouble") + self.page.inner_text("#r0-note")

    @property
    def values(self):
        return self.found.values.overridden({k: Fraction(str(x)) for k, x in self.typed.items()})

    def has_the_ends(self, found=None, values=None):
        found = found or self.found
        values = values or (self.values if found is self.found else found.values)
        ends = simulate(found.model, values, found.schedule, found.study.settings.solver)[1][:, -1]
        shown = self.shown
        assert not self.page.inner_text("#trouble")
        for key, end in zip(found.model.outputs, ends, strict=True):
            assert float(shown[f"end-{key}"]) == pytest.approx(end, rel=2e-5, abs=1e-200), key

    def has_r0(self):
        """Whether it shows one. That must be Python's."""
        if (text := self.shown["r0"]) == "–":
            assert self.told
            return False
        true = steady_problem(self.found.system, self.values).r0
        assert float(text) == pytest.approx(true.value, 1e-5)
        assert ("no threshold" not in self.told) == true.is_threshold
        return True


@pytest.fixture(scope="module")
def explorer(tmp_path_factory):
    with documents.phone() as page:
        yield Explorer(page, tmp_path_factory.mktemp("explorer"))


def plain_scenarios():
    models = {name: loaded.model for name, loaded in shipped().models.items()}
    return [
        name
        for name, scenario in shipped().scenarios.items()
        if not (models[scenario.model].strata or models[scenario.model].why_not_ordinary)
    ]


@pytest.mark.parametrize("name", plain_scenarios())
@pytest.mark.slow
def test_the_bundled_scenarios(explorer, name):
    explorer.open(found := paper(name)).has_the_ends()
    assert explorer.has_r0() == (has_r0 := found.threshold["r0"] is not None)
    draw = random.Random(name)
    values = {k: f"{x * draw.uniform(0.6, 1):.3g}" for k, x in found.values.parameters.items()}
    explorer.type(**values).has_the_ends()
    assert explorer.has_r0() == has_r0


def with_parameters(seed):
    """A random model, each of whose rates gets a parameter."""
    values = {}

    def named(number):
        values[f"k{len(values)}"] = float(number[1])
        return f"'rate': 'k{len(values) - 1}"

    text = re.sub(r"'rate': '([\d.]+)", named, random_model(seed)[0])
    return f"{text}\nparameters: {values}", values


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_random_models(explorer, seed):
    (text, usual), draw = with_parameters(seed), random.Random(seed)
    explorer.open(case(text))
    explorer.type(**{k: f"{x * 10 ** draw.uniform(-1, 1):.3g}" for k, x in usual.items()})
    explorer.has_the_ends()
    assert explorer.has_r0()
    explorer.type(**dict.fromkeys(draw.sample(list(usual), 2), 0)).has_the_ends()
    explorer.has_r0()


@pytest.mark.parametrize(
    ("equations", "scenario"),
    [
        (
            "{x: -0.04*k*x + 1e4*y*z, y: 0.04*k*x - 1e4*y*z - 3e7*y^2, z: 3e7*y^2}",
            "time: {end: 1e5}",
        ),
        ("{x: -1e6*k*(x - cos(t)^2), y: x - y, z: y}", "time: {start: 2000, end: 2030}"),
        ("{x: -3*k*x, y: x - y, z: y - z}", "time: {end: 150}"),
        ("{x: 'ifelse(abs(t - 33.3) < 0.001, 1000*k, 0)', y: floor(t/7) - y, z: 0}", ""),
        ("{x: 'ifelse(x < 3, k*x, 0.1)', y: 'min(x, 2, t) - y', z: 'max(y - 1, 0)'}", ""),
        (
            "{x: 'ifelse(cos(6.283*(t - 0.42)) > 0.999, -k*x, 0)', "
            "y: 'max(0, sin(t) - 0.99999)', z: 0}",
            "",
        ),
        (
            "{x: -k*x, y: 0, z: 0}",
            "time: {start: 2020-01-01, end: 2030-12-31}, changes: [{at: 2030-12-31, set: {y: 2}}]",
        ),
        ("{x: 'k*exp(-((t - 40)/0.05)^2)', y: x^1.5, z: sqrt(y)}", ""),
        (
            "{x: -k*x/10, y: x - y, z: y}",
            "changes: [{at: 0.3, until: 60, parameters: {k: k/2}}, {at: 100, set: {y: y + k}},"
            " {at: 5, every: 10, set: {x: x + y, y: x/2}}]",
        ),
    ],
    ids=[
        "robertson",
        "stiff",
        "vanishing",
        "pulse",
        "switch",
        "seasons",
        "dates",
        "bump",
        "changes",
    ],
)
def test_hard_runs(explorer, equations, scenario):
    model = f"compartments: {{x: 1, y: 0, z: 0}}\nparameters: {{k: 1}}\nequations: {equations}"
    explorer.open(case(model, scenario)).type(k=1.3).has_the_ends()


@pytest.mark.parametrize(
    "pulse", ["ifelse(cos(6.283*(t - 0.42)) > 0.999, 20, 0)", "20*exp(-((t - 40.23)/0.02)^2)"]
)
def test_a_pulse_within_definitions(explorer, pulse):
    model = SIS.replace("per_capita: gamma", "per_capita: quits")
    model += f"definitions: {{campaign: '{pulse}', quits: gamma*(1 + campaign)}}"
    explorer.open(case(model, "time: {end: 45}")).has_the_ends()


def test_a_counter_alone_may_hold_the_time(explorer):
    model = SIS.replace("S: 0.1}", "S: 0.1, C: {role: counter}}") + "equations: {C: S*exp(-t/9)}"
    explorer.open(case(model)).has_the_ends()


def test_rounding_seeds_no_epidemic(explorer):
    model = SIS.replace("P: 1 - S, S: 0.1", "P: 1, S: 1 - a - b").replace("5}", "5, a: 0, b: 0.3}")
    explorer.open(case(model)).type(a=0.7).has_the_ends()
    assert explorer.shown["end-S"] == "0"


def test_a_large_model_with_a_switch(explorer):
    names = [f"x{i}" for i in range(75)]
    flows = f"flows: [{{from: {names}, per_capita: 'k*ifelse(t < 20, 1, 0.5)'}}]"
    model = f"compartments: {dict.fromkeys(names, 1)}\nparameters: {{k: 0.01}}\n{flows}"
    assert explorer.open(case(model)).shown["end-x74"] == f"{np.exp(-0.6):.6g}"


def test_a_negative_compartment_is_pointed_out(explorer):
    explorer.open(case(SIS + "  - {from: S, to: P, rate: 0.03}", "time: {end: 10}"))
    assert "take S below zero" in explorer.told


def test_every_function_is_printed(explorer):
    calls = {"ifelse": "ifelse(x >= k, 1, -x)", "min": "min(x, k, 2)", "max": "max(x, k, 0)"}
    calls |= {"floor": "floor(0.3/(k - 0.2))", "abs": "abs(x - k)", "power": "-(-x)^2 - -k^x"}
    formulas = {f"f_{key}": calls.get(key, f"{key}(k*x)") for key in (*FUNCTIONS, "power")}
    model = f"compartments: {{x: 1}}\nparameters: {{k: 0.3}}\ndefinitions: {formulas}\n"
    explorer.open(case(model + "equations: {x: -x/50}")).has_the_ends()


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("{x: k*x^2, y: 0, z: 0}", "without bound"),
        ("{x: k*log(2 - t), y: 0, z: 0}", "At the time 2,"),
        ("{x: 'ifelse(x < 2, k, -k)', y: 0, z: 0}", "switch"),
        ("{x: 10*k*(y - x), y: k*(x*(28 - z) - y), z: k*(x*y - 8*z/3)}", "too sensitive"),
        ("{x: 'k*x*ifelse(t < 50, -20, 20*(1 - x))', y: 0, z: 0}", "grows back"),
    ],
    ids=["explosion", "domain", "chatter", "chaos", "return from underflow"],
)
@pytest.mark.slow
def test_a_failure_leaves_no_number(explorer, equations, words):
    model = f"compartments: {{x: 1, y: 0, z: 0}}\nparameters: {{k: 0}}\nequations: {equations}"
    explorer.open(case(model.replace("2 - t", "1 + k - k*t"))).has_the_ends()
    assert set(explorer.type(k=1).shown.values()) == {"–"} and words in explorer.told
    assert explorer.page.get_attribute(".yours", "d") == ""
    explorer.reset().has_the_ends()


@pytest.mark.parametrize(("typed", "words"), [("", "Type a number"), (-1, "cannot be negative")])
def test_bad_values(explorer, typed, words):
    assert set(explorer.open(case(SIS)).type(beta=typed).shown.values()) == {"–"}
    assert words in explorer.told and explorer.page.input_value("textarea") == ""


LOGISTIC = """
compartments: {P: 0.5, S: 0.1}
infected: [S]
parameters: {r: 1, d: 0.5, beta: 2, gamma: 0.5}
equations: {P: r*P*(1 - P) - d*P - beta*P*S, S: beta*P*S - gamma*S}
"""
RIVAL = SIS.replace("S: 0.1}", "S: 0.1, A: 0.1}").replace("0.05}", "0.05, a: 0.03}") + (
    "  - {from: P, to: A, rate: a*P*A}\n  - {from: A, per_capita: mu}"
)
GROUPS = """
compartments: {L: 0.9*(1 - f), H: 0.9*f, S: 0.1, Q: 0}
infected: [S]
parameters: {f: 0, beta: 0.2}
equations: {L: -beta*L*S, H: -4*beta*H*S, S: beta*L*S + 4*beta*H*S - S/4, Q: S/4}
"""
OPEN = SIS.replace("beta*P*S", "(beta*S + a)*P").replace("mu: 0.05", "mu: 0.05, a: 0")


@pytest.mark.parametrize(
    ("model", "scenario", "values", "is_known"),
    [
        (SIS, "", {"beta": 0}, True),
        (SIS, "", {"gamma": 0}, True),
        (SIS, "initial: {P: 5}", {"mu": 0}, False),
        (SIS, "parameters: {mu: 0}, initial: {P: 5}", {"mu": 0.1}, False),
        (SIS, "parameters: {mu: 0}", {"gamma": 0}, False),
        (OPEN, "", {"a": 0.1}, False),
        (OPEN, "", {"beta": 1}, True),
        (RIVAL, "", {"a": 0.1}, False),
        (RIVAL, "", {"beta": 1}, True),
        (GROUPS, "", {"f": 0.5}, False),
        (GROUPS, "parameters: {f: 0.1}", {"f": 0.5}, True),
        (LOGISTIC, "", {"d": 0.2}, True),
        (LOGISTIC, "", {"d": 2}, False),
        (LOGISTIC, "parameters: {d: 2}", {"d": 0.5}, False),
        (SIS.replace("rate: mu}", "rate: mu*exp(-P)}"), "", {"beta": 1}, False),
    ],
)
@pytest.mark.slow
def test_r0_follows_only_where_its_formulas_hold(explorer, model, scenario, values, is_known):
    assert explorer.open(case(model, scenario)).has_r0()
    assert explorer.type(**values).has_r0() == is_known


def test_the_yaml_and_the_csv_reproduce_the_view(explorer, tmp_path):
    label = '</script><b>"a": 煙'
    files = {
        "config/models/m.yaml": SIS.replace("gamma", "constructor").replace(
            "beta: 0.4", f"beta: {{value: 1/3, description: {json.dumps(label)}}}"
        ),
        "config/data/mu.csv": "year,mu\n0,0.05\n10,0.2\n",
        "config/scenarios/s.yaml": "s: {model: m, time: {end: 20, points: 61}, "
        "changes: [{at: 1/3, every: 1/3, set: {S: 0.99*S}}], parameters: {mu: "
        "{table: config/data/mu.csv, column: mu}}, "
        f"starts: {{{json.dumps(label)}: {{S: beta}}}}}}",
    }
    page = explorer.open(Analysed(load_study(write_files(tmp_path, files)), "s")).page
    assert label in page.inner_text(".controls") and not page.locator("b").count()
    for start, values in enumerate([{"constructor": 1e-7}, {"mu": 0.3}]):
        page.select_option("select", index=start)
        explorer.type(**values)
        write_files(tmp_path, {"config/scenarios/new.yaml": page.input_value("textarea")})
        again = Analysed(load_study(tmp_path), "s_explored")
        with page.expect_download() as download:
            page.click("#download")
        table = np.genfromtxt(download.value.path(), delimiter=",", names=True)
        for key in ("time", "P", "S"):
            assert table[key] == pytest.approx(again.path(key), rel=1e-6)
        assert float(explorer.shown["end-S"]) == pytest.approx(again.path("S")[-1], rel=1e-5)


def test_groups_have_a_slider_for_each_cell_and_yaml_that_reproduces_them(explorer, tmp_path):
    found = grouped(tmp_path, "starts: {few: {'S[old]': 10, Q: S/100}}")
    page = explorer.open(found).page
    young, old = 100 * np.exp(-1.6), 50 * np.exp(-0.9)
    ends = [float(explorer.shown[f"end-{key}"]) for key in ("S[young]", "S[old]", "S")]
    assert ends == pytest.approx([young, old, young + old], rel=1e-5)
    for start, values in enumerate([{"quit[old]": 0.02}, {"quit[young]": 0.3}]):
        page.select_option("select", index=start)
        explorer.type(**values)
        write_files(tmp_path, {"config/scenarios/new.yaml": page.input_value("textarea")})
        again = Analysed(load_study(tmp_path), "s_explored")
        for key in "SQ":
            assert float(explorer.shown[f"end-{key}"]) == pytest.approx(again.path(key)[-1], 1e-5)
    assert float(explorer.shown["end-S[old]"]) == pytest.approx(10 * np.exp(-0.36), 1e-5)


def test_r0_follows_the_slider_of_one_group(explorer):
    model = SIS.replace("gamma: 0.2", "gamma: {by: sex, values: [0.2, 0.45]}")
    explorer.open(case(model.replace("*P*S", "*P*sum(S)") + "strata: {sex: [f, m]}"))
    assert float(explorer.shown["r0"]) == pytest.approx(0.4 / 0.25 + 0.4 / 0.5)
    explorer.type(**{"gamma[m]": 0.05})
    assert float(explorer.shown["r0"]) == pytest.approx(0.4 / 0.25 + 0.4 / 0.1)


def test_the_keyboard_moves_a_slider_and_resets_it(explorer):
    page = explorer.open(case(SIS)).page
    before, curve = explorer.shown, page.get_attribute(".own", "d")
    page.focus("#download")
    for key in ("Tab", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    assert page.input_value("input[name=beta]") == "0.44" and explorer.shown["r0"] == "1.76"
    assert page.get_attribute(".yours", "d") != page.get_attribute(".own", "d")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowUp")
    assert page.input_value("input[name=beta]") == "0.46"
    for key in (*["Shift+Tab"] * 3, "Enter"):
        page.keyboard.press(key)
    assert explorer.shown == before and page.get_attribute(".yours", "d") == curve

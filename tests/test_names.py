"""No result hangs on what things are called, even if the code has a use of its own for the word."""

import re
from functools import cache
from string import Template

import pytest

from smokedyn.analyses.control import show as control_show
from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.derivation.sections import Derivation
from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.expressions.latex import Notation
from smokedyn.expressions.tree import internal
from smokedyn.io.results import Results, Table, read, to_bytes, write
from smokedyn.report.view import View
from tests.analyses.test_stochastic import Runs
from tests.analyses.test_uncertainty import analysed
from tests.io.test_sbml import by_roadrunner, exported
from tests.support import as_stored, case, write_files

SLOTS = ("P", "S", "C", "b", "g", "k", "N", "D", "u")
MODEL = """
compartments: {$P: 0.9, $S: 0.1, $C: {initial: 0, role: counter}}
infected: [$S]
parameters: {$b: 0.5, $g: 0.2, $k: 1.5}
definitions: {$N: $P + $S, $D: $b*$P*$S/$N/(1 + $k*$S)}
flows: [{from: $P, to: $S, rate: '%s'}, {from: $S, to: $P, per_capita: $g}, {to: $C, rate: $D}]
"""
TIME = "time: {end: 6, points: 4}, "
CHANGE = TIME + "changes: [{at: 2, parameters: {$b: $b/2}}]"
CONTROL = (
    "control: {controls: {$u: [0, 1]}, parameters: {$g: $g + $u}, cost: $S + $u^2, "
    "constraints: [$u + $S <= 0.2], budget: {spend: $u, total: 0.3}}"
)
AWKWARD = [
    "lag0 lag1 lag integral jumps whole0 spend harm begin",
    "total total1 k0 k1 x0 g0_0 s00000 root c1",
    "y0 y1 u_y0 a l nu eta_1 lambda_y0 z_y1",
    "inf nan e pi E I kind R0 avogadro",
    "sum mix floor hazard ifelse by output function prod",
    "β beta μ mu lambda self length constructor space",
]


def renamed(names, model=MODEL % "$D", scenario=TIME):
    words = dict(zip(SLOTS, names.split(), strict=True))
    return case(*(Template(text).substitute(words) for text in (model, scenario)))


def numbers(result):
    if isinstance(result, dict):
        return numbers(list(result.values()))
    if isinstance(result, list | tuple):
        return [x for item in result for x in numbers(item)]
    return [] if isinstance(result, str | None) else [result]


def impact(names, model):
    arms = (renamed(names, model, scenario) for scenario in (CHANGE, TIME))
    given = (c.case for c in arms)
    return impact_tables(*given, {})[0].rows


def plain(names):
    found = renamed(names)
    formulas = found.formulas.r0.size, len(found.formulas.endemic)
    verdicts = [verdict == "proved" for verdict in found.verdicts]
    results = found.runs, found.threshold, found.rest, found.elasticities(), formulas, verdicts
    return *results, impact(names, MODEL % "$D")


def delayed(names):
    model = MODEL % "lag($D, $k) + lag($S, 1)/100"
    return impact(names, model), renamed(names, model).rest


def fractional(names):
    return impact(names, MODEL % "$D" + "order: 0.8")


def stratified(names):
    model = MODEL.replace("$P + $S", "sum($P + $S)").replace("rate: $D", "rate: sum($D)") % "$D"
    found = renamed(names, model + "strata: {$u: [f, m]}")
    table = strata_tables(found.case)[0]
    return table.rows, found.threshold["r0"]


def random(names):
    found = renamed(names, MODEL % "$D*(1 + sin(t))", CHANGE + ", stochastic: {size: 50}")
    return Runs(found).bands.rows


def uncertain(names):
    asked = "{ranges: {$b: [0.4, 1]}, outputs: [r0, $D, peak($D), integral($S)], samples: 16}"
    return analysed(renamed(names, scenario=f"{TIME}uncertainty: {asked}"))[2].rows


def solved(found):
    return control_report(found.case, found.scenario.options["control"])


def controlled(names):
    report, table, _ = solved(renamed(names, scenario=TIME + CONTROL))
    assert len({*table.columns}) == len(table.columns)
    return report.cost, report.cost_without


def in_sbml(names):
    text = exported(renamed(names))
    return by_roadrunner(text, 6, 4, re.findall(r'<species id="(\w+)"', text)).tolist()


@cache
def usual(analysis):
    return numbers(as_stored(analysis(" ".join(SLOTS))))


@pytest.mark.parametrize("names", AWKWARD)
@pytest.mark.parametrize(
    "analysis",
    [plain, delayed, in_sbml]
    + [
        pytest.param(analysis, marks=pytest.mark.slow)
        for analysis in (fractional, stratified, random, uncertain, controlled)
    ],
)
def test_results_do_not_hang_on_names(analysis, names):
    assert numbers(as_stored(analysis(names))) == pytest.approx(
        usual(analysis), rel=1e-7, abs=1e-12
    )


def test_a_definition_may_be_called_as_a_lag_is():
    model = "compartments: {S: 1}\ndefinitions: {lag0: 5*S}\nequations: {S: '-0.1*lag(S, 2)'}"
    found = case(model, "time: {end: 4}")
    arm = found.case
    row = impact_tables(arm, arm, {})[0].records()[1]
    assert row["baseline_integral"] == pytest.approx(241 / 15)


def test_internal_names_of_two_kinds_differ():
    assert internal("lag", 10) != internal("lag1", 0) != internal("", "lag10")


def test_a_map_is_read_as_numbers_whatever_its_parameters_are_called(tmp_path):
    write(tmp_path / "map.csv", Table(["option", "outcome", "regime"], [[0.5, 2.0, "free"]]))
    assert read(tmp_path / "map.csv").rows == [[0.5, 2.0, "free"]]


def test_our_symbols_do_not_read_as_those_of_the_user():
    own = Notation({"a": r"\tilde{c}_0"}).with_own({"_0": "c_{0}", "_1": "c_{1}"}, ["a", "c0"])
    assert [own.symbol(key) for key in ("_0", "_1")] == [r"\tilde{\tilde{c}}_{0}", "c_{1}"]


@pytest.mark.slow
def test_multipliers_are_printed_apart_from_parameters(tmp_path):
    found = renamed("P S C nu eta1 lambda_S N D u", scenario=TIME + CONTROL)
    write_files(tmp_path, {"control.json": to_bytes(solved(found)[0])})
    about = found.scenario, found.model, found.loaded.labels, found.values
    text = str(list(control_show.blocks(View("s", *about, Results(tmp_path), True))))
    assert all(f"tilde{{\\\\{word}}}" in text for word in ("nu", "eta", "lambda"))


def test_coefficients_are_printed_apart_from_parameters():
    found = renamed("P S C c1 g k N D u", MODEL % "$b*$P*$S*(1 + $k*$S)")
    written = Derivation(found.system, found.formulas, found.loaded.labels, found.values)
    assert r"\\tilde{c}_{1}" in str(written.sections())

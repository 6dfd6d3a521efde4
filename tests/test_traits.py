"""Every analysis on every trait and each pair: it declines in the one way, or it is right.

Right means the same as for the plain model that the variant is equivalent to.
"""

import itertools
import tempfile
from dataclasses import replace
from functools import cache, reduce
from operator import or_
from pathlib import Path

import numpy as np
import pytest

from smokedyn import limits
from smokedyn.analyses import NAMES
from smokedyn.analyses.accuracy.compute import accuracy
from smokedyn.analyses.bifurcation.compute import bifurcation_report
from smokedyn.analyses.claims.compute import claims_table
from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.derivation.export import as_sbml, why_no_sbml
from smokedyn.analyses.economics.compute import economics_table
from smokedyn.analyses.equilibria.compute import equilibria_report
from smokedyn.analyses.explorer.compute import program
from smokedyn.analyses.fit.compute import fit_report, gathered
from smokedyn.analyses.fit.observations import read_observations
from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.analyses.regime_map.compute import regime_map_report
from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.analyses.stability.compute import stability_report
from smokedyn.analyses.stochastic.compute import stochastic
from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.analyses.threshold.compute import threshold_report
from smokedyn.analyses.trajectories.compute import sweep, trajectories
from smokedyn.analyses.uncertainty.compute import global_sensitivity
from smokedyn.analyses.uncertainty.evaluation import evaluate_part
from smokedyn.errors import SmokedynError, Undecided
from smokedyn.inference.objective import Objective
from smokedyn.model.scenario import Draws
from smokedyn.model.traits import STEADY_STATE, Trait, obstacle
from smokedyn.pipeline.plan import Plan
from smokedyn.pipeline.study import SPECS, load_study
from smokedyn.steady.formulas import NO_FORMULAS
from tests import variants
from tests.io.test_sbml import by_roadrunner
from tests.support import ROOT, Analysed, codes, reference_solution, write_files
from tests.variants import END, NEUTRAL, Variant

CLAIMS = "claims: {r0: {scenario: s, r0: 4.1667}, count: {scenario: s, endemic_equilibria: 2}}"
CONTROL = {"controls": {"v": [0, 1]}, "parameters": {"u": "v"}, "cost": "smokers + 2000*v^2"}
FIT = {"data": "data.csv", "time": "time", "observe": {"smokers": "y"}, "free": {"beta": [0, 2e-3]}}
SPREAD = {"ranges": {"beta": [0.0004, 0.0006]}, "samples": 16}
DATA = {2: 180, 4: 290, 6: 390, 8: 450}


class Study:
    """A variant's files. An analysis that cannot end as undecided is asked for by itself."""

    def __init__(self, variant, folder):
        self.variant, self.folder = variant, folder
        self.found = self.asking()
        self.case = replace(self.found.case, derived=self.found.case.system, engine="runge-kutta")

    def asking(self, **keys):
        rows = "".join(f"{self.variant.start + time},{y}\n" for time, y in DATA.items())
        more = {"config/claims/c.yaml": CLAIMS, "data.csv": f"time,y\n{rows}"}
        return Analysed(load_study(write_files(self.folder, self.variant.files(keys) | more)), "s")

    def option(self, **keys):
        return self.asking(**keys).scenario.options[next(iter(keys))]

    @property
    def policy(self):
        return Analysed(self.found.study, "policy").case

    @property
    def equilibria(self):
        return equilibria_report(self.case, NO_FORMULAS)


def column(table, name, **where):
    return [row[name] for row in table.records() if where.items() <= row.items()]


# Each gives numbers or verdicts to compare, or else the text in which it says why there are none.
def of_trajectories(study):
    swept = sweep(study.case, Draws({"gamma": [0.1, 0.2]}))
    return column(trajectories(study.case), "smokers") + column(swept, "smokers")


def of_strata(study):
    if not study.case.model.strata:
        return column(trajectories(study.case), "smokers")
    values = [row[-1] for row in strata_tables(study.case)[0].rows if row[-2] == "S"]
    return np.reshape(values, (6, -1)).sum(axis=1).tolist()


def of_accuracy(study):
    has_delay = Trait.DELAY in study.case.traits
    return [not has_delay or accuracy(study.case).error < 1e-6]


def of_threshold(study):
    report = threshold_report(study.case)[0]
    return report.reason or [report.r0, *report.critical["beta"]]


def of_equilibria(study):
    found = study.equilibria
    pairs = [(point.state["smokers"], point.stability) for point in found.equilibria]
    return [*itertools.chain(*pairs)] or found.reason


def of_sensitivity(study):
    rows = sensitivity_table(study.case, study.equilibria).records()
    rows = [r for r in rows if r["parameter"] == "beta" and r["output"] in ("r0", "smokers")]
    return rows[0]["note"] or [row["elasticity"] for row in rows]


def of_stability(study):
    report = stability_report(study.case, study.equilibria)[0]
    verdict = report.endemic_globally_stable
    if verdict.verdict == "undecided":
        return verdict.evidence
    return [found.verdict for found in vars(report).values()]


def of_bifurcation(study):
    span = study.option(bifurcation={"beta": [0.00005, 0.0003]})["beta"]
    report = bifurcation_report(study.case, NO_FORMULAS, "beta", span)[0]
    return report.reason or [x for p in report.points for x in (p.value, p.type, p.direction)]


def of_regime_map(study):
    ranges = study.option(regime_map={"beta": [0.00005, 0.0003], "gamma": [0.05, 0.3]})
    report, table = regime_map_report(study.case, ranges, 3)
    return str(report.notes[0]) if "undecided" in report.shares else column(table, "regime")


def of_claims(study):
    table = claims_table(study.found.study.claims["c"].claims, {"s": study.case})
    verdicts = column(table, "verdict")
    return column(table, "explanation")[0] if "undecided" in verdicts else verdicts


def of_impact(study):
    totals = impact_tables(study.policy, study.case, {})[0]
    return [column(totals, key, output="smokers")[0] for key in ("averted", "difference_end")]


def of_economics(study):
    asked = study.asking(economics={"spend": "1 - 1000*beta", "harm": "smokers", "discount": 0.03})
    valuation = Plan(asked.study, ROOT).step("economics", ["s"]).config["valuation"]
    table = economics_table({"s": study.case, "policy": study.policy}, None, valuation)
    return column(table, "icer", option="policy")


def _spread_of(study, *outputs):
    asked = study.option(uncertainty=SPREAD | {"outputs": [*outputs]})
    parts = [evaluate_part(study.case, asked, 1)]
    return column(global_sensitivity(parts, study.case.values, asked, 1)[2], "q75")


def of_uncertainty(study):
    return _spread_of(study, "smokers")


def of_peaks(study):
    return _spread_of(study, "peak(smokers)", "integral(smokers)")


def of_fit(study):
    fit = study.option(fit=FIT)
    observed = read_observations(fit, study.case.schedule, study.folder)
    estimate = fit_report(study.case, fit, observed, 1)[0].estimates["beta"]
    return [estimate.value, *estimate.interval]


def of_deviance(study):
    fit = study.option(fit=FIT)
    observed = read_observations(fit, study.case.schedule, study.folder)
    data = gathered(fit, observed, study.case.schedule)
    objective = Objective(study.case, fit.free, ["smokers"], data)
    return objective.squares(objective.cube.position(np.array([[2e-4, 8e-4]]))).tolist()


def of_control(study):
    report = control_report(study.case, study.option(control=CONTROL))[0]
    return [report.cost, report.cost_without, report.converged]


def of_stochastic(study):
    size = {} if study.case.model.noise else {"size": 40 / study.variant.size}
    asked = study.option(stochastic={"runs": 40} | size)
    bands = stochastic(study.case, asked, threshold_report(study.case)[0], 1)[1]
    return column(bands, "mean", output="smokers")


def of_explorer(study):
    has_page = "explorer/s" in Plan(study.found.study, ROOT).steps
    try:
        data = program(study.case).data
    except Undecided as reason:
        assert not has_page
        return str(reason)
    assert has_page
    return [data["end"] - data["start"], "smokers" in data["outputs"]]


def of_sbml(study):
    if why_not := why_no_sbml(study.case, labels := study.found.loaded.labels):
        return why_not
    return by_roadrunner(as_sbml(study.case, labels), END, 6, ["smokers"])[0].tolist()


# Each with the analysis whose scope it is held to, and how closely it must agree.
ANALYSES = {
    of_trajectories: ("trajectories", 1e-8),
    of_strata: ("strata", 1e-8),
    of_accuracy: ("accuracy", 0),
    of_threshold: ("threshold", 1e-8),
    of_equilibria: ("equilibria", 1e-8),
    of_sensitivity: ("sensitivity", 1e-7),
    of_stability: ("stability", 0),
    of_bifurcation: ("bifurcation", 1e-7),
    of_regime_map: ("regime_map", 0),
    of_claims: ("claims", 0),
    of_impact: ("impact", 1e-8),
    of_economics: ("economics", 1e-8),
    of_uncertainty: ("uncertainty", 1e-7),
    of_peaks: ("uncertainty", 1e-7),
    of_fit: ("fit", 1e-4),
    of_deviance: ("fit", 1e-6),
    of_control: ("control", 1e-6),
    of_stochastic: ("stochastic", 0.02),  # over four standard errors of a difference of means
    of_explorer: ("explorer", 0),
    of_sbml: ("derivation", 1e-7),
}
OF_EQUILIBRIA = (of_threshold, of_equilibria, of_sensitivity)
OVER_TIME = (of_trajectories, of_impact, of_economics, of_uncertainty, of_peaks, of_fit)
OVER_TIME += (of_control, of_stochastic)


def scopes_of(analysis):
    """The global verdicts of a proof rest on the equilibria too."""
    if analysis in (*OF_EQUILIBRIA, of_uncertainty):
        return [STEADY_STATE] if analysis in OF_EQUILIBRIA else []
    own = SPECS[ANALYSES[analysis][0]].scopes
    return [*own, STEADY_STATE] if analysis is of_stability else own


def assert_same(analysis, found, expected):
    tolerance = ANALYSES[analysis][1]
    assert not isinstance(found, str), (analysis.__name__, found)
    near = [pytest.approx(x, tolerance, 1e-12) if isinstance(x, float) else x for x in expected]
    assert found == near, analysis.__name__


@cache
def plain(analysis):
    with tempfile.TemporaryDirectory() as folder:
        return analysis(Study(Variant(), Path(folder)))


def check(analysis, study):
    case = study.case
    found = (obstacle(s, case.model, case.values, case.schedule) for s in scopes_of(analysis))
    if not (reason := next(filter(None, found), None)):
        assert_same(analysis, analysis(study), plain(analysis))
        return
    try:
        answer = analysis(study)
    except SmokedynError as error:
        assert codes(error.fields["notes"]) == ["unsupported"], analysis.__name__
        answer = str(error)
    assert isinstance(answer, str) and str(reason) in answer, (analysis.__name__, answer)


def names(features):
    return "-".join(feature.__name__ for feature in features)


def check_all(features, folder, monkeypatch):
    # A whole search is slow, and sees the model only through the deviance.
    analyses = [analysis for analysis in ANALYSES if analysis is not of_fit or len(features) == 1]
    for analysis in analyses:
        plain(analysis)
    variant = Variant()
    for feature in features:
        feature(variant)
    if variant.is_large:
        monkeypatch.setattr(limits, "ALGEBRA", 0)
    try:
        study = Study(variant, folder)
    except SmokedynError as error:
        assert features[1:] and codes(error.fields["notes"]) == ["unsupported"]
        return
    for analysis in analyses:
        check(analysis, study)


def test_every_analysis_and_every_trait_is_tried():
    assert {name for name, _ in ANALYSES.values()} == {*NAMES} - {"overview"}
    assert reduce(or_, NEUTRAL.values()) == ~Trait(0)


def test_the_plain_model_has_its_closed_forms():
    r0 = 0.0005 * 1000 / 0.12
    assert plain(of_threshold) == pytest.approx([r0, 0.0005 / r0])
    endemic = 20 / 0.12 * (1 - 1 / r0)
    assert plain(of_equilibria) == pytest.approx([0, "unstable", endemic, "stable"])

    def rates(_, x):
        return [20 - (0.0005 * x[1] + 0.02) * x[0], (0.0005 * x[0] - 0.12) * x[1]]

    smokers = reference_solution(rates, [900, 100], np.linspace(0, END, 6))[1]
    assert plain(of_trajectories)[:6] == pytest.approx(smokers)
    assert plain(of_stochastic) == pytest.approx(smokers, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("features", [*zip(NEUTRAL)], ids=names)
def test_each_trait(features, tmp_path, monkeypatch):
    check_all(features, tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("features", [*itertools.combinations(NEUTRAL, 2)], ids=names)
def test_each_pair_of_traits(features, tmp_path, monkeypatch):
    check_all(features, tmp_path, monkeypatch)


def stepped(is_table=False, start=0, size=1, has_strata=False):
    """Quitting triples at the time 3, and is back to one and a half times at 7."""
    variant, steps = Variant(start, size), {0: 0.1, 3: 0.3, 7: 0.15}
    if has_strata:
        variants.few_cells(variant)
    if is_table:
        sexes = ["male,", "female,"] if has_strata else [""]
        rows = "".join(f"{sex}{start + at},{x}\n" for at, x in steps.items() for sex in sexes)
        variant.tables["steps.csv"] = f"{'sex,' if has_strata else ''}time,k\n{rows}"
        variant.parameters["k"] = {"table": "steps.csv", "column": "k"}
    else:
        variant.parameters["k"] = 0.1
        variant.changes = [{"at": start + at, "parameters": {"k": x}} for at, x in steps.items()]
    variant.quitting = "10*gamma*k"
    return variant


@cache
def by_changes(analysis):
    with tempfile.TemporaryDirectory() as folder:
        return analysis(Study(stepped(), Path(folder)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "retold",
    [
        {"is_table": True, "has_strata": True, "start": 1990, "size": 1000},
        {"is_table": True},
        {"start": 1990},
        {"size": 1000},
        {"has_strata": True},
    ],
    ids="-".join,
)
def test_a_table_equals_its_changes_at_any_start_and_scale(retold, tmp_path):
    study = Study(stepped(**retold), tmp_path)
    for analysis in OVER_TIME:
        assert by_changes(analysis) != pytest.approx(plain(analysis), rel=0.03)
        assert_same(analysis, analysis(study), by_changes(analysis))


HEADINGS = {
    Trait.STRATA: "Over 30 cells",
    Trait.AGEING: "Ageing",
    Trait.LARGE: "Too large for algebra",
    Trait.TIME_DEPENDENT: "`t` in a rate",
    Trait.TABLE_OVER_TIME: "A table over time",
    Trait.EVENTS: "`set`",
    Trait.DELAY: "Delay",
    Trait.FRACTIONAL: "Fractional order",
    Trait.NOISE: "Noise",
}


def test_the_manuals_table_is_that_of_the_declarations():
    assert {*HEADINGS} == {*Trait}
    lines = [["Analysis", *HEADINGS.values()], ["---"] * (1 + len(HEADINGS))]
    for scope in dict.fromkeys(scope for spec in SPECS.values() for scope in spec.scopes):
        cells = ["no" if trait in scope.unsupported else "yes" for trait in HEADINGS]
        lines.append([scope.title, *cells])
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    assert table in (ROOT / "docs/support.md").read_text(), f"It should read:\n{table}"

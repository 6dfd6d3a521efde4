"""SBML out and in, against libRoadRunner and the SBML test suite."""

import csv
from dataclasses import replace
from fractions import Fraction

import libsbml
import numpy as np
import pytest
import roadrunner

from benchmarks.builds import LONG_FORMULAS
from smokedyn.analyses.derivation.export import as_sbml
from smokedyn.analyses.derivation.show import model_documents
from smokedyn.errors import SmokedynError
from smokedyn.io.config.settings import Solver
from smokedyn.io.sbml.writer import write_sbml
from smokedyn.pipeline.imported_study import import_sbml
from smokedyn.pipeline.study import load_study
from smokedyn.solve.trajectory import simulate
from tests import textbook
from tests.analyses.test_stochastic import grouped
from tests.support import Analysed, case, close, outside, paper, raises, write_files

AWKWARD = """
title: <b>50% & $x_1$</b> &amp;
compartments: {pi: 1 - β, β: 0.1, D: {initial: 0, role: counter}}
parameters: {lambda: 0.3, beta: 1/70, e: 2}
definitions: {avogadro: "min(pi, 0.5, e) + max(β, 0.2)*abs(cos(t))"}
flows: [{from: pi, to: β, rate: lambda*avogadro*pi^e},
  {from: β, to: D, per_capita: beta*sqrt(e)*exp(-t/9)}]
"""


def exported(found):
    return write_sbml(found.model, found.values, found.loaded.labels)


def by_roadrunner(text, end, points, names):
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-16
    runner.integrator.maximum_num_steps = 10**6
    return np.array(runner.simulate(0, end, points, names)).T


def ours(found, end, points, start=0):
    schedule = replace(found.schedule, start=Fraction(start), end=Fraction(end), points=points)
    return dict(
        zip(
            found.model.outputs,
            simulate(found.model, found.values, schedule, Solver())[1],
            strict=True,
        )
    )


def imported(tmp_path, source):
    if isinstance(source, str):
        (tmp_path / "in.xml").write_text(source, encoding="utf-8")
    import_sbml(tmp_path / "in.xml" if isinstance(source, str) else source, tmp_path, "m")
    return Analysed(load_study(tmp_path), "m")


@pytest.mark.parametrize(
    "name", ["education", "occasional", "secondhand", "media", "hospital", "awkward"]
)
def test_export_is_valid_agrees_with_roadrunner_and_comes_back(tmp_path, name):
    found = case(AWKWARD) if name == "awkward" else paper(f"{name}_endemic")
    text, paths = exported(found), np.array(list(ours(found, 50, 11).values()))
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert (document.getLevel(), document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)) == (3, 0)
    assert document.getModel().getName() == found.loaded.labels.title
    ids = [key.replace("β", "beta_") for key in found.model.outputs]
    np.testing.assert_allclose(by_roadrunner(text, 50, 11, ids), paths, rtol=1e-6)
    back = ours(imported(tmp_path, text), 50, 11)
    np.testing.assert_allclose([back[key] for key in ids], paths, rtol=1e-7)


def edited(change):
    document = libsbml.readSBMLFromString(exported(case(textbook.SIR)))
    change(document.getModel())
    return libsbml.writeSBMLToString(document)


def add_event(sbml, trigger, variable, formula, delay=None):
    if sbml.getParameter(variable):
        sbml.getParameter(variable).setConstant(False)
    event = sbml.createEvent()
    event.setUseValuesFromTriggerTime(True)
    condition = event.createTrigger()
    condition.setMath(libsbml.parseL3Formula(trigger))
    condition.setInitialValue(True)
    condition.setPersistent(True)
    assignment = event.createEventAssignment()
    assignment.setVariable(variable)
    assignment.setMath(libsbml.parseL3Formula(formula))
    if delay:
        event.createDelay().setMath(libsbml.parseL3Formula(delay))


def set_rate(formula):
    return lambda sbml: sbml.getReaction(0).getKineticLaw().setMath(libsbml.parseL3Formula(formula))


def events(sbml):
    add_event(sbml, "time >= 5.5", "beta", "beta/2")
    add_event(sbml, "time > 11 && time < 12", "beta", "3*beta")
    add_event(sbml, "time > 1", "gamma", "0.4", delay="20")


def growing_space(sbml):
    sbml.getCompartment(0).setConstant(False)
    rule = sbml.createRateRule()
    rule.setVariable("_space")
    rule.setMath(libsbml.parseL3Formula("0.05"))
    for species in sbml.getListOfSpecies():
        species.setHasOnlySubstanceUnits(False)


def clock_beside_a_parameter_called_t(sbml):
    parameter = sbml.createParameter()
    parameter.setId("t"), parameter.setValue(7), parameter.setConstant(True)
    set_rate("piecewise(mu, time < t || time > 3*t, 2*mu)")(sbml)


@pytest.mark.parametrize(
    "change",
    [
        events,
        growing_space,
        clock_beside_a_parameter_called_t,
        set_rate("mu*log(3, 9)*root(3, 8)*sinh(1)"),
    ],
)
def test_import_agrees_with_roadrunner(tmp_path, change):
    text = edited(change)
    paths = ours(imported(tmp_path, text), 30, 7)
    np.testing.assert_allclose(
        [paths[key] for key in "SIR"], by_roadrunner(text, 30, 7, ["[S]", "[I]", "[R]"]), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda sbml: add_event(sbml, "I > 0.1", "beta", "0"), "sbml-state-trigger"),
        (
            lambda sbml: sbml.createAlgebraicRule().setMath(libsbml.parseL3Formula("S")),
            "sbml-algebraic-rule",
        ),
        (lambda sbml: sbml.getReaction(0).setFast(True), "sbml-fast-reaction"),
        (set_rate("delay(S, 1)"), "sbml-delay"),
        (set_rate("ceil(S)"), "sbml-ceiling"),
        (set_rate("missing"), "sbml-no-value"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, change, code):
    with raises(code):
        imported(tmp_path, edited(change))
    assert not (tmp_path / "config").exists()


def test_events_that_set_or_read_the_state_agree_with_roadrunner(tmp_path):
    def timed(sbml):
        add_event(sbml, "time >= 2.5", "I", "I/2 + time/100")
        add_event(sbml, "time >= 6.5", "beta", "10*I")

    text = edited(timed)
    found = ours(imported(tmp_path, text), 10, 11)
    names = ["S", "I", "beta"]
    np.testing.assert_allclose([found[k] for k in names], by_roadrunner(text, 10, 11, names), 1e-7)


def test_a_table_over_time_and_hazard_are_exported(tmp_path):
    model = "compartments: {x: 1}\nparameters: {p: {table: config/p.csv, column: p}}\n"
    files = {
        "models/m.yaml": model + "equations: {x: -x*hazard(p)}",
        "p.csv": "year,p\n0,0.1\n1,0.5\n2,0.2",
    }
    write_files(tmp_path / "config", files | {"scenarios/s.yaml": "s: {model: m}"})
    text = exported(Analysed(load_study(tmp_path), "s"))
    assert by_roadrunner(text, 4, 3, ["x"])[0] == close([1, 0.45, 0.45 * 0.64], 1e-7)


def test_groups_are_exported_cell_by_cell(tmp_path):
    found = grouped(tmp_path)
    text = as_sbml(found.case, found.loaded.labels)
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    young, old = 100 * np.exp([0, -0.6, -1.6]), 50 * np.exp([0, -0.25, -0.5])
    paths = by_roadrunner(text, 10, 3, ["S_young", "S_old", "S"])
    assert paths == close([young, old, young + old], 1e-7)


def test_a_parameter_that_only_times_an_event_goes_with_a_note(tmp_path):
    def timed(sbml):
        parameter = sbml.createParameter()
        parameter.setId("law"), parameter.setValue(4), parameter.setConstant(True)
        add_event(sbml, "time >= law", "beta", "beta/2", delay="0")
        sbml.getEvent(0).getTrigger().setPersistent(False)
        add_event(sbml, "time >= 1/mu", "gamma", "1")

    found = imported(tmp_path, edited(timed))
    assert [change.at for change in found.schedule.changes] == [4, 20]
    assert found.model.parameters == ("beta", "gamma", "mu") and not found.study.warnings
    text = (tmp_path / "config/models/m.yaml").read_text()
    assert "law = 4 only timed an event" in text and "mu = 0.05 also timed" in text


@pytest.mark.parametrize(
    ("reactants", "products", "flows"),
    [
        ({"S": 1, "I": 1}, {"I": 2}, {("S", "I", 1)}),
        ({"S": 1, "I": 1}, {"I": 1, "R": 1}, {("S", "R", 1)}),
        ({"S": 1}, {"I": 0.75, "R": 0.25}, {("S", "I", 0.75), ("S", "R", 0.25)}),
        ({"S": 3}, {"S": 1, "I": 1}, {("S", "I", 1), ("S", None, 1)}),
    ],
)
def test_a_reaction_is_imported_by_its_net_change(tmp_path, reactants, products, flows):
    def change(sbml):
        reaction = sbml.getReaction(1)
        reaction.removeReactant(0), reaction.removeProduct(0)
        for side, create in (
            (reactants, reaction.createReactant),
            (products, reaction.createProduct),
        ):
            for key, count in side.items():
                reference = create()
                (
                    reference.setSpecies(key),
                    reference.setStoichiometry(count),
                    reference.setConstant(True),
                )

    found = [f for f in imported(tmp_path, edited(change)).model.flows if "beta" in f.rate.names]
    ones = dict.fromkeys(["beta", "S", "I"], Fraction(1))
    assert {(f.source, f.target, f.rate.evaluate(ones)) for f in found} == flows


def test_import_never_overwrites_and_refuses_other_files(tmp_path):
    imported(tmp_path, exported(case(textbook.SIR)))
    with pytest.raises(SmokedynError, match="exists already"):
        imported(tmp_path, exported(case(textbook.DECAY)))
    with raises("sbml-invalid"):
        imported(tmp_path, "year,smokers")


def test_biomodels(tmp_path):
    files = sorted(outside("biomodels").glob("*.xml"))
    for path in files:
        found = imported(tmp_path / path.stem, path)
        document = libsbml.readSBMLFromFile(str(path))
        species = document.getModel().getListOfSpecies()
        names = {
            s.getId(): s.getId() if s.getHasOnlySubstanceUnits() else f"[{s.getId()}]"
            for s in species
        }
        expected, paths = (
            by_roadrunner(str(path), 100, 21, list(names.values())),
            ours(found, 100, 21),
        )
        for key, values in zip(names, expected, strict=True):
            np.testing.assert_allclose(
                paths[key],
                values,
                rtol=1e-6,
                atol=1e-9 * np.abs(values).max(),
                err_msg=f"{path.stem} {key}",
            )
    assert len(files) == 15
    recorded = ours(Analysed(load_study(tmp_path / "BIOMD0000000963"), "m"), 200, 201)
    assert recorded["Epidemic_size"][-1] == recorded["Recovered"][199] > 0


def test_sbml_test_suite(tmp_path):
    matched = 0
    for folder in sorted(outside("sbml-test-suite").glob("0*")):
        lines = next(folder.glob("*settings.txt")).read_text().splitlines()
        settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
        try:
            found = imported(tmp_path / folder.name, sorted(folder.glob("*.xml"))[-1])
        except SmokedynError as error:
            assert error.code.startswith("sbml-") and error.code != "sbml-invalid"
            continue
        paths = ours(
            found,
            Fraction(settings["start"]) + Fraction(settings["duration"]),
            int(settings["steps"]) + 1,
        )
        header, *rows = csv.reader(next(folder.glob("*results.csv")).read_text().splitlines())
        for key, expected in zip(
            map(str.strip, header[1:]), np.array(rows, dtype=float).T[1:], strict=True
        ):
            measure = (
                "amount" if key in settings["amount"].replace(",", " ").split() else "concentration"
            )
            values = paths.get(f"{key}_{measure}", paths.get(key, found.values.parameters.get(key)))
            tolerances = {"rtol": float(settings["relative"]), "atol": float(settings["absolute"])}
            np.testing.assert_allclose(
                np.array(values, dtype=float),
                expected,
                **tolerances,
                err_msg=f"{folder.name} {key}",
            )
        matched += 1
    assert matched >= 48


@pytest.mark.parametrize(
    ("number", "r0"),
    [(960, 1.46223), (964, 0.90932)],
)
def test_biomodels_with_long_formulas(tmp_path, number, r0):
    import_sbml(outside(f"slow/BIOMD0000000{number}.xml"), tmp_path, "m")
    with (tmp_path / "config/models/m.yaml").open("a") as model:
        model.write(f"infected: [{LONG_FORMULAS[number]}]\n")
    found = Analysed(load_study(tmp_path), "m")
    assert found.threshold["r0"] == pytest.approx(r0, abs=5e-6)
    documents = model_documents(found.system, found.formulas, found.loaded.labels, found.values, [])
    assert len(documents["page"].encode()) < 1e6

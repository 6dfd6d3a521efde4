"""What the tests share: studies from text, analyses as users get them, and Snakemake runs."""

import json
import os
import subprocess
import sys
import tempfile
import textwrap
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from smokedyn.analyses.bifurcation.compute import bifurcation_report
from smokedyn.analyses.claims.compute import claims_table
from smokedyn.analyses.derivation.formulas import derive_formulas
from smokedyn.analyses.equilibria.compute import equilibria_report
from smokedyn.analyses.regime_map.compute import regime_map_report
from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.analyses.stability.compute import stability_report
from smokedyn.analyses.threshold.compute import threshold_report
from smokedyn.analyses.trajectories.compute import trajectories
from smokedyn.case import Case
from smokedyn.errors import SmokedynError
from smokedyn.expressions.parser import parse_stored
from smokedyn.io.codec import decode, encode
from smokedyn.io.results import Results, to_bytes
from smokedyn.model.derive import derive
from smokedyn.model.model import Model
from smokedyn.model.symbolic_system import System
from smokedyn.pipeline.study import load_study
from smokedyn.report.view import View
from smokedyn.report.words import sentence
from smokedyn.steady.result import Equilibria

ROOT = Path(__file__).resolve().parents[1]


def write_files(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            content if isinstance(content, bytes) else textwrap.dedent(content).encode()
        )
    return folder


def study_of(files):
    with tempfile.TemporaryDirectory() as folder:
        return load_study(write_files(Path(folder), {f"config/{k}": v for k, v in files.items()}))


def codes(notes):
    return [note.code for note in notes]


@contextmanager
def raises(code):
    """For an error with that code, or a config that has one among its errors."""
    with pytest.raises(SmokedynError) as caught:
        yield caught
    error = caught.value
    assert code in codes(error.fields.get("notes", [error.note])), (error.code, str(error))


@cache
def shipped():
    return load_study(ROOT)


def as_stored(result):
    return json.loads(to_bytes(result))


def value_of(formula, values):
    return float(
        parse_stored(formula).evaluate({k: Fraction(v) for k, v in values.items() if v is not None})
    )


@cache
def _system_of(stored_model):
    return decode(System, as_stored(derive(decode(Model, json.loads(stored_model)))))


@cache
def _formulas_of(stored_model):
    return derive_formulas(_system_of(stored_model))


class Analysed:
    """One scenario's results, passed through JSON as they are in a build."""

    def __init__(self, study, name):
        self.study, self.scenario = study, study.scenarios[name]
        self.loaded = study.models[self.scenario.model]
        self.model, self.values = self.loaded.model, self.scenario.values
        self.schedule = self.scenario.schedule

    @cached_property
    def system(self):
        return _system_of(encode(self.model))

    @cached_property
    def formulas(self):
        return _formulas_of(encode(self.model))

    @property
    def case(self):
        solver = self.study.settings.solver
        return Case(self.model, self.values, self.schedule, self.scenario.starts, solver)

    @property
    def derived(self):
        """The case with its stored system, as the jobs that use algebra get it."""
        return replace(self.case, derived=self.system)

    @cached_property
    def runs(self):
        return trajectories(self.case).records()

    def path(self, key):
        return np.array([row[key] for row in self.runs])

    @cached_property
    def threshold(self):
        return as_stored(threshold_report(self.derived)[0])

    @cached_property
    def rest(self):
        return as_stored(equilibria_report(self.derived, self.formulas))

    @property
    def equilibria(self):
        return decode(Equilibria, self.rest)

    def states(self, *keys):
        return [
            [point["state"][key] for key in keys or self.model.dynamic]
            for point in self.rest["equilibria"]
        ]

    @property
    def stabilities(self):
        return [point["stability"] for point in self.rest["equilibria"]]

    @cached_property
    def _stability(self):
        return as_stored(stability_report(self.derived, self.equilibria))

    @property
    def proofs(self):
        return self._stability[0]

    @property
    def certificates(self):
        return self._stability[1]

    @property
    def verdicts(self):
        return [entry["verdict"] for entry in self.proofs.values()]

    def elasticities(self, output="r0"):
        rows = sensitivity_table(self.derived, self.equilibria).records()
        return {row["parameter"]: row["elasticity"] for row in rows if row["output"] == output}

    def regime_map(self):
        asked = [self.scenario.options[key] for key in ("regime_map", "regime_map_cells")]
        report, table = regime_map_report(self.derived, *asked)
        return as_stored(report), table

    def bifurcation(self, parameter, low=None, high=None):
        span = (
            self.scenario.options["bifurcation"][parameter]
            if low is None
            else (Fraction(str(low)), Fraction(str(high)))
        )
        report, table = bifurcation_report(self.derived, self.formulas, parameter, span)
        return as_stored(report), table.records()


def findings_of(found, show, files):
    """What a page says of a case, given the results that it reads."""
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), {name: to_bytes(result) for name, result in files.items()})
        about = found.scenario, found.model, found.loaded.labels, found.values
        view = View("s", *about, Results(Path(folder)), True)
        return [sentence(text, view.notation).striptags() for text in show.findings(view)]


def case(model, scenario=""):
    """`scenario` is the inside of a YAML flow mapping."""
    return Analysed(
        study_of({"models/m.yaml": model, "scenarios/s.yaml": f"s: {{model: m, {scenario}}}"}), "s"
    )


@cache
def paper(name):
    return Analysed(shipped(), name)


def verdicts_of(*claims, model, abbreviations=""):
    """Each claim is the inside of a YAML flow mapping."""
    entries = "".join(f"  c{i}: {{scenario: s, {claim}}}\n" for i, claim in enumerate(claims))
    text = f"abbreviations: {{{abbreviations}}}\nclaims:\n{entries}"
    study = study_of(
        {"models/m.yaml": model, "scenarios/s.yaml": "s: {model: m}", "claims/c.yaml": text}
    )
    found = Analysed(study, "s")
    return claims_table(study.claims["c"].claims, {"s": found.derived}).records()


def reference_solution(rates, start, times):
    """A second method, which shares no code with the product."""
    return solve_ivp(rates, (times[0], times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-30).y


def close(expected, rel=1e-9):
    return pytest.approx(np.array(expected, dtype=float), rel=rel, abs=1e-300)


def snakemake(folder, *arguments, root=ROOT, ok=True):
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        str(root / "Snakefile"),
        "-d",
        str(folder),
        *arguments,
    ]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(root / "src"), str(root / "site")])
    }
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done.stdout + done.stderr


def outside(name):
    folder = os.environ.get("SMOKEDYN_OUTSIDE")
    if not folder:
        pytest.skip("SMOKEDYN_OUTSIDE does not name the folder of other people's files")
    return Path(folder) / name

"""Config as people type and save it: the same records, or a message that names the cause."""

import json
import re
import subprocess
import sys
import textwrap
from fractions import Fraction

import jsonschema
import pytest
import yaml

from smokedyn.errors import SmokedynError
from smokedyn.expressions.symbols import is_safe_symbol
from smokedyn.pipeline.json_schema import KINDS, json_schema
from tests.support import ROOT, shipped, study_of, write_files
from tests.textbook import SIR

SCENARIO = "s: {model: m}"


def refusal(model=SIR, scenarios=SCENARIO, **more):
    with pytest.raises(SmokedynError) as error:
        study_of({"models/m.yaml": model, "scenarios/s.yaml": scenarios, **more})
    return str(error.value)


def line_of(text, piece):
    return textwrap.dedent(text).partition(piece)[0].count("\n") + 1


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding):
    text = f"title: Données – été\n{SIR}"
    saved = study_of({"models/m.yml": text.replace("\n", "\r\n").encode(encoding)})
    assert saved.models == study_of({"models/m.yaml": text}).models
    assert bool(saved.warnings) is (encoding == "cp1252")


@pytest.mark.parametrize(
    "number", ["6e-1", ".6", "'0.60'", "3/5", "6 x 10^-1", "6\u00d710^\u22121", "\t0.6"]
)
def test_spellings_of_a_number(number):
    assert (
        study_of({"models/m.yaml": SIR.replace("0.6", number)}).models
        == study_of({"models/m.yaml": SIR}).models
    )


def test_words_that_yaml_would_turn_into_booleans():
    model = (
        "compartments: {NO: 1, on: 2, y: 3}\nparameters: {off: 1}\nequations: {NO: -off*NO, "
        "on: NO, y: 0}"
    )
    assert study_of({"models/m.yaml": model}).models["m"].model.compartments == ("NO", "on", "y")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("infected:", "infectd:", "unknown key 'infectd'. Did you mean 'infected'"),
        ("per_capita: gamma", "percapita: gamma", "Did you mean 'per_capita'"),
        ("beta*S*I", "beta*S*J", "unknown name 'J'"),
        ("beta*S*I", "beta S I", "operator is missing"),
        ("beta*S*I", "min(beta, S)*I", "in quotes"),
        ("to: R", "to: r", "Did you mean 'R'"),
        ("beta: 0.6", "beta: 0,6", "decimal comma"),
        ("beta: 0.6", "beta: -0.6", "negative.*signed: true"),
        ("beta: 0.6", "beta: 0.6 per year", "Leave units"),
        ("beta: 0.6", "beta: 1,000.5", "splits the number"),
        ("beta: 0.6", "beta: .nan", "unexpected"),
        ("beta: 0.6", "beta: ", "has no value"),
        ("beta: 0.6", "beta: 0.6, beta: 0.7", "repeated"),
        ("beta: 0.6", "beta: 0.6, S: 1", "declared twice"),
        ("beta: 0.6", "beta: 0.6, time: 1", "reserved"),
        ("beta: 0.6", "beta: 0.6, _x: 1", "Start with a letter"),
        ("beta: 0.6", "beta: !!python/object/apply:os.system [x]", "tag"),
        ("beta: 0.6", "beta: {value: 0.6, latex: '\\input x'}", "not a plain symbol"),
        ("S: 0.99", "S: 0.5 - 60*I", "S is negative"),
        ("S: 0.99, I: 0.01", "S: 1 - I, I: 1 - S", "circular"),
        ("R: 0}", "R: {initial: 0, role: countr}}", "Did you mean 'counter'"),
        ("R: 0}", "R: {initial: 0, role: counter}}", "a rate depends on it"),
        ("R: 0}", "R: 0, X: 1}", "X is in none"),
        ("N: S + I + R", "N: S + M, M: N", "circular"),
        ("  - {to: S, rate: mu}", "\t- {to: S, rate: mu}", "tab"),
        ("{to: S, rate: mu}", "{to: S, per_capita: mu}", "Add `from`"),
        ("infected: [I]", "format: 2", "format 2 is unknown"),
    ],
)
def test_a_fault_in_a_model_gets_its_file_line_and_cause(old, new, cause):
    message = refusal(SIR.replace(old, new))
    assert re.search(f"config/models/m.yaml:{line_of(SIR, old)}: .*{cause}", message), message
    assert message.count("config/") == 1, message


def test_an_infected_list_that_is_not_closed_names_what_is_missing():
    education = (ROOT / "config/models/education.yaml").read_text().replace("[S, QT]", "[S]")
    assert "not closed" in refusal(education) and "Add QT to `infected`" in refusal(education)


def test_all_errors_of_a_file_come_at_once():
    broken = (
        SIR.replace("beta: 0.6", "beta: fast")
        .replace("to: R", "to: Rr")
        .replace("definitions", "defintions")
    )
    assert re.findall(r"m\.yaml:(\d+)", refusal(broken)) == ["4", "5", "9"]
    scenarios = (
        "a: {model: m, paramters: {}, sweeps: {bet: [1]}}\nb: {model: n}\nc: {model: m, time: "
        "{points: 1}}"
    )
    assert re.findall(r"s\.yaml:(\d+)", refusal(scenarios=scenarios)) == ["1", "1", "2", "3"]


def test_neither_a_split_value_nor_an_unknown_model_hides_other_errors():
    broken = SIR.replace("beta: 0.6", "beta: 0,6").replace("to: R", "to: Rr")
    assert re.findall(r"decimal comma|unknown", refusal(broken)) == ["decimal comma", "unknown"]
    message = refusal(scenarios="s: {model: n, time: {start: 5, end: 1}}")
    assert "unknown model" in message and "reversed" in message
    assert refusal(scenarios="s: {model: m, bifurcation: {beta: [0,1, 0,5]}}").count("config/") == 1


def test_a_misplaced_file_gets_a_warning():
    misplaced = ["scenario/a.yml", "scenarios.yaml", "settings.yaml"]
    study = study_of(dict.fromkeys([*misplaced, "config.yml", "data/notes.yaml"], ""))
    assert [w.partition(": not read")[0] for w in study.warnings] == [
        f"config/{name}" for name in misplaced
    ]


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ("s: {model: n}", "unknown model 'n'"),
        ("s: {}", "has no model"),
        ("s: {model: m, parameters: {Beta: 1}}", "Did you mean 'beta'"),
        ("s: {model: m, initial: {S: -1}}", "S is negative"),
        ("s: {model: m, starts: {a: {S: -1}}}", "S is negative"),
        ("s: {model: m, sweeps: {beta: [0,1, 0,2]}}", "decimal comma"),
        ("s: {model: m, sweeps: {beta: [0,05,0,15]}}", "decimal comma"),
        ("s: {model: m, bifurcation: {beta: [0,05]}}", "decimal comma"),
        ("s: {model: m, sweeps: {beta: [-1]}}", "beta is negative"),
        ("s: {model: m, bifurcation: {beta: [2, 1]}}", "reversed"),
        ("s: {model: m, time: {start: 5, end: 1}}", "reversed"),
        ("s: {model: m, time: {points: 1e9}}", "limit"),
        ("s: {model: m, uncertainty: {samples: 1e12}}", "limit"),
        ("s: {model: m, uncertainty: {spread: 25}}", "write 0.25"),
        ("s: {model: m, changes: [{at: 2, until: 1, parameters: {beta: 1}}]}", "reversed"),
        ("s: {model: m, changes: [{at: 2, parameters: {beta: beta - 1}}]}", "beta is negative"),
        ("s: {model: m, regime_map: {beta: [0, 1]}}", "two parameters"),
        ("s: {model: m, compare_to: t}", "unknown scenario"),
        ("s: {model: m, fit: {data: no.csv, observe: {I: a}, free: {beta: [0, 1]}}}", "not found"),
        (
            "s: {model: m, control: {controls: {u: [0, 1]}, parameters: {beta: beta - "
            "u}, cost: u^2}}",
            "beta is negative",
        ),
        ("a: {extends: b}\nb: {extends: a}", "loop"),
        ("s: {model: m}\nS: {model: m}", "only by case"),
        ("../s: {model: m}", "inside results/"),
        ("'..': {model: m}", "inside results/"),
        ("'{x}': {model: m}", "inside results/"),
        ("- s", "maps names to scenarios"),
    ],
)
def test_a_fault_in_a_scenario(scenarios, cause):
    assert re.search(
        rf"config/scenarios/s.yaml:\d+: .*{re.escape(cause)}", refusal(scenarios=scenarios)
    )


def test_a_name_used_in_two_files():
    assert "used twice" in refusal(**{"scenarios/t.yaml": SCENARIO})


def test_signed_values_pass_and_an_unused_parameter_warns():
    study = study_of(
        {"models/m.yaml": SIR.replace("beta: 0.6", "beta: 0.6, tilt: {value: -1, signed: true}")}
    )
    assert len(study.warnings) == 1 and "tilt is unused" in study.warnings[0]


@pytest.mark.parametrize(
    "use",
    [
        "changes: [{at: 5, parameters: {beta: later}}]",
        "starts: {a: {I: later}}",
        "control: {controls: {u: [0, 1]}, parameters: {beta: u}, cost: later*u^2}",
    ],
)
def test_a_parameter_that_only_a_scenario_uses_is_used(use):
    model = SIR.replace("beta: 0.6", "beta: 0.6, later: 0.1")
    assert not study_of(
        {"models/m.yaml": model, "scenarios/s.yaml": f"s: {{model: m, {use}}}"}
    ).warnings


@pytest.mark.parametrize("rate", ["0", "k*N"])
def test_the_default_phase_plane_has_no_constant(rate):
    model = SIR.replace("{S: 0.99", "{V: 1, S: 0.99").replace("mu: ", "k: 0, mu: ")
    files = {"models/m.yaml": model + f"equations: {{V: {rate}}}", "scenarios/s.yaml": SCENARIO}
    assert study_of(files).scenarios["s"].options["phase_planes"] == [["S", "I"]]


def test_extends_takes_values_and_time_but_no_analyses():
    scenarios = """
        b: {extends: a, parameters: {gamma: 1}, time: {points: 3},
            changes: [{at: 2, parameters: {mu: 0}}]}
        a: {model: m, parameters: {beta: 2}, time: {end: 7}, sweeps: {mu: [1]},
            changes: [{at: 1, parameters: {mu: 1}}]}
        """
    child = study_of({"models/m.yaml": SIR, "scenarios/s.yaml": scenarios}).scenarios["b"]
    assert child.values.parameters == {"beta": 2, "gamma": 1, "mu": Fraction(1, 20)}
    assert (
        child.schedule.end,
        child.schedule.points,
        len(child.schedule.changes),
        child.options["sweeps"],
    ) == (7, 3, 2, {})


BOMBS = {
    "aliases": "a0: &a0 [1, 1]\n"
    + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(15)),
    "nesting": "a: " + "[" * 500_000,
    "size": "#" * 3_000_000,
    "compartments": f"compartments: {dict.fromkeys((f'x{i}' for i in range(5000)), 1)}",
    "definitions": SIR.replace(
        "N: S + I + R", "d0: S, " + ", ".join(f"d{i + 1}: d{i}*d{i}" for i in range(90))
    ),
    "exponents": SIR.replace("0.6", "9^9^9^9"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux resource limits")
@pytest.mark.parametrize("kind", BOMBS)
@pytest.mark.slow
def test_a_runaway_file_is_refused_under_a_memory_and_processor_cap(tmp_path, kind):
    write_files(tmp_path, {"config/models/m.yaml": BOMBS[kind]})
    code = (
        "import resource as r, sys; r.setrlimit(r.RLIMIT_AS, (2**29,) * 2); "
        "r.setrlimit(r.RLIMIT_CPU, (20, 20))"
    )
    code += "; from smokedyn.cli import main; sys.exit(main(['check']))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1 and "limit" in done.stderr and "Traceback" not in done.stderr


def mutations(data):
    """The data with each of its values replaced in turn by things of the wrong shape."""
    entries = (
        data.items()
        if isinstance(data, dict)
        else enumerate(data)
        if isinstance(data, list)
        else ()
    )
    for key, value in entries:
        for other in (None, "x", 0, [], {}, [[None]], {"x": None}, *mutations(value)):
            copy = data.copy()
            copy[key] = other
            yield copy


@pytest.mark.slow
def test_no_shape_of_config_gives_a_traceback():
    everything = """
        s: {model: m, parameters: {beta: 1}, initial: {S: 1}, starts: {a: {I: 1}},
            reference: {S: 1}, time: {end: 5}}
        t: {extends: s, changes: [{at: 1, until: 2, parameters: {mu: mu}}], sweeps: {mu: [1]},
            compare_to: s,
            bifurcation: {mu: [0, 1]}, regime_map: {mu: [0, 1], beta: [0, 1]},
            phase_planes: [[S, I]], targets: {I: 1},
            uncertainty: {spread: 0.1, ranges: {mu: [1, 2],
            beta: {distribution: log-normal, median: 1, sigma: 1}}},
            fit: {data: config/d.csv, observe: {I: {column: a}}, free: {mu: [0, 1]}, where: {a: b}},
            control: {controls: {u: [0, 1]}, parameters: {mu: u}, cost: u^2}}
        """
    claims = """
        abbreviations: {k: mu}
        claims: {a: {scenario: s, r0: k}, b: {scenario: s, stable: free},
            c: {scenario: s, elasticities: {mu: 1}, of: I}}
        """
    files = {
        "models/m.yaml": SIR,
        "scenarios/s.yaml": everything,
        "claims/c.yaml": claims,
        "d.csv": "",
    }
    files["config.yaml"] = "{seed: 1, figures: {formats: [pdf]}, solver: {rtol: 1e-9}}"
    study_of(files)
    refused = 0
    for name, text in files.items():
        for data in mutations(yaml.safe_load(textwrap.dedent(text))):
            try:
                study_of(files | {name: json.dumps(data)})
            except SmokedynError as error:
                refused += 1
                assert re.match(r"config/\S+:\d+: ", str(error))
    assert refused > 500


@pytest.mark.parametrize(
    "latex", ["Q_t", r"\beta_{1}^{*}", r"\hat{S}'", r"\mathcal{R}_{\mathrm{eff}}", r"\mu_\max"]
)
def test_ordinary_symbols_are_allowed(latex):
    assert is_safe_symbol(latex)


@pytest.mark.parametrize(
    "latex", ["a_b_c", "{", "x^", r"\write18{x}", "x$y", "^^5cinput", "a%", r"\hat", "a&b"]
)
def test_symbols_that_would_break_or_run_are_not(latex):
    assert not is_safe_symbol(latex)


@pytest.mark.parametrize("kind", KINDS)
def test_the_json_schema_is_current_and_accepts_the_examples(kind):
    schema = json_schema(kind)
    assert json.loads((ROOT / f"config/schemas/{kind}.json").read_text()) == schema
    files = list(
        ROOT.glob(
            "config/config.yaml" if kind == "config" else f"config/{kind.rstrip('s')}s/*.yaml"
        )
    )
    assert files
    for path in files:
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    assert not jsonschema.Draft202012Validator(schema).is_valid({"no_such_key": {"nor_this": 1}})


def test_the_examples_have_no_warnings():
    assert shipped().warnings == ()


def test_a_fitted_initial_value_belongs_to_its_start():
    fit = "fit: {data: config/d.csv, observe: {I: a}, free: {I: [0, 1]}}"
    scenarios = f"s: {{model: m, {fit}}}\nlater: {{extends: s, time: {{start: 5}}}}"
    assert "fitted for the start 0" in refusal(scenarios=scenarios, **{"d.csv": ""})

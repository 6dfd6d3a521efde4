"""Config as people type and save it: the same records, or a message that names the cause."""

import ast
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
from smokedyn.expressions.latex import is_safe_symbol
from smokedyn.pipeline.new_study import KINDS, json_schema
from tests.support import ROOT, codes, shipped, study_of, write_files
from tests.textbook import SIR

SCENARIO = "s: {model: m}"


def refusal(model=SIR, scenarios=SCENARIO, **more):
    with pytest.raises(SmokedynError) as error:
        study_of({"models/m.yaml": model, "scenarios/s.yaml": scenarios, **more})
    return error.value.fields["notes"]


def faults(notes):
    return [(int(note.text.split(":")[1]), note.code) for note in notes]


def line_of(text, piece):
    return textwrap.dedent(text).partition(piece)[0].count("\n") + 1


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding):
    text = f"title: Données – été\n{SIR}"
    saved = study_of({"models/m.yml": text.replace("\n", "\r\n").encode(encoding)})
    assert saved.models == study_of({"models/m.yaml": text}).models
    assert codes(saved.notes) == (["guessed-encoding"] if encoding == "cp1252" else [])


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
    ("old", "new", "code"),
    [
        ("infected:", "infectd:", "unknown-key"),
        ("per_capita: gamma", "percapita: gamma", "unknown-key"),
        ("beta*S*I", "beta*S*J", "unknown-name"),
        ("beta*S*I", "beta S I", "formula-syntax"),
        ("beta*S*I", "min(beta, S)*I", "unquoted-comma"),
        ("to: R", "to: r", "unknown-name"),
        ("beta: 0.6", "beta: 0,6", "decimal-comma"),
        ("beta: 0.6", "beta: -0.6", "negative-value"),
        ("beta: 0.6", "beta: 0.6 per year", "formula-syntax"),
        ("beta: 0.6", "beta: 1,000.5", "decimal-comma"),
        ("beta: 0.6", "beta: .nan", "formula-syntax"),
        ("beta: 0.6", "beta: ", "missing-value"),
        ("beta: 0.6", "beta: 0.6, beta: 0.7", "duplicate"),
        ("beta: 0.6", "beta: 0.6, S: 1", "duplicate"),
        ("beta: 0.6", "beta: 0.6, time: 1", "bad-name"),
        ("beta: 0.6", "beta: 0.6, _x: 1", "bad-name"),
        ("beta: 0.6", "beta: !!python/object/apply:os.system [x]", "yaml-syntax"),
        ("beta: 0.6", "beta: {value: 0.6, latex: '\\input x'}", "bad-symbol"),
        ("S: 0.99", "S: 0.5 - 60*I", "negative-value"),
        ("S: 0.99, I: 0.01", "S: 1 - I, I: 1 - S", "circular"),
        ("R: 0}", "R: {initial: 0, role: countr}}", "unknown-name"),
        ("R: 0}", "R: {initial: 0, role: counter}}", "bad-role"),
        ("R: 0}", "R: 0, X: 1}", "missing-key"),
        ("N: S + I + R", "N: S + M, M: N", "circular"),
        ("  - {to: S, rate: mu}", "\t- {to: S, rate: mu}", "yaml-syntax"),
        ("{to: S, rate: mu}", "{to: S, per_capita: mu}", "bad-flow"),
        ("infected: [I]", "format: 2", "out-of-range"),
    ],
)
def test_a_fault_in_a_model_gets_its_file_line_and_cause(old, new, code):
    (note,) = refusal(SIR.replace(old, new))
    assert note.code == code and note.text.startswith(f"config/models/m.yaml:{line_of(SIR, old)}: ")


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ("infected:", "infectd:", "Did you mean 'infected'"),
        ("compartments:", "Compartment:", "Did you mean 'compartments'"),
        ("per_capita: gamma", "percapita: gamma", "Did you mean 'per_capita'"),
        ("to: R", "to: r", "Did you mean 'R'"),
        ("R: 0}", "R: {initial: 0, role: countr}}", "Did you mean 'counter'"),
        ("beta: 0.6", "beta: -0.6", "signed: true"),
        ("beta: 0.6", "beta: 0.6 per year", "Leave units"),
        ("  - {to: S, rate: mu}", "\t- {to: S, rate: mu}", "Replace tabs"),
    ],
)
def test_a_message_gives_the_remedy(old, new, remedy):
    (note,) = refusal(SIR.replace(old, new))
    assert remedy in note.text


def test_the_choices_of_a_list_s_items_are_suggested():
    (note,) = refusal(**{"config.yaml": "figures: {formats: [png, pfd]}"})
    assert note.code == "unknown-name" and "Did you mean 'pdf'" in note.text


def test_every_message_has_a_code_that_the_manual_lists():
    listed = set(
        re.findall(r"`([a-z-]+)`", (ROOT / "docs/config.md").read_text().split("## Mess")[1])
    )
    position = {"SmokedynError": 1, "refuse": 2, "reject": 2, "warn": 2, "misread": 2}
    package = ROOT / "src/smokedyn"
    for path in (*package.glob("io/config/*.py"), package / "expressions/parser.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            name = ast.unparse(call.func).split(".")[-1] if isinstance(call, ast.Call) else ""
            if name in position:
                assert len(call.args) > position[name], (path.name, call.lineno)
                code = call.args[position[name]]
                assert not isinstance(code, ast.Constant) or code.value in listed, code.value


def test_an_infected_list_that_is_not_closed_names_what_is_missing():
    education = (ROOT / "config/models/education.yaml").read_text().replace("[S, QT]", "[S]")
    (note,) = refusal(education)
    assert note.code == "infected-not-closed" and "Add QT to `infected`" in note.text


def test_all_errors_of_a_file_come_at_once():
    broken = (
        SIR.replace("beta: 0.6", "beta: fast")
        .replace("to: R", "to: Rr")
        .replace("definitions", "defintions")
    )
    assert faults(refusal(broken)) == [(4, "wrong-type"), (5, "unknown-key"), (9, "unknown-name")]
    scenarios = (
        "a: {model: m, paramters: {}, sweeps: {bet: [1]}}\nb: {model: n}\nc: {model: m, time: "
        "{points: 1}}"
    )
    assert faults(refusal(scenarios=scenarios)) == [
        (1, "unknown-key"),
        (1, "unknown-name"),
        (2, "unknown-name"),
        (3, "out-of-range"),
    ]


def test_neither_a_split_value_nor_an_unknown_model_hides_other_errors():
    broken = SIR.replace("beta: 0.6", "beta: 0,6").replace("to: R", "to: Rr")
    assert codes(refusal(broken)) == ["decimal-comma", "unknown-name"]
    notes = refusal(scenarios="s: {model: n, time: {start: 5, end: 1}}")
    assert codes(notes) == ["unknown-name", "reversed-range"]
    notes = refusal(scenarios="s: {model: m, bifurcation: {beta: [0,1, 0,5]}}")
    assert codes(notes) == ["decimal-comma"]


def test_a_misplaced_file_gets_a_warning():
    misplaced = ["scenario/a.yml", "scenarios.yaml", "settings.yaml"]
    study = study_of(dict.fromkeys([*misplaced, "config.yml", "data/notes.yaml"], ""))
    assert [(note.text.partition(":")[0], note.code) for note in study.notes] == [
        (f"config/{name}", "file-not-read") for name in misplaced
    ]


@pytest.mark.parametrize(
    ("scenarios", "code"),
    [
        ("s: {model: n}", "unknown-name"),
        ("s: {}", "missing-key"),
        ("s: {model: m, parameters: {Beta: 1}}", "unknown-name"),
        ("s: {model: m, initial: {S: -1}}", "negative-value"),
        ("s: {model: m, starts: {a: {S: -1}}}", "negative-value"),
        ("s: {model: m, sweeps: {beta: [0,1, 0,2]}}", "decimal-comma"),
        ("s: {model: m, sweeps: {beta: [0,05,0,15]}}", "decimal-comma"),
        ("s: {model: m, bifurcation: {beta: [0,05]}}", "decimal-comma"),
        ("s: {model: m, sweeps: {beta: [-1]}}", "negative-value"),
        ("s: {model: m, bifurcation: {beta: [2, 1]}}", "reversed-range"),
        ("s: {model: m, time: {start: 5, end: 1}}", "reversed-range"),
        ("s: {model: m, time: {points: 1e9}}", "out-of-range"),
        ("s: {model: m, uncertainty: {samples: 1e12}}", "out-of-range"),
        ("s: {model: m, changes: [{at: 2, until: 1, parameters: {beta: 1}}]}", "reversed-range"),
        ("s: {model: m, changes: [{at: 2, parameters: {beta: beta - 1}}]}", "negative-value"),
        ("s: {model: m, compare_to: t}", "unknown-name"),
        (
            "s: {model: m, control: {controls: {u: [0, 1]}, parameters: {beta: beta - "
            "u}, cost: u^2}}",
            "negative-value",
        ),
        ("a: {extends: b}\nb: {extends: a}", "circular"),
        ("s: {model: m}\nS: {model: m}", "bad-name"),
        ("../s: {model: m}", "bad-name"),
        ("'..': {model: m}", "bad-name"),
        ("'{x}': {model: m}", "bad-name"),
        ("- s", "wrong-type"),
    ],
)
def test_a_fault_in_a_scenario(scenarios, code):
    notes = refusal(scenarios=scenarios)
    assert codes(notes) == [code] and re.match(r"config/scenarios/s.yaml:\d+: ", notes[0].text)


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ("s: {model: m, uncertainty: {spread: 25}}", "write 0.25"),
        ("s: {model: m, regime_map: {beta: [0, 1]}}", "two parameters"),
        ("s: {model: m, fit: {data: no.csv, observe: {I: a}, free: {beta: [0, 1]}}}", "not found"),
    ],
)
def test_a_fault_in_the_keys_of_an_analysis(scenarios, words):
    pattern = rf"config/scenarios/s.yaml:1: .*{re.escape(words)}"
    assert any(re.match(pattern, note.text) for note in refusal(scenarios=scenarios))


def test_a_name_used_in_two_files():
    (note,) = refusal(**{"scenarios/t.yaml": SCENARIO})
    assert note.code == "bad-name" and "config/scenarios/s.yaml:1" in note.text


def test_signed_values_pass_and_an_unused_parameter_warns():
    study = study_of(
        {"models/m.yaml": SIR.replace("beta: 0.6", "beta: 0.6, tilt: {value: -1, signed: true}")}
    )
    assert codes(study.notes) == ["unused-parameter"] and "tilt" in study.warnings[0]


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
    assert faults(refusal(scenarios=scenarios, **{"d.csv": ""})) == [(2, "conflicting-keys")]

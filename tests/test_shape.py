"""The package's floors, and the files that must stay in step."""

import ast
import io
import re
import sys
import tokenize
import tomllib
from functools import cache
from graphlib import TopologicalSorter

import pytest
import yaml
from packaging.requirements import Requirement

import smokedyn
from smokedyn.analyses import NAMES
from smokedyn.pipeline.fingerprint import DISTRIBUTIONS, bare_code, imported_modules
from tests.support import ROOT, shipped

FLOORS = [
    "expressions",
    "model",
    "io",
    "solve",
    "steady",
    "case",
    "inference",
    "report",
    "analyses",
    "pipeline",
]
SHARED = {"cache", "errors", "limits", "progress"}
SOURCES = sorted((ROOT / "src/smokedyn").rglob("*.py"))
SCRIPTS = sorted((ROOT / "workflow/scripts").glob("*.py"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LINUX = {"sys_platform": "linux"}


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    assert not any(isinstance(node, ast.ImportFrom) and node.level for node in nodes), path
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def floor_of(path):
    return path.relative_to(ROOT / "src/smokedyn").with_suffix("").parts[0]


def test_each_floor_imports_only_those_below_it():
    for path in (path for path in SOURCES if floor_of(path) in FLOORS):
        allowed = FLOORS[: FLOORS.index(floor_of(path)) + 1]
        assert {m.split(".")[1] for m in imports(path) if m.startswith("smokedyn.")} <= {
            *allowed,
            *SHARED,
        }, path


def module_of(path):
    return ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)


@cache
def graph():
    known = {module_of(path): path for path in SOURCES}
    return {
        module: {m for m in imported_modules(path.read_text()) if m in known or "smokedyn" not in m}
        for module, path in known.items()
    }


@cache
def reach(module):
    found = graph().get(module, set())
    return found.union(*map(reach, found))


@cache
def loaded_by(module):
    """Without what its functions import when they are called."""
    path = ROOT / "src" / f"{module.replace('.', '/')}.py"
    text = path.read_text() if path.exists() else ""
    found = {*imported_modules(re.sub(r"(?m)^ +(from|import) .*", "", text))}
    return found.union(*map(loaded_by, found))


def test_no_modules_import_each_other():
    TopologicalSorter(graph()).prepare()


def test_one_module_reaches_into_snakemake():
    rules = (ROOT / "workflow/rules").glob("*.smk")
    pattern = r"import snakemake|[\"']snakemake\.\w|\bworkflow\.(?!include|current_basedir)\w"
    found = [path.name for path in (*SOURCES, *rules) if re.search(pattern, path.read_text())]
    assert found == ["snakemake_internals.py"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_a_spec_needs_no_numbers_and_no_computation_reads_the_words(name):
    folder = f"smokedyn.analyses.{name}."
    assert not loaded_by(f"{folder}spec") & {"numpy", "sympy", "pandas", "scipy", "flint"}
    assert not {m for m in reach(f"{folder}compute") if re.search(r"\.(show|figures|report)\b", m)}
    assert not reach(f"{folder}show") & {"matplotlib", f"{folder}compute"}


def test_each_rule_has_one_short_script():
    rules = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    assert sorted(re.findall(r'"../scripts/(\w+).py"', rules)) == sorted(p.stem for p in SCRIPTS)
    assert max(path.read_text().count("\n") for path in SCRIPTS) <= 30


@pytest.mark.slow
def test_a_fingerprint_leaves_out_only_comments_and_docstrings():
    def code(source):
        found = tokenize.generate_tokens(io.StringIO(source).readline)
        return [t.string for t in found if t.string.strip() and t.type != tokenize.COMMENT]

    for path in (*SOURCES, *SCRIPTS):
        source = path.read_text()
        kinds = ast.Module | ast.ClassDef | ast.FunctionDef
        nodes = [
            n for n in ast.walk(ast.parse(source)) if isinstance(n, kinds) and ast.get_docstring(n)
        ]
        docstrings = {ast.get_source_segment(source, node.body[0]) for node in nodes}
        assert code(bare_code(source)) == [t for t in code(source) if t not in docstrings], path


def test_no_code_names_a_model_or_evaluates_text():
    for path in (*SOURCES, *SCRIPTS):
        assert not re.search(
            rf"[\"']({'|'.join(shipped().models)})[\"'_]|\b(eval|sympify|parse_expr)\(",
            path.read_text(),
        ), path


def test_fingerprints_see_every_import():
    for path in (*SOURCES, *SCRIPTS):
        assert imports(path) <= {*imported_modules(path.read_text())}, path
        tops = {module.split(".")[0] for module in imports(path)} - {*sys.stdlib_module_names}
        # Config is fingerprinted by its resolved records, and pandas serves only the API.
        assert (
            tops - {"smokedyn", "pydantic", "yaml", "pandas", "markupsafe"} <= DISTRIBUTIONS.keys()
        ), path


def test_the_environment_files_are_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert pip["pip"] == PROJECT["dependencies"] and f"python{PROJECT['requires-python']}" in conda
    pins = dict(re.findall(r"^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text().lower(), re.M))
    extras = [entry for extra in PROJECT["optional-dependencies"].values() for entry in extra]
    for needed in map(Requirement, [*PROJECT["dependencies"], *extras]):
        assert "==" not in str(needed.specifier)
        if needed.name != "smokedyn" and (not needed.marker or needed.marker.evaluate(LINUX)):
            assert pins[needed.name] in needed.specifier
    assert smokedyn.__version__ == PROJECT["version"]

"""What Snakemake reruns, and what it leaves alone. Each test edits a copy of one finished build."""

import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest

from smokedyn.cli import main
from smokedyn.io.results import read
from tests import textbook
from tests.support import ROOT, snakemake, write_files

SUMMARIES = {"summary", "front_page", "manifest"}
STUDY = {
    "config/config.yaml": "figures: {formats: [png, pdf], dpi: 40}",
    "config/models/m.yaml": textbook.SIR,
    "config/scenarios/s.yaml": """
        one: {model: m, parameters: {beta: 0.5, gamma: 0.25}, time: {points: 11}}
        two: {model: m, time: {points: 11}, phase_planes: []}
        """,
}


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes()
        for p in (folder / "results").rglob("*")
        if p.is_file()
    }


class Copy:
    """A study and its own copy of the code, in a folder with a space and an accent."""

    def __init__(self, folder):
        self.root, self.study = folder / "code", folder / "my étude"

    def run(self, *arguments, ok=True):
        return snakemake(self.study, *arguments, root=self.root, ok=ok)

    def edit(self, path, old, new):
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    def planned(self):
        """The steps that a dry run would redo, from the logs that it names."""
        lines = self.run("--dry-run").splitlines()
        return {
            line.split("logs/")[1].removesuffix(".log")
            for line in lines
            if line.strip().startswith("log:")
        }

    def scenarios(self, old, new):
        self.edit(self.study / "config/scenarios/s.yaml", old, new)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    copy = Copy(folder)
    for name in ("src", "workflow", "profiles"):
        shutil.copytree(ROOT / name, copy.root / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, copy.root / name)
    write_files(copy.study, STUDY)
    (folder / "output").write_text(copy.run())
    assert "one  endemic      R0 = 1.66667" in (folder / "output").read_text()
    return folder


@pytest.fixture
def copy(built, tmp_path):
    shutil.copytree(built, tmp_path / "copy")
    return Copy(tmp_path / "copy")


def test_comments_and_respelt_numbers_rerun_nothing(copy):
    copy.edit(
        copy.study / "config/models/m.yaml",
        "gamma: 0.2, mu: 0.05}",
        "gamma: 2e-1, mu: 1/20}  # per year",
    )
    copy.scenarios("{beta: 0.5, gamma: 0.25}", "{gamma: .250, beta: '0.50'}")
    assert "Nothing to be done" in copy.run()


def test_swapped_values_rerun_that_scenario_and_the_summaries_only(copy):
    before = {path: path.stat().st_mtime_ns for path in (copy.study / "results").rglob("*.*")}
    copy.scenarios("{beta: 0.5, gamma: 0.25}", "{beta: 0.25, gamma: 0.5}")
    copy.run()
    changed = {path for path, moment in before.items() if path.stat().st_mtime_ns != moment}
    assert changed == {
        path for path in before if "one" in path.parts or path.parent.name == "results"
    }
    threshold = json.loads((copy.study / "results/scenarios/one/threshold.json").read_text())
    assert threshold["r0"] == pytest.approx(0.25 / 0.55)


@pytest.mark.slow
def test_a_new_scenario_is_computed_alone_and_time_leaves_the_algebra_alone(copy):
    copy.scenarios("two:", "new: {model: m}\ntwo:")
    assert {step for step in copy.planned() if "/new" not in step} == SUMMARIES
    copy.scenarios("new: {model: m}\n", "")
    copy.scenarios("{points: 11}}", "{points: 12}}")
    assert copy.planned() == {
        "simulate/one",
        "explorer/one",
        "figures/one/core",
        "scenario_page/one",
    } | SUMMARIES - {"summary"}


@pytest.mark.parametrize("file", ["config/config.yaml", "../code/src/smokedyn/report/figures.py"])
@pytest.mark.slow
def test_figure_settings_and_plotting_code_rerun_no_analysis(copy, file):
    copy.edit(copy.study / file, *(("40", "50") if file.endswith("yaml") else ("6.4", "6.5")))
    rules = {step.split("/")[0] for step in copy.planned()}
    assert rules == {"figures", "model_page", "scenario_page", "front_page", "manifest"}


def test_analysis_code_reruns_what_imports_it(copy):
    copy.edit(copy.root / "src/smokedyn/analyses/stability/invariant_region.py", "* 40", "* 41")
    assert {step.split("/")[0] for step in copy.planned()} == {
        "stability",
        "scenario_page",
    } | SUMMARIES


def test_a_new_library_version_reruns_what_uses_it(copy):
    write_files(
        copy.root,
        {"site/python_libsbml-99.dist-info/METADATA": "Name: python-libsbml\nVersion: 99\n"},
    )
    assert copy.planned() == {"sbml/m", "model_page/m", "front_page", "manifest"}


@pytest.mark.slow
def test_a_removed_scenario_leaves_the_summaries(copy):
    copy.scenarios("two:", "#two:")
    copy.run()
    for name in ("summary.csv", "index.html", "manifest.json"):
        assert (
            "scenarios/two" not in (text := (copy.study / "results" / name).read_text())
            and "\ntwo," not in text
        )


def test_bad_config_stops_before_any_job(copy):
    copy.scenarios("beta: 0.5", "betta: 0.5")
    output = copy.run(ok=False)
    assert "config/scenarios/s.yaml:2: unknown parameter 'betta'. Did you mean 'beta'?" in output
    assert "Traceback" not in output and "rule" not in output


@pytest.mark.slow
def test_a_target_that_the_config_lacks_is_named(copy):
    output = copy.run("results/scenarios/ones/threshold.json", ok=False)
    assert output.endswith("The config has no scenario 'ones'. Did you mean 'one'?\n")
    output += copy.run("results/scenarios/one/fit.json", ok=False)
    assert "The config asks for no `fit` of 'one'" in output and "Traceback" not in output


@pytest.mark.slow
def test_a_failing_scenario_spares_the_others(copy):
    files = {"config/models/up.yaml": "compartments: {x: 1}\nequations: {x: x^2}"}
    write_files(
        copy.study, files | {"config/scenarios/a.yaml": "boom: {model: up}\nfine: {model: m}"}
    )
    targets = [f"results/scenarios/{name}/trajectories.csv" for name in ("boom", "fine")]
    output = copy.run("--cores", "1", *targets, ok=False)
    assert (
        "simulate/boom failed: the solution blows up near t = 1." in output[-800:]
        and "Traceback" not in output
    )
    assert [(copy.study / target).exists() for target in targets] == [False, True]


@pytest.mark.slow
def test_a_failure_is_shown_on_current_pages_and_tried_again(copy):
    files = {"config/models/up.yaml": "compartments: {x: 1}\nequations: {x: x^2}"}
    write_files(copy.study, files | {"config/scenarios/a.yaml": "boom: {model: up}"})
    copy.scenarios("beta: 0.5", "beta: 0.9")
    assert "results/index.html shows what failed" in copy.run(ok=False)
    rows = {row["scenario"]: row for row in read(copy.study / "results/summary.csv").records()}
    assert (rows["boom"]["outcome"], rows["one"]["r0"]) == ("failed", pytest.approx(3))
    assert "blows up" in rows["boom"]["failure"] and not rows["one"]["failure"]
    assert "blows up" in (copy.study / "results/index.html").read_text()
    assert "simulate/boom failed" in copy.run("results/index.html", ok=False)
    write_files(copy.study, {"config/scenarios/a.yaml": "boom: {model: up, time: {end: 0.5}}"})
    copy.run()
    assert "failed" not in (copy.study / "results/summary.csv").read_text()
    assert "blows up" not in (copy.study / "results/index.html").read_text()
    assert copy.planned() == set()


def test_the_clock_stops_a_call_that_never_returns_to_python(copy):
    stuck = "    __import__('flint').fmpz(2**521 + 1).__mul__(3**400 + 2).factor()\n    job.write"
    copy.edit(copy.root / "workflow/scripts/derive.py", "    job.write", stuck)
    output = copy.run("results/models/m/system.json", "--config", "time_limit=0.5", ok=False)
    assert "derive/m failed: it passed the time limit of 0.5 s" in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_dates_and_comments_of_code_rerun_nothing(copy):
    for script in (copy.root / "workflow/scripts").glob("*.py"):
        script.touch()
    copy.edit(copy.root / "src/smokedyn/pipeline/job.py", "What every", "What each")
    copy.edit(copy.root / "src/smokedyn/pipeline/job.py", "# This watchdog", "\n# The watchdog")
    assert copy.planned() == set()
    copy.edit(copy.root / "workflow/scripts/sbml.py", "    job.write", "    pass\n    job.write")
    assert copy.planned() == {"sbml/m", "model_page/m", "front_page", "manifest"}


def test_words_of_an_analysis_rerun_only_pages(copy):
    copy.edit(copy.root / "src/smokedyn/analyses/threshold/show.py", "habit", "custom")
    assert copy.planned() == {"scenario_page/one", "scenario_page/two", "front_page", "manifest"}


@pytest.mark.slow
def test_data_with_an_older_date_are_fitted_again(copy):
    fit = "fit: {data: d.csv, observe: {x: y}, free: {k: [0.01, 1]}}"
    files = {
        "config/models/decay.yaml": textbook.DECAY,
        "config/scenarios/f.yaml": f"f: {{model: decay, {fit}}}",
    }
    target = "results/scenarios/f/fit.json"
    for half_life, age in ((2, 0), (4, 10**6)):
        write_files(copy.study, files | {"d.csv": f"year,y\n{half_life},0.5\n{2 * half_life},0.25"})
        os.utime(copy.study / "d.csv", (0, time.time() - age))
        copy.run(target)
        estimate = read(copy.study / target)["estimates"]["k"]["value"]
        assert estimate == pytest.approx(math.log(2) / half_life)


@pytest.mark.slow
def test_settings_from_the_command_line(copy):
    write_files(copy.study, {"more.yaml": "title: Mine\nseed: 3\nfigures: {dpi: 40}\nown: [1]"})
    given = ["--configfile", str(copy.study / "more.yaml"), "--config", "seed=7", "samples=2"]
    output = copy.run(*given)
    assert read(copy.study / "results/manifest.json")["seed"] == 7 and "3 of 3 steps" in output
    assert "<h1>Mine</h1>" in (copy.study / "results/index.html").read_text()
    output = copy.run("--config", "sede=7", "engine=fast", ok=False)
    assert "--config: unknown setting 'sede'. Did you mean 'seed'?" in output
    assert "--config: engine: 'fast' is not allowed" in output


@pytest.mark.slow
def test_a_config_file_may_serve_a_studys_own_rules_too(copy):
    def planned(text, ok=True):
        write_files(copy.study, {"more.yaml": text})
        return copy.run("-n", "--configfile", str(copy.study / "more.yaml"), ok=ok)

    assert "rule manifest" in planned("seed: 3\nspeedy: !!set {a, b}")
    assert "Nothing to be done" in planned("own: 1\nown: 2")
    assert "the key 'seed' is repeated" in planned("seed: 3\nseed: 4", ok=False)


def test_a_build_shows_progress_and_keeps_the_whole_log(built):
    lines = (built / "output").read_text().splitlines()
    assert len(lines) < 25 and sum("steps (" in line for line in lines) == 10
    (log,) = (Copy(built).study / ".snakemake/log").iterdir()
    assert "localrule threshold:" in log.read_text()


def test_the_manifest_covers_every_file_and_verify_names_what_changed(copy, capsys):
    manifest = json.loads((copy.study / "results/manifest.json").read_text())
    assert {f"results/{name}" for name in (*manifest["files"], "manifest.json")} == contents(
        copy.study
    ).keys()
    step = manifest["steps"][manifest["files"]["scenarios/one/trajectories.csv"]["step"]]
    assert step["config"]["values"]["parameters"]["beta"] == "0.5" and "scipy" in step["libraries"]
    assert main(["verify", str(copy.study)]) == 0
    (copy.study / "results/summary.csv").write_text("edited")
    (copy.study / "results/scenarios/two/threshold.json").unlink()
    assert main(["verify", str(copy.study)]) == 1
    assert (
        "missing: results/scenarios/two/threshold.json\nchanged: results/summary.csv"
        in capsys.readouterr().out
    )


@pytest.mark.skipif(os.name != "posix", reason="it kills a process group")
@pytest.mark.slow
def test_a_build_killed_at_random_moments_ends_with_the_same_bytes(built, tmp_path):
    write_files(tmp_path, STUDY)
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        str(ROOT / "Snakefile"),
        "-d",
        str(tmp_path),
        "--printshellcmds",  # so that each job is told
    ]
    draw = random.Random(0)
    for _ in range(3):
        with subprocess.Popen(
            command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True
        ) as build:
            next(line for line in build.stderr if "Finished jobid" in line)
            for _ in range(draw.randrange(25)):
                build.stderr.readline()
            os.killpg(build.pid, signal.SIGKILL)
        snakemake(tmp_path, "--unlock")
    snakemake(tmp_path)
    assert contents(tmp_path) == contents(Copy(built).study)

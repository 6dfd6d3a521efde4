"""What a build removes from results/, and what it must never remove."""

import shutil
from pathlib import Path

import pytest

from smokedyn.io.results import checksum, read, write
from smokedyn.pipeline.manifest import Inventory, verify
from tests import textbook
from tests.support import snakemake, write_files

SCENARIOS = "config/scenarios/s.yaml"
PLAIN = "a: {model: m, time: {end: 0.5, points: 5}}\n"
SWEPT = PLAIN.replace("model: m", "model: m, sweeps: {k: [1, 1.5]}")
BLOWS_UP = PLAIN.replace("0.5", "2")
STUDY = {
    "config/config.yaml": "figures: {formats: [png], dpi: 40}",
    "config/models/m.yaml": "compartments: {x: 1}\nparameters: {k: 1}\nequations: {x: k*x^2}",
    SCENARIOS: PLAIN,
}


def entries(study):
    return {path.relative_to(study / "results").as_posix() for path in study.glob("results/**/*")}


def build(study, scenarios, *arguments, ok=True):
    return snakemake(write_files(study, {SCENARIOS: scenarios}), *arguments, ok=ok)


def assert_as_if_new(study, built):
    assert entries(study) == entries(built) and verify(study)[1:] == ([], [])
    assert "Nothing to be done" in snakemake(study)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    study = write_files(tmp_path_factory.mktemp("built"), STUDY)
    snakemake(study)
    return study


@pytest.fixture
def study(built, tmp_path):
    return shutil.copytree(built, tmp_path / "study")


@pytest.mark.slow
def test_only_a_full_build_removes_what_the_config_has_dropped(study, built):
    more = {
        "config/models/sir.yaml": textbook.SIR,
        "config/scenarios/t.yaml": """
            b:
              model: sir
              time: {end: 5, points: 5}
              stochastic: {runs: 10, size: 200}
              uncertainty: {samples: 64}
            """,
        "config/claims/paper.yaml": "claims: {r0: {scenario: b, r0: 2.4}}",
    }
    build(write_files(study, more), SWEPT, "--config", "figures={formats: [png, svg]}")
    before = entries(study)
    assert {"claims/paper.csv", "scenarios/a/sweeps/k.csv", "models/m/diagram.svg"} < before
    for name in more:
        (study / name).unlink()
    build(study, PLAIN, "--dry-run")
    snakemake(study, "results/summary.csv")
    assert entries(study) == before
    output = snakemake(study)
    assert "that the config does not ask for" in output and "warning" not in output
    assert_as_if_new(study, built)


def test_a_file_that_was_only_ever_built_as_a_target_goes(study, built):
    build(study, SWEPT, "results/scenarios/a/sweeps/k.csv")
    assert "Removed 1 file that" in build(study, PLAIN)
    assert_as_if_new(study, built)


@pytest.mark.parametrize("target", ["results/scenarios/a/trajectories.csv", "all"])
@pytest.mark.slow
def test_a_failed_step_takes_all_that_rests_on_it_and_nothing_else(study, built, target):
    build(study, BLOWS_UP, target, ok=False)
    own = {"trajectories.csv", "index.html", "tables.tex"}
    gone = {"manifest.json", *(f"scenarios/a/{name}" for name in own)}
    gone |= {name for name in entries(built) if name.startswith("scenarios/a/figures")}
    if target == "all":
        assert read(study / "results/summary.csv").records()[0]["outcome"] == "failed"
    else:
        gone |= {"index.html", "summary.tex"}
    assert entries(study) == entries(built) - gone
    build(study, PLAIN)
    assert_as_if_new(study, built)


@pytest.mark.slow
def test_what_a_failed_build_wrote_goes_with_its_scenario(study, built):
    build(study, BLOWS_UP.replace("a:", "b:"), ok=False)
    assert "scenarios/b/threshold.json" in entries(study) and "scenarios/a" not in entries(study)
    build(study, PLAIN)
    assert_as_if_new(study, built)


def test_a_failed_build_keeps_a_users_file_that_it_did_not_reach(study):
    own = {"results/scenarios/b/tables.tex": "mine", "results/scenarios/a/tables.tex": "edited"}
    for _ in range(2):
        build(write_files(study, own), BLOWS_UP + BLOWS_UP.replace("a:", "b:"), ok=False)
        assert {name: (study / name).read_text() for name in own} == own


@pytest.fixture
def listed(tmp_path, monkeypatch):
    """Makes files, and a manifest that lists them by their paths from results/."""
    monkeypatch.chdir(tmp_path)

    def make(*names):
        for name in names:
            write(Path("results", name), "ours")
        files = {name: {"sha256": checksum(Path("results", name))} for name in names}
        write(Path("results/manifest.json"), {"files": files})

    return make


def prune(*wanted):
    return Inventory().remove_all_but(["results/manifest.json", *wanted])


def test_files_that_a_user_made_or_edited_stay(listed, tmp_path, capsys):
    listed("a/b/old.csv", "c/old.csv", "edited.csv", "./wanted.csv")
    write_files(tmp_path, {"results/c/notes.txt": "mine", "results/edited.csv": "mine"})
    (tmp_path / "results/empty").mkdir()
    assert prune("results/wanted.csv") == 2
    kept = {"c", "c/notes.txt", "edited.csv", "empty", "manifest.json", "wanted.csv"}
    assert entries(tmp_path) == kept
    assert "edited.csv is out of date, but was kept: it has changed" in capsys.readouterr().err


def test_no_path_leads_out_of_results_or_through_a_link(listed, tmp_path):
    write_files(tmp_path, {"elsewhere/kept.csv": "ours", "results/mine/kept.csv": "ours"})
    Path("results/out").symlink_to(tmp_path / "elsewhere")
    Path("results/in").symlink_to("mine")
    listed("../up.csv", str(tmp_path / "absolute.csv"), "out/kept.csv", "in/kept.csv", "link.csv")
    Path("results/link.csv").unlink()
    Path("results/link.csv").symlink_to(tmp_path / "up.csv")
    before = {*tmp_path.rglob("*")}
    assert prune() == 0 and {*tmp_path.rglob("*")} == before


def test_results_itself_may_be_a_link(listed, tmp_path):
    Path("scratch").mkdir()
    Path("results").symlink_to("scratch")
    listed("a/old.csv")
    assert prune() == 1 and entries(tmp_path) == {"manifest.json"}


@pytest.mark.parametrize(
    "files", ["{", "[]", '{"old.csv": 1}', '{"old.csv": {"sha256": ""}}', '{"\\u0000": {}}']
)
def test_a_damaged_manifest_removes_nothing(listed, files):
    listed("old.csv")
    write(Path("results/manifest.json"), f'{{"files": {files}}}')
    assert prune() == 0 and Path("results/old.csv").exists()


def test_the_files_of_a_killed_build_and_of_the_one_before_are_known(listed, tmp_path):
    listed("old.csv")
    Inventory().begin(["results/manifest.json", "results/s/ensemble-0.npz"])
    write(Path("results/s/ensemble-0.npz"), "a part")
    assert prune() == 2 and entries(tmp_path) == set()

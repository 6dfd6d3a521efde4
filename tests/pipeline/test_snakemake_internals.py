"""A build on a Snakemake whose private parts have changed."""

from types import SimpleNamespace

import pytest
import snakemake.jobs
import snakemake.script

from smokedyn.pipeline.snakemake_internals import Internals
from tests import textbook
from tests.support import ROOT, write_files
from tests.support import snakemake as run_snakemake

# Hands the rules a workflow that has kept only its rules.
STRIPPED = f"""
from types import SimpleNamespace
import smokedyn.pipeline.snakemake_internals as internals

usual = internals.Internals.__init__
class Stripped:
    def __getattr__(self, name):
        if name not in ("rules", "get_rule"):
            raise AttributeError(name)
        return getattr(workflow, name)
internals.Internals.__init__ = lambda self, _: usual(self, Stripped())
workflow.include({str(ROOT / "Snakefile")!r}, overwrite_default_target=True)
"""


def test_a_build_goes_on_without_the_parts_that_it_can_spare(tmp_path):
    files = {"config/models/m.yaml": textbook.SIR, "config/scenarios/s.yaml": "s: {model: m}"}
    write_files(tmp_path, files | {"Snakefile": STRIPPED})
    target = "results/scenarios/s/trajectories.csv"
    run_snakemake(tmp_path, target, "-s", str(tmp_path / "Snakefile"), "--config", "seed=3")
    assert (tmp_path / target).read_text().startswith("start,time,")


@pytest.mark.parametrize("changed", [None, lambda script, path, needed, other: None])
def test_a_patch_is_left_out_if_its_function_has_gone_or_changed(monkeypatch, changed):
    places = (snakemake.jobs, "get_script_mtime"), (snakemake.script.PythonScript, "execute_script")
    for owner, name in places:
        monkeypatch.setattr(owner, name, changed)
    Internals(None).ignore_dates_of(ROOT)
    Internals(None).offer_scripts(lambda rule, path: True)
    assert [getattr(*place) for place in places] == [changed, changed]


def test_a_script_of_another_shape_runs_as_usual(monkeypatch):
    script_class = snakemake.script.PythonScript
    monkeypatch.setattr(script_class, "execute_script", lambda script, path, edit=False: "usual")
    Internals(None).offer_scripts(lambda rule, path: True)
    assert script_class.execute_script(SimpleNamespace(), "script.py") == "usual"


def test_without_the_parts_of_a_rule_the_message_names_a_release_that_works():
    with pytest.raises(SystemExit, match="snakemake==9"):
        Internals(SimpleNamespace()).rules_with_scripts()

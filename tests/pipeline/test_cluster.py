"""A split ensemble through the cluster-generic executor, and the SLURM profile."""

import pytest

from tests import textbook
from tests.support import ROOT, snakemake, write_files

TARGET = "results/scenarios/s/global_sensitivity.csv"


def study(folder, jobs):
    scenario = f"s: {{model: m, uncertainty: {{samples: 1024, jobs: {jobs}}}}}"
    return write_files(
        folder, {"config/models/m.yaml": textbook.SIR, "config/scenarios/s.yaml": scenario}
    )


def on_a_cluster(folder, *arguments, before="", ok=True):
    """`before` is a shell command that runs between a job's submission and its start."""
    script = f'echo "$1 $2 $3" >> "{folder}/submitted"\n{before}\nsh "$4" >&2\necho $$\n'
    submit = write_files(folder, {"submit": script}) / "submit"
    return snakemake(
        folder,
        TARGET,
        *("--executor", "cluster-generic", "--jobs", "2", "--seconds-between-status-checks", "1"),
        *("--cluster-generic-submit-cmd", f"sh {submit} {{rule}} {{threads}} {{resources.mem_mb}}"),
        *arguments,
        ok=ok,
    )


@pytest.mark.slow
def test_a_cluster_gives_the_local_numbers_and_gets_no_tiny_job(tmp_path):
    local, cluster = study(tmp_path / "local", 1), study(tmp_path / "cluster", 2)
    snakemake(write_files(local, {"config/config.yaml": "seed: 7"}), TARGET)
    on_a_cluster(cluster, "--config", "seed=7")
    submitted = (cluster / "submitted").read_text().splitlines()
    assert submitted == ["ensemble 1 1010"] * 2 + ["global_sensitivity 1 1040"]
    assert (cluster / TARGET).read_bytes() == (local / TARGET).read_bytes()


def test_a_value_that_would_break_the_job_script_is_refused(tmp_path):
    output = on_a_cluster(study(tmp_path, 1), "--config", """title=Women's "study\"""", ok=False)
    assert "Use --configfile" in output and "Traceback" not in output
    assert not (tmp_path / "submitted").exists()


@pytest.mark.slow
def test_a_job_fails_if_its_config_has_changed_since_it_was_submitted(tmp_path):
    edit = f'echo "seed: 2" > "{tmp_path}/config/config.yaml"'
    output = on_a_cluster(study(tmp_path, 1), before=edit, ok=False)
    assert "ensemble/s/0 failed: its config, data, code or libraries are not those" in output
    assert not (tmp_path / TARGET).exists()


def test_the_slurm_profile_plans_a_build(tmp_path):
    output = snakemake(
        study(tmp_path, 2), TARGET, "--workflow-profile", str(ROOT / "profiles/slurm"), "--dry-run"
    )
    assert output.count("rule ensemble:") == 2 and "runtime=30" in output

"""A split ensemble through the cluster-generic executor, and the SLURM profile."""

from tests import textbook
from tests.support import ROOT, snakemake, write_files

TARGET = "results/scenarios/s/global_sensitivity.csv"


def study(folder, jobs):
    scenario = f"s: {{model: m, uncertainty: {{samples: 1024, jobs: {jobs}}}}}"
    return write_files(
        folder, {"config/models/m.yaml": textbook.SIR, "config/scenarios/s.yaml": scenario}
    )


def test_a_cluster_gives_the_local_numbers(tmp_path):
    local, cluster = study(tmp_path / "local", 1), study(tmp_path / "cluster", 2)
    submit = (
        write_files(
            tmp_path,
            {"submit": f'echo "$1 $2 $3" >> "{tmp_path}/submitted"\nsh "$4" >&2\necho $$\n'},
        )
        / "submit"
    )
    snakemake(local, TARGET)
    options = [
        "--executor",
        "cluster-generic",
        "--jobs",
        "2",
        "--seconds-between-status-checks",
        "1",
    ]
    snakemake(
        cluster,
        TARGET,
        *options,
        "--cluster-generic-submit-cmd",
        f"sh {submit} {{rule}} {{threads}} {{resources.mem_mb}}",
    )
    assert (tmp_path / "submitted").read_text().splitlines().count("ensemble 1 1010") == 2
    assert (cluster / TARGET).read_bytes() == (local / TARGET).read_bytes()


def test_the_slurm_profile_plans_a_build(tmp_path):
    output = snakemake(
        study(tmp_path, 2), TARGET, "--workflow-profile", str(ROOT / "profiles/slurm"), "--dry-run"
    )
    assert output.count("rule ensemble:") == 2 and "runtime=30" in output

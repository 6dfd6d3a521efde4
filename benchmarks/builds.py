"""Snakemake runs, against the run of an empty Snakefile."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from smokedyn.pipeline.new_study import create_study

Line = tuple[str, float, str, float]
ALONE = {
    "200 x 200 regime map": "media_endemic/regime_map.csv",
    "us_adults fit with profiles": "us_adults/fit.json",
    "optimal control": "occasional_control/control.json",
}
LONG_FORMULAS = {
    960: "Exposed, Infectious, Asymptomatic, Hospitalized",
    964: "Exposed, Infected_Symptomatic, Infected_Asymptomatic, Pathogen_0",
}


def _seconds(folder: Path, *arguments: str, cache: Path | None = None) -> float:
    environment = os.environ | ({"XDG_CACHE_HOME": str(cache)} if cache else {})
    started = time.perf_counter()
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "2"]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def ratio_to_empty(
    empty: Path, study: Path, *arguments: str, repeats: int = 3, cache: Path | None = None
) -> float:
    """Empty runs come before and after, since a shared machine's speed drifts."""
    units = [_seconds(empty) for _ in range(repeats)]
    taken = _seconds(study, *arguments, cache=cache)
    return taken / statistics.median(units + [_seconds(empty) for _ in range(repeats)])


def measure() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as scratch:
        empty, study = Path(scratch), Path(scratch) / "study"
        (empty / "Snakefile").touch()
        create_study(study, papers=True)

        ratio = partial(ratio_to_empty, empty, study)
        print(f"An empty Snakemake run takes {min(_seconds(empty) for _ in range(3)):.2f} s.")
        yield "whole default build / empty run", ratio(), "<=", 130
        yield (
            "nothing to do / empty run",
            statistics.median(ratio(repeats=1) for _ in range(5)),
            "<=",
            1.5,
        )
        (study / "config/scenarios/added.yaml").write_text(
            "added: {model: media, parameters: {eta: 0.08}}"
        )
        yield "one added scenario / empty run", ratio(), "<=", 9
        for what, file in ALONE.items():
            (study / "results/scenarios" / file).unlink()
            yield f"{what} / empty run", ratio(f"results/scenarios/{file}", repeats=2), "<=", 10
        proofs = {}
        for file in sorted(study.glob("results/scenarios/*/stability.json")):
            file.unlink()
            proofs[file.parent.name] = ratio(str(file.relative_to(study)), repeats=1)
        slowest = max(proofs, key=proofs.__getitem__)
        yield f"slowest proofs ({slowest}) / empty run", proofs[slowest], "<=", 6


def tests() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as scratch:
        create_study(study := Path(scratch) / "study", papers=True)
        build, started = _seconds(study), time.perf_counter()
        subprocess.run(
            ["make", "test"], cwd=Path(__file__).parents[1], check=True, capture_output=True
        )
        yield "make test / whole default build", (time.perf_counter() - started) / build, "<=", 1.5


def pages() -> Iterator[Line]:
    """Two BioModels with very long formulas, if SMOKEDYN_OUTSIDE names a folder that has them."""
    folder = os.environ.get("SMOKEDYN_OUTSIDE")
    for number, infected in LONG_FORMULAS.items() if folder else ():
        with tempfile.TemporaryDirectory() as scratch:
            empty, study = Path(scratch), Path(scratch) / "study"
            (empty / "Snakefile").touch()
            source = f"{folder}/slow/BIOMD0000000{number}.xml"
            command = [Path(sys.executable).with_name("smokedyn"), "import", source, study]
            subprocess.run([*command, "--name", "m"], check=True, capture_output=True)
            create_study(study, papers=False)
            with (study / "config/models/m.yaml").open("a") as model:
                model.write(f"infected: [{infected}]\n")
            page = "results/models/m/index.html"
            yield f"page of {number} / empty run", ratio_to_empty(empty, study, page), "<=", 10
            yield f"page of {number}, in MB", (study / page).stat().st_size / 1e6, "<=", 1


def planning() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as scratch:
        study, taken = Path(scratch), {}
        create_study(study, papers=False)
        for count in (50, 500):
            lines = [
                f"s{i}: {{model: smoking, parameters: {{beta: {i + 1}/1000}}}}"
                for i in range(count)
            ]
            (study / "config/scenarios/baseline.yaml").write_text("\n".join(lines))
            taken[count] = min(_seconds(study, "--dry-run") for _ in range(2))
        yield "planning 500 scenarios / planning 50", taken[500] / taken[50], "<=", 10

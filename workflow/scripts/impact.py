from fractions import Fraction

from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.config.records import Model
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.pipeline.job import Job
from smokedyn.solve.arms import Arm

with Job(snakemake) as job:
    arms = [
        Arm(
            job.option(Model, f"{side}model"),
            job.values(f"{side}values", f"{side}estimates"),
            job.option(Schedule, f"{side}schedule"),
            job.fit(f"{side}estimates").get("fitting_sets", {}),
        )
        for side in ("", "baseline_")
    ]
    targets, solver = job.option(dict[str, Fraction], "targets"), job.option(Solver, "solver")
    totals, series = impact_tables(*arms, targets, solver, job.config["engine"])
    job.write(totals=totals, series=series)

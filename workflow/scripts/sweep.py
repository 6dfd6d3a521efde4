from fractions import Fraction

from smokedyn.analyses.trajectories.runs import sweep
from smokedyn.config.records import Model
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    model, schedule = job.option(Model, "model"), job.option(Schedule, "schedule")
    solver, numbers = job.option(Solver, "solver"), job.option(list[Fraction], "numbers")
    parameter = snakemake.wildcards.parameter
    job.write(sweep=sweep(model, job.values(), schedule, solver, parameter, numbers))

from smokedyn.analyses.accuracy.compute import accuracy
from smokedyn.config.records import Model
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.expressions.tree import Expr
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    model, schedule = job.option(Model, "model"), job.option(Schedule, "schedule")
    solver, starts = job.option(Solver, "solver"), job.option(dict[str, dict[str, Expr]], "starts")
    job.write(accuracy=accuracy(model, job.values(), schedule, solver, starts))

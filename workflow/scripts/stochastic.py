from smokedyn.analyses.stochastic.compute import stochastic
from smokedyn.analyses.stochastic.spec import Stochastic
from smokedyn.analyses.threshold.result import Threshold
from smokedyn.config.records import Model
from smokedyn.config.schedule import Schedule
from smokedyn.config.settings import Solver
from smokedyn.pipeline.job import Job
from smokedyn.progress import logger

with Job(snakemake) as job:
    summary, bands, paths, extinction = stochastic(
        job.option(Model, "model"),
        job.values(),
        job.option(Schedule, "schedule"),
        job.option(Solver, "solver"),
        job.option(Stochastic, "stochastic"),
        job.input(Threshold, "threshold"),
        job.config["seed"],
        snakemake.threads,
    )
    for warning in summary.warnings:
        logger.warning(warning)
    job.write(summary=summary, bands=bands, paths=paths, extinction=extinction)

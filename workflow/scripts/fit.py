from pathlib import Path

from smokedyn.analysis.fit import fit_report
from smokedyn.config.records import Fit, Schedule
from smokedyn.config.tables.observations import read_observations
from smokedyn.pipeline.job import Job

with Job(snakemake.params.job, snakemake.log[0]) as job:
    fit, schedule = job.record(Fit, "fit"), job.record(Schedule, "schedule")
    observed = read_observations(fit, schedule, Path())
    settings = job.config["seed"], job.config["engine"]
    job.write(*fit_report(job.system(), job.values(), schedule, fit, observed, *settings))

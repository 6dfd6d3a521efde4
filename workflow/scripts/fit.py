from pathlib import Path

from smokedyn.analyses.fit.compute import fit_report
from smokedyn.analyses.fit.observations import read_observations
from smokedyn.analyses.fit.spec import Fit
from smokedyn.config.records import Values
from smokedyn.config.schedule import Schedule
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job
from smokedyn.progress import logger

with Job(snakemake) as job:
    fit, schedule = job.option(Fit, "fit"), job.option(Schedule, "schedule")
    system, values = job.input(System, "system"), job.option(Values, "values")
    observed, how = (
        read_observations(fit, schedule, Path()),
        (job.config["seed"], job.config["engine"]),
    )
    report, data, curves = fit_report(system, values, schedule, fit, observed, *how)
    job.write(fit=report, data=data, curves=curves)
    for warning in report.warnings:
        logger.warning("warning: %s", warning)
    job.log.write_text("".join(f"warning: {text}\n" for text in report.warnings), encoding="utf-8")

from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.control.spec import Control
from smokedyn.config.records import Model
from smokedyn.config.schedule import Schedule
from smokedyn.pipeline.job import Job
from smokedyn.progress import logger

with Job(snakemake, is_symbolic=True) as job:
    model, schedule = job.option(Model, "model"), job.option(Schedule, "schedule")
    control = job.option(Control, "control")
    report, controlled, idle = control_report(model, job.values(), schedule, control)
    if not report.converged:
        logger.warning("it did not converge: %s", report.reason)
    for note in report.notes:
        logger.warning("%s", note)
    job.write(solve=report, controlled=controlled, idle=idle)

from smokedyn.analyses.threshold.compute import threshold_report
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job
from smokedyn.progress import logger

with Job(snakemake, is_symbolic=True) as job:
    report, curves = threshold_report(job.input(System, "system"), job.values())
    for warning in report.warnings:
        logger.warning(warning)
    job.write(threshold=report, curves=curves)

from smokedyn.analyses.threshold.compute import threshold_report
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake, is_symbolic=True) as job:
    report, curves = threshold_report(job.case())
    job.warn(report.warnings)
    job.write(threshold=report, curves=curves)

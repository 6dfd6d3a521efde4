from smokedyn.analyses.control.compute import control_report
from smokedyn.analyses.control.spec import Control
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake, is_symbolic=True) as job:
    report, controlled, idle = control_report(job.case(), job.option(Control, "control"))
    if not report.converged:
        job.warn([f"it did not converge: {report.reason}"])
    job.warn(report.notes)
    job.write(solve=report, controlled=controlled, idle=idle)

from smokedyn.analyses.stability.compute import stability_report
from smokedyn.pipeline.case_job import CaseJob
from smokedyn.steady.result import Equilibria

with CaseJob(snakemake, is_symbolic=True) as job:
    report, certificates = stability_report(job.case(), job.input(Equilibria, "equilibria"))
    job.write(stability=report, certificates=certificates)

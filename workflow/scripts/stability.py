from smokedyn.analyses.stability.compute import stability_report
from smokedyn.pipeline.job import Job
from smokedyn.steady.result import Equilibria

with Job(snakemake, is_symbolic=True) as job:
    report, certificates = stability_report(job.case(), job.input(Equilibria, "equilibria"))
    job.write(stability=report, certificates=certificates)

from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.pipeline.job import Job
from smokedyn.steady.result import Equilibria

with Job(snakemake, is_symbolic=True) as job:
    job.write(sensitivity=sensitivity_table(job.case(), job.input(Equilibria, "equilibria")))

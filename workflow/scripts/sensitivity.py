from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.pipeline.case_job import CaseJob
from smokedyn.steady.result import Equilibria

with CaseJob(snakemake, is_symbolic=True) as job:
    job.write(sensitivity=sensitivity_table(job.case(), job.input(Equilibria, "equilibria")))

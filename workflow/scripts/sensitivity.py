from smokedyn.analyses.sensitivity.compute import sensitivity_table
from smokedyn.dynamics.equilibria.records import Equilibria
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    system, found = job.input(System, "system"), job.input(Equilibria, "equilibria")
    job.write(sensitivity=sensitivity_table(system, job.values(), found))

from fractions import Fraction

from smokedyn.analyses.trajectories.compute import sweep
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    numbers = job.option(list[Fraction], "numbers")
    job.write(sweep=sweep(job.case(), snakemake.wildcards.parameter, numbers))

from fractions import Fraction

from smokedyn.analyses.trajectories.compute import sweep
from smokedyn.model.scenario import Draws
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    numbers = [float(number) for number in job.option(list[Fraction], "numbers")]
    job.write(sweep=sweep(job.case(), Draws({snakemake.wildcards.parameter: numbers})))

from smokedyn.analyses.trajectories.compute import trajectories
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    job.write(trajectories=trajectories(job.case()))

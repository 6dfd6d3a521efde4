from smokedyn.analyses.trajectories.compute import trajectories
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    job.write(trajectories=trajectories(job.case()))

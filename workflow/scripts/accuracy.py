from smokedyn.analyses.accuracy.compute import accuracy
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    job.write(accuracy=accuracy(job.case()))

from smokedyn.analyses.accuracy.compute import accuracy
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    job.write(accuracy=accuracy(job.case()))

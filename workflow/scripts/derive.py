from smokedyn.config.records import Model
from smokedyn.model.derive import derive
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    job.write(system=derive(job.option(Model, "model")))

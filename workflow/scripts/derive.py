from smokedyn.model.derive import derive
from smokedyn.model.model import Model
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    job.write(system=derive(job.option(Model, "model")))

from smokedyn.config.records import Labels, Model
from smokedyn.model.sbml.writer import write_sbml
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    model, labels = job.option(Model, "model"), job.option(Labels, "labels")
    job.write(sbml=write_sbml(model, job.values(), labels))

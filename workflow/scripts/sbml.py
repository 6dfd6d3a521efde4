from smokedyn.analyses.derivation.export import as_sbml
from smokedyn.model.labels import Labels
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    job.write(sbml=as_sbml(job.case(), job.option(Labels, "labels")))

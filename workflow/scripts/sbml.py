from smokedyn.analyses.derivation.export import as_sbml
from smokedyn.model.labels import Labels
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    job.write(sbml=as_sbml(job.case(), job.option(Labels, "labels")))

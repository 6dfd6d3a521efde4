from smokedyn.analyses.derivation.show import model_documents
from smokedyn.model.labels import Labels
from smokedyn.model.symbolic_system import System
from smokedyn.pipeline.job import Job
from smokedyn.steady.formulas import Formulas

with Job(snakemake) as job:
    system, formulas = job.input(System, "system"), job.input(Formulas, "formulas")
    labels = job.option(Labels, "labels")
    job.write(**model_documents(system, formulas, labels, job.values(), snakemake.input.results))

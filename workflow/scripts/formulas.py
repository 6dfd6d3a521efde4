from smokedyn.analyses.derivation.formulas import derive_formulas
from smokedyn.model.symbolic_system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    job.write(formulas=derive_formulas(job.input(System, "system")))

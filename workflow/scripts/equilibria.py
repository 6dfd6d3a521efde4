from smokedyn.analyses.equilibria.compute import equilibria_report
from smokedyn.pipeline.job import Job
from smokedyn.steady.formulas import Formulas

with Job(snakemake, is_symbolic=True) as job:
    job.write(equilibria=equilibria_report(job.case(), job.input(Formulas, "formulas")))

from smokedyn.analyses.equilibria.compute import equilibria_report
from smokedyn.pipeline.case_job import CaseJob
from smokedyn.steady.formulas import Formulas

with CaseJob(snakemake, is_symbolic=True) as job:
    job.write(equilibria=equilibria_report(job.case(), job.input(Formulas, "formulas")))

from smokedyn.analyses.equilibria.compute import equilibria_report
from smokedyn.dynamics.formulas import Formulas
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    system, formulas = job.input(System, "system"), job.input(Formulas, "formulas")
    job.write(equilibria=equilibria_report(system, job.values(), formulas))

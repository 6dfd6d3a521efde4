from fractions import Fraction

from smokedyn.analyses.bifurcation.compute import bifurcation_report
from smokedyn.dynamics.formulas import Formulas
from smokedyn.model.insisting import with_algebra
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    system, formulas = with_algebra(job.input(System, "system")), job.input(Formulas, "formulas")
    parameter, span = snakemake.wildcards.parameter, job.option(list[Fraction], "parameter_range")
    report, branches = bifurcation_report(system, job.values(), formulas, parameter, span)
    job.write(points=report, branches=branches)

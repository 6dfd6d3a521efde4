from fractions import Fraction

from smokedyn.analyses.bifurcation.compute import bifurcation_report
from smokedyn.pipeline.case_job import CaseJob
from smokedyn.steady.formulas import Formulas

with CaseJob(snakemake, is_symbolic=True) as job:
    parameter, span = snakemake.wildcards.parameter, job.option(list[Fraction], "parameter_range")
    formulas = job.input(Formulas, "formulas")
    report, branches = bifurcation_report(job.case(), formulas, parameter, span)
    job.write(points=report, branches=branches)

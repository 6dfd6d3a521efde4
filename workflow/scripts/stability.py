from smokedyn.analyses.stability.compute import stability_report
from smokedyn.dynamics.equilibria.records import Equilibria
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    system, found = job.input(System, "system"), job.input(Equilibria, "equilibria")
    report, certificates = stability_report(system, job.values(), found)
    job.write(stability=report, certificates=certificates)

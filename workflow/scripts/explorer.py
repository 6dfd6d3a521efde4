from smokedyn.analyses.explorer.compute import program
from smokedyn.analyses.explorer.page import explorer_page
from smokedyn.config.records import Labels, Scenario
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    scenario, values = job.option(Scenario, "scenario"), job.values()
    found = program(job.input(System, "system"), scenario, values)
    names = snakemake.wildcards.scenario, job.config["free_name"]
    job.write(page=explorer_page(*names, scenario, job.option(Labels, "labels"), values, found))

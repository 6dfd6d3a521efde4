from smokedyn.analyses.explorer.compute import program
from smokedyn.analyses.explorer.page import explorer_page
from smokedyn.model.labels import Labels
from smokedyn.model.scenario import Scenario
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake, is_symbolic=True) as job:
    scenario, labels = job.option(Scenario, "scenario"), job.option(Labels, "labels")
    names = snakemake.wildcards.scenario, job.config["free_name"]
    job.write(page=explorer_page(*names, scenario, labels, program(job.case())))

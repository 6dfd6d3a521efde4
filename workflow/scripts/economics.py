from smokedyn.analyses.control.spec import Control
from smokedyn.analyses.economics.compute import economics_table
from smokedyn.analyses.economics.spec import Valuation
from smokedyn.model.scenario import OtherScenario
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    rivals = job.option(dict[str, OtherScenario], "rivals")
    cases = {name: job.other_case(other) for name, other in rivals.items()}
    control, valuation = job.option(Control, "control"), job.option(Valuation, "valuation")
    job.write(ranking=economics_table(cases, control, valuation))

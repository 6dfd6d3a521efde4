from fractions import Fraction

from smokedyn.analyses.impact.compute import impact_tables
from smokedyn.model.scenario import OtherScenario
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    case, baseline = map(job.other_case, job.option(dict[str, OtherScenario], "rivals").values())
    totals, series = impact_tables(case, baseline, job.option(dict[str, Fraction], "targets"))
    job.write(totals=totals, series=series)

from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    cells, margins = strata_tables(job.case())
    job.write(cells=cells, margins=margins)

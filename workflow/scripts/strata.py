from smokedyn.analyses.strata.compute import strata_tables
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    cells, margins = strata_tables(job.case())
    job.write(cells=cells, margins=margins)

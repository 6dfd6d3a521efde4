from pathlib import Path

from smokedyn.analyses.overview.records import Listed
from smokedyn.analyses.overview.summary import summary_table
from smokedyn.pipeline.job import Job
from smokedyn.store.files import Results

with Job(snakemake) as job:
    scenarios = job.option(dict[str, Listed], "scenarios")
    job.write(summary=summary_table(scenarios, Results(Path("results")), {}))

from pathlib import Path

from smokedyn.analyses.overview.records import Listed
from smokedyn.analyses.overview.summary import summary_table
from smokedyn.io.results import Results
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    scenarios = job.option(dict[str, Listed], "scenarios")
    job.write(summary=summary_table(scenarios, Results(Path("results")), {}))

from pathlib import Path

from smokedyn.analyses.overview.front_page import front_documents
from smokedyn.analyses.overview.records import Contents
from smokedyn.io.results import Results
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    page, table = front_documents(job.option(Contents, "contents"), Results(Path("results")), {})
    job.write(page=page, table=table)

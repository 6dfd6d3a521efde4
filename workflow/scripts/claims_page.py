from pathlib import Path

from smokedyn.analyses.claims.show import claims_documents
from smokedyn.io.results import read
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    verdicts = read(Path(snakemake.input.verdicts))
    page, table = claims_documents(snakemake.wildcards.paper, job.config["source"], verdicts)
    job.write(page=page, table=table)

from pathlib import Path

from smokedyn.analyses.claims.show import claims_documents
from smokedyn.pipeline.job import Job
from smokedyn.store.files import read

with Job(snakemake) as job:
    verdicts = read(Path(snakemake.input.verdicts))
    page, table = claims_documents(snakemake.wildcards.paper, job.config["source"], verdicts)
    job.write(page=page, table=table)

import io

import numpy as np

from smokedyn.analysis.evaluation import evaluate_part
from smokedyn.config.records import Schedule, Uncertainty
from smokedyn.pipeline.job import Job

with Job(snakemake.params.job, snakemake.log[0]) as job:
    schedule, spec = job.record(Schedule, "schedule"), job.record(Uncertainty, "uncertainty")
    settings = (
        job.config["seed"],
        job.config["engine"],
        int(snakemake.wildcards.part),
        snakemake.threads,
    )
    archive = io.BytesIO()
    np.savez(archive, **evaluate_part(job.system(), job.values(), schedule, spec, *settings))
    job.write(archive.getvalue())

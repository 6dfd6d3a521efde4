import io

import numpy as np

from smokedyn.analyses.uncertainty.evaluation import evaluate_part
from smokedyn.analyses.uncertainty.spec import Uncertainty
from smokedyn.config.schedule import Schedule
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    schedule, asked = job.option(Schedule, "schedule"), job.option(Uncertainty, "uncertainty")
    how = job.config["seed"], job.config["engine"], int(snakemake.wildcards.part), snakemake.threads
    archive = io.BytesIO()
    np.savez(
        archive, **evaluate_part(job.input(System, "system"), job.values(), schedule, asked, *how)
    )
    job.write(part=archive.getvalue())

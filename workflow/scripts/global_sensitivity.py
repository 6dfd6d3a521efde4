import numpy as np

from smokedyn.analyses.uncertainty.compute import global_sensitivity
from smokedyn.analyses.uncertainty.spec import Uncertainty
from smokedyn.pipeline.job import Job
from smokedyn.progress import logger

with Job(snakemake) as job:
    parts, asked = list(map(np.load, snakemake.input.parts)), job.option(Uncertainty, "uncertainty")
    summary, indices, bands = global_sensitivity(parts, job.values(), asked, job.config["seed"])
    for warning in summary.warnings:
        logger.warning(warning)
    job.write(summary=summary, indices=indices, bands=bands)

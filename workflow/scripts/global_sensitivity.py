import numpy as np

from smokedyn.analyses.uncertainty.compute import global_sensitivity
from smokedyn.analyses.uncertainty.spec import Uncertainty
from smokedyn.pipeline.job import Job

with Job(snakemake) as job:
    parts, asked = list(map(np.load, snakemake.input.parts)), job.option(Uncertainty, "uncertainty")
    summary, indices, bands = global_sensitivity(parts, job.values(), asked, job.config["seed"])
    job.warn(summary.warnings)
    job.write(summary=summary, indices=indices, bands=bands)

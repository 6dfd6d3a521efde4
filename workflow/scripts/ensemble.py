import io

import numpy as np

from smokedyn.analyses.uncertainty.evaluation import evaluate_part
from smokedyn.analyses.uncertainty.spec import Uncertainty
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    asked, part = job.option(Uncertainty, "uncertainty"), int(snakemake.wildcards.part)
    arrays = evaluate_part(job.case(), asked, job.config["seed"], part, snakemake.threads)
    np.savez(archive := io.BytesIO(), **arrays)
    job.write(part=archive.getvalue())

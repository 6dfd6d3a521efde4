from smokedyn.analyses.stochastic.compute import stochastic
from smokedyn.analyses.stochastic.spec import Stochastic
from smokedyn.analyses.threshold.result import Threshold
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    asked, threshold = job.option(Stochastic, "stochastic"), job.input(Threshold, "threshold")
    summary, bands, paths, extinction = stochastic(
        job.case(), asked, threshold, job.config["seed"], snakemake.threads
    )
    job.warn(summary.warnings)
    job.write(summary=summary, bands=bands, paths=paths, extinction=extinction)

from smokedyn.pipeline.job import Job
from smokedyn.pipeline.manifest import build_manifest

with Job(snakemake) as job:
    steps, seed = job.config["steps"], job.config["seed"]
    job.write(manifest=build_manifest(steps, seed, snakemake.input.data))

from pathlib import Path

from smokedyn.analyses.claims.compute import claims_table
from smokedyn.analyses.claims.records import Claim
from smokedyn.config.records import Scenario
from smokedyn.model.insisting import with_algebra
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job, at_estimates
from smokedyn.store.codec import decode
from smokedyn.store.files import read

with Job(snakemake, is_symbolic=True) as job:
    fits = {Path(path).parent.name: read(Path(path)) for path in snakemake.input.estimates}
    systems = {
        Path(path).parent.name: with_algebra(decode(System, read(Path(path))))
        for path in snakemake.input.systems
    }
    scenarios = {
        name: (systems[s.model], at_estimates(s.values, fits.get(s.fitted_by, {})))
        for name, s in job.option(dict[str, Scenario], "scenarios").items()
    }
    job.write(verdicts=claims_table(job.option(dict[str, Claim], "claims"), scenarios))

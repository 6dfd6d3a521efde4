from pathlib import Path

from smokedyn.analyses.claims.compute import claims_table
from smokedyn.analyses.claims.records import Claim
from smokedyn.io.codec import decode
from smokedyn.io.results import read
from smokedyn.model.scenario import OtherScenario
from smokedyn.model.symbolic_system import System
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake, is_symbolic=True) as job:
    paths = map(Path, snakemake.input.systems)
    systems = {path.parent.name: decode(System, read(path)) for path in paths}
    cases = {
        name: job.other_case(other, systems[job.config["models"][name]])
        for name, other in job.option(dict[str, OtherScenario], "scenarios").items()
    }
    job.write(verdicts=claims_table(job.option(dict[str, Claim], "claims"), cases))

from fractions import Fraction

from smokedyn.analyses.regime_map.compute import regime_map_report
from smokedyn.model.insisting import with_algebra
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    ranges, cells = (
        job.option(dict[str, list[Fraction]], "regime_map"),
        job.config["regime_map_cells"],
    )
    report, regimes = regime_map_report(
        with_algebra(job.input(System, "system")), job.values(), ranges, cells
    )
    job.write(boundaries=report, cells=regimes)

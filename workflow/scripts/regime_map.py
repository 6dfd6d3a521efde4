from dataclasses import replace
from fractions import Fraction

from smokedyn.analyses.regime_map.compute import regime_map_report
from smokedyn.analyses.regime_map.r0 import r0_map
from smokedyn.model.insisting import with_algebra
from smokedyn.model.system import System
from smokedyn.pipeline.job import Job

with Job(snakemake, is_symbolic=True) as job:
    ranges, cells = (
        job.option(dict[str, list[Fraction]], "regime_map"),
        job.config["regime_map_cells"],
    )
    given = with_algebra(job.input(System, "system")), job.values(), ranges
    (report, regimes), (r0, note) = regime_map_report(*given, cells), r0_map(*given)
    job.write(boundaries=replace(report, r0_note=note), cells=regimes, r0=r0)

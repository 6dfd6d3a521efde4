from dataclasses import replace
from fractions import Fraction

from smokedyn.analyses.regime_map.compute import r0_map, regime_map_report
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake, is_symbolic=True) as job:
    case, ranges = job.case(), job.option(dict[str, list[Fraction]], "regime_map")
    report, regimes = regime_map_report(case, ranges, job.config["regime_map_cells"])
    r0, note = r0_map(case, ranges)
    job.write(boundaries=replace(report, r0_note=note), cells=regimes, r0=r0)

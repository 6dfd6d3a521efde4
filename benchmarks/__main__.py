"""Run with `make bench`, or `python -m benchmarks engine` for one part."""

import argparse
import os
import platform
import sys
import time
from pathlib import Path

from benchmarks import (
    analysis,
    builds,
    chance,
    control,
    engine,
    explorer,
    fits,
    memory,
    peaks,
    strata,
)

PARTS = {
    "analysis": analysis.measure,  # first, since a child inherits its parent's peak memory
    "engine": engine.against_others,
    "scaling": engine.scaling,
    "strata": strata.measure,
    "national": strata.build,
    "builds": builds.measure,
    "control": control.measure,
    "fits": fits.measure,
    "peaks": peaks.measure,
    "memory": memory.measure,
    "chance": chance.measure,
    "explorer": explorer.measure,
    "planning": builds.planning,
    "pages": builds.pages,
    "tests": builds.tests,
}


def stolen_seconds() -> float:
    """Processor time that a virtual machine's host has given to others. Only Linux tells."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0.0


parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument("part", nargs="?", choices=PARTS)
chosen = parser.parse_args().part
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
missed = 0
for measure in [PARTS[chosen]] if chosen else PARTS.values():
    started, stolen = time.monotonic(), stolen_seconds()
    for what, value, relation, target in measure():
        met = value <= target if relation == "<=" else value >= target
        missed += not met
        print(
            f"{what:62} {value:8.3g}  {relation} {target:<5g} {'ok' if met else 'MISSED'}",
            flush=True,
        )
    share = (stolen_seconds() - stolen) / (time.monotonic() - started) / (os.cpu_count() or 1)
    if share > 0.02:
        print(f"The host withheld {share:.0%} of the processors' time, which skews these ratios.")
sys.exit(bool(missed))

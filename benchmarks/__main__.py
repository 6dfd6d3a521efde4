"""Run with `make bench`, or `python -m benchmarks engine` for one part."""

import argparse
import os
import platform
import sys

from benchmarks import analysis, builds, engine

PARTS = {
    "analysis": analysis.measure,  # first, since a child inherits its parent's peak memory
    "engine": engine.against_others,
    "scaling": engine.scaling,
    "builds": builds.measure,
    "planning": builds.planning,
}

parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument("part", nargs="?", choices=PARTS)
chosen = parser.parse_args().part
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
missed = 0
for measure in [PARTS[chosen]] if chosen else PARTS.values():
    for what, value, relation, target in measure():
        met = value <= target if relation == "<=" else value >= target
        missed += not met
        print(
            f"{what:62} {value:8.3g}  {relation} {target:<5g} {'ok' if met else 'MISSED'}",
            flush=True,
        )
sys.exit(bool(missed))

"""What the terminal shows during and after a build."""

import shutil
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from smokedyn.io.results import read
from smokedyn.pipeline.plan import Plan

_MOST_SCENARIOS_SHOWN = 25


class Progress:
    """How far the build is: a bar on a terminal, and else a line for each tenth."""

    def __init__(self) -> None:
        self.has_bar, self.tenths = sys.stderr.isatty(), 0

    def show(self, done: int, total: int) -> None:
        line = f"{done} of {total} steps ({100 * done // total}%) done"
        if self.has_bar:
            width = max(min(shutil.get_terminal_size().columns - len(line) - 4, 40), 0)
            bar = ("#" * (width * done // total)).ljust(width, "-")
            print(
                f"\r\033[K[{bar}] {line}",
                end="\n" if done == total else "",
                file=sys.stderr,
                flush=True,
            )
        elif 10 * done // total > self.tenths:
            self.tenths = 10 * done // total
            print(line, file=sys.stderr, flush=True)

    def wipe(self) -> None:
        if self.has_bar:
            print("\r\033[K", end="", file=sys.stderr)


def _scenario_line(row: dict[str, Any], has_changes: bool) -> str:
    remarks = []
    if row["r0"] is not None and row["is_threshold"] != "true":
        remarks.append("no threshold")
    if has_changes:
        remarks.append("before its changes")
    if row["in_shares"] == "true":
        remarks.append("the outcome is in shares")
    if row["identifiable"] == "false":
        remarks.append("at estimates that the data do not pin down")
    r0 = "no R0" if row["r0"] is None else f"R0 = {row['r0']:.6g}"
    return f"{row['outcome']:11}  {r0}" + "".join(f" ({remark})" for remark in remarks)


def findings(plan: Plan, since: float) -> str:
    """Empty unless this run finished the whole build, so that nothing stale is announced."""
    manifest = Path("results/manifest.json")
    if not manifest.exists() or manifest.stat().st_mtime < since:
        return ""
    rows = read(Path("results/summary.csv")).records()
    width = max((len(row["scenario"]) for row in rows), default=0)
    lines = []
    for row in rows[:_MOST_SCENARIOS_SHOWN]:
        has_changes = bool(plan.study.scenarios[row["scenario"]].schedule.changes)
        lines.append(f"  {row['scenario']:{width}}  {_scenario_line(row, has_changes)}")
    if len(rows) > len(lines):
        lines.append(f"  ... and {len(rows) - len(lines)} more")
    verdicts = Counter(
        row["verdict"]
        for name in plan.study.claims
        for row in read(Path(f"results/claims/{name}.csv")).records()
    )
    if verdicts:
        counts = ", ".join(f"{count} {word}" for word, count in sorted(verdicts.items()))
        lines.append(f"Claims: {counts}; see results/claims/.")
    return "\n".join(
        ["", "Found:", *lines, "Open results/index.html. The table is results/summary.csv.", ""]
    )

"""What the terminal shows during and after a build."""

import logging
import re
import shutil
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from smokedyn.io.results import read
from smokedyn.pipeline.plan import Plan

_MOST_SCENARIOS_SHOWN = 25
_ROUTINE = {
    *("workflow_started", "run_info", "resources_info", "progress"),
    *("job_info", "group_info", "job_started", "job_finished"),
}
_CHATTER = (
    *("Select jobs", "Removing temporary", "Using shell", "Conda environments", "Group jobs"),
    *(
        "Assuming unrestricted",
        "Building DAG",
        "Removing output files of failed",
        "Job failed, going",
    ),
    "Exiting because a job execution failed",
)
_OUR_SCRIPT = re.compile(r"CalledProcessError in file .*workflow.rules.\w+\.smk")


class Progress(logging.Filter):
    """Takes Snakemake's account of each job off the terminal, and shows how far the build is.

    It filters one handler, so the log file keeps everything.
    """

    def __init__(self, is_ours: Callable[[str], bool]) -> None:
        super().__init__()
        self.is_ours, self.has_bar, self.tenths = is_ours, sys.stderr.isatty(), 0

    def filter(self, record: logging.LogRecord) -> bool:
        told, text = vars(record), str(record.msg)
        event = str(told.get("event", ""))
        if event == "progress":
            self._show(told["done"], told["total"])
        # Our own jobs leave their cause in their logs, and it is told at the end.
        is_our_error = self.is_ours(told.get("rule_name", "")) or _OUR_SCRIPT.search(text)
        if (
            event in _ROUTINE
            or text.startswith(_CHATTER)
            or (event.endswith("error") and is_our_error)
        ):
            return False
        self.wipe()
        return True

    def _show(self, done: int, total: int) -> None:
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
        print("\r\033[K" if self.has_bar else "", end="", file=sys.stderr)


def findings(plan: Plan, since: float) -> str:
    """Empty unless this run finished the whole build, so that nothing stale is announced."""
    manifest = Path("results/manifest.json")
    if not manifest.exists() or manifest.stat().st_mtime < since:
        return ""
    rows = read(Path("results/summary.csv")).records()
    width = max((len(row["scenario"]) for row in rows), default=0)
    lines = [
        f"  {row['scenario']:{width}}  {row['outcome']:11}  "
        + (
            "no R0"
            if row["r0"] is None
            else f"R0 = {row['r0']:.6g}"
            + (" (no threshold)" if row["is_threshold"] != "true" else "")
        )
        + (
            " (before its changes)"
            if plan.study.scenarios[row["scenario"]].schedule.changes
            else ""
        )
        + (" (the outcome is in shares)" if row["in_shares"] == "true" else "")
        + (
            " (at estimates that the data do not pin down)"
            if row["identifiable"] == "false"
            else ""
        )
        for row in rows[:_MOST_SCENARIOS_SHOWN]
    ]
    lines += [f"  ... and {len(rows) - len(lines)} more"] if len(rows) > len(lines) else []
    verdicts = Counter(
        row["verdict"]
        for name in plan.study.claims
        for row in read(Path(f"results/claims/{name}.csv")).records()
    )
    if verdicts:
        tally = ", ".join(f"{count} {word}" for word, count in sorted(verdicts.items()))
        lines.append(f"Claims: {tally}; see results/claims/.")
    return "\n".join(
        ["", "Found:", *lines, "Open results/index.html. The table is results/summary.csv.", ""]
    )

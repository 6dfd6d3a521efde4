"""What the terminal shows before and after a build."""

import sys
from collections import Counter
from pathlib import Path

from smokedyn.config.errors import SmokedynError
from smokedyn.config.study import load_study
from smokedyn.pipeline.files import read
from smokedyn.pipeline.memory import collect_seldom
from smokedyn.pipeline.plan import Plan

_MOST_SCENARIOS_SHOWN = 25


def plan_or_exit(scripts: Path) -> Plan:
    collect_seldom()
    try:
        study = load_study(Path())
    except SmokedynError as error:
        sys.exit(f"{error}\nThe config has errors, so nothing was run.")
    for warning in study.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return Plan(study, scripts)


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
            else f"R0 = {row['r0']:.6g}" + " (no threshold)" * (row["is_threshold"] != "true")
        )
        + " (at estimates that the data do not pin down)" * (row["identifiable"] == "false")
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


def failures(since: float) -> str:
    """The first line of each log that a failed job wrote in this run."""
    logs = [log for log in sorted(Path("logs").rglob("*.log")) if log.stat().st_mtime >= since]
    lines = [log.read_text(encoding="utf-8").partition("\n")[0] for log in logs]
    ending = (
        "The build is unfinished: results/index.html and results/summary.csv may be missing or "
        "OUT OF DATE.\nWhat rests on no failed job is kept; see results/scenarios/NAME/."
    )
    return "\n".join(["", *filter(None, lines), ending, ""])

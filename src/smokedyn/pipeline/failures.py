"""After a failed job: its cause, and a summary and a front page that are current all the same."""

import datetime
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

from smokedyn.analyses.interface import Step
from smokedyn.analyses.overview.front_page import front_documents
from smokedyn.analyses.overview.summary import summary_table
from smokedyn.io.results import Results, write
from smokedyn.pipeline.locations import LAST_FAILURE
from smokedyn.pipeline.plan import Plan

_RESULTS = Path("results")


def cause_of(step: Step, time_limit: float) -> str:
    log = Path(f"logs/{step.name}.log")
    first = log.read_text(encoding="utf-8").partition("\n")[0] if log.exists() else ""
    if first.startswith("Timeout ("):
        first = (
            f"{step.name} failed: it passed the time limit of {time_limit:g} s. Simplify the "
            "model, or raise `time_limit` in config/config.yaml."
        )
        log.write_text(f"{first}\n{log.read_text(encoding='utf-8')}", encoding="utf-8")
    return first or f"{step.name} failed without a message, perhaps for lack of memory or time."


def show_failures(plan: Plan, causes: Mapping[str, str], unfinished: Collection[str]) -> bool:
    """Whether the pages were written: only if the run has looked at all that they show."""
    if not {"summary", "front_page"} & {*unfinished} or {"summary", "front_page"} & causes.keys():
        return False
    makers = {file: name for name in unfinished for file in plan.outputs(plan.steps[name])}

    @cache
    def reason(name: str) -> str:
        waited_for = (makers[file] for file in plan.inputs(plan.steps[name]) if file in makers)
        return causes.get(name) or next(filter(None, map(reason, waited_for)), "")

    failures = {}
    for path, topic in plan.topics.items():
        if path and (left := [step.name for step in topic.steps if step.name in unfinished]):
            stopped = "it was not built, since the run stopped at a failure elsewhere."
            failures["/".join(path)] = next(filter(None, map(reason, left)), stopped)
    results = Results(_RESULTS)
    scenarios = plan.steps["summary"].config["scenarios"]
    write(_RESULTS / "summary.csv", summary_table(scenarios, results, failures))
    if "front_page" in unfinished:
        page, table = front_documents(
            plan.steps["front_page"].config["contents"], results, failures
        )
        write(_RESULTS / "index.html", page)
        write(_RESULTS / "summary.tex", table)
    write(LAST_FAILURE, "\n".join([datetime.datetime.now().isoformat(), *causes.values(), ""]))
    return "front_page" in unfinished

"""Ties a plan to the Snakemake workflow that includes our rules."""

import gc
import logging
import os
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from smokedyn.analyses.interface import Step
from smokedyn.errors import SmokedynError
from smokedyn.io.config.settings import OVERRIDABLE, as_typed, load_overrides
from smokedyn.io.config.yaml_file import Source
from smokedyn.io.results import write
from smokedyn.pipeline.job import SUBMITTED, JobText
from smokedyn.pipeline.manifest import Inventory
from smokedyn.pipeline.plan import Plan, Rule
from smokedyn.pipeline.study import load_study
from smokedyn.pipeline.terminal import Progress, findings
from smokedyn.pipeline.warm import WarmProcess

_WORTH_WARMING = 6  # jobs


class Build:
    def __init__(self, workflow: Any, root: Path) -> None:
        gc.freeze()
        self.workflow, self.root, self.started = workflow, root, time.time()
        try:
            study = load_study(Path(), self._overrides())
            self.plan = Plan(study, root / "workflow/scripts")
        except SmokedynError as error:
            sys.exit(f"{error}\nThe config has errors, so nothing was run.")
        self._earlier = {rule.name for rule in workflow.rules}
        self._ours: dict[str, Callable[[Any], Step]] = {}
        self._warm: WarmProcess | None = None
        self._progress = Progress(self._ours.__contains__)
        if workflow.is_main_process:
            for warning in study.warnings:
                print(f"warning: {warning}", file=sys.stderr)
            os.environ[SUBMITTED] = f".snakemake/smokedyn/{uuid.uuid4().hex}.json"
            self._quieten()

    def _overrides(self) -> list[Source]:
        given = self.workflow.config_settings
        sources = [load_overrides(Path(path), os.path.relpath(path)) for path in given.configfiles]
        sources.append(Source("--config", data=as_typed(dict(given.config))))
        # The `configfile:` directive is for a study's own rules, whose `seed` need not be ours.
        passed = {key for source in sources for key in source.data or ()}
        for key in sorted({*OVERRIDABLE} & {*self.workflow.config} - passed):
            message = f"its `{key}` does not reach smokedyn. For that, use config/config.yaml."
            sources[-1].warnings.append(Source("The Snakefile's config").at((), message))
        return sources

    def _quieten(self) -> None:
        asked = self.workflow.output_settings
        if not (asked.dryrun or asked.verbose or asked.printshellcmds):
            for handler in logging.getLogger("snakemake.logging").handlers:
                if handler.name == "DefaultStreamHandler":
                    handler.addFilter(self._progress)

    def complete_rules(self, environment: str) -> None:
        """Give each of our rules what all share: a log, an environment, memory and its digest."""
        figures = self.plan.figure_rules()
        for rule in self.workflow.rules:
            if rule.name not in self._earlier and rule.script:
                self._complete(rule, figures.get(rule.name), environment)

    def _complete(self, rule: Any, figure: Step | None, environment: str) -> None:
        plan, declared = self.plan, rule.ruleinfo
        patterns = declared.output.kwpaths.values()
        kept = [str(path) for path in patterns if "temp" not in getattr(path, "flags", ())]
        inputs = declared.input.kwpaths if declared.input else {}
        plan.rules["figures" if figure else rule.name] = Rule(inputs, kept, rule.params.reads)
        names = re.findall(r"{(\w+)", str(rule.output[0]))

        def step(wildcards: Any) -> Step:
            return figure or plan.step(rule.name, [wildcards[name] for name in names])

        def job(wildcards: Any) -> JobText:
            return JobText(plan.job_text(step(wildcards).name), plan.study.settings.time_limit)

        self._ours[rule.name] = step
        stem = figure.name if figure else "/".join([rule.name, *(f"{{{name}}}" for name in names)])
        rule.log_modifier = rule.output_modifier
        rule.set_log(f"logs/{stem}.log")
        rule.set_params(job=job, digest=lambda wildcards: plan.digest(step(wildcards)))
        rule.conda_env = environment
        if "mem_mb" not in (declared.resources or ((), {}))[1] and "mem_mb" not in self._set(rule):
            rule.resources["mem_mb"] = 1_000

    def _set(self, rule: Any) -> Mapping[str, Any]:
        return self.workflow.resource_settings.overwrite_resources.get(rule.name, {})

    def _our_jobs(self, jobs: Iterable[Any]) -> list[Any]:
        single = (job for entry in jobs for job in (entry.jobs if entry.is_group() else [entry]))
        return [job for job in single if job.rule.name in self._ours]

    def _steps(self, jobs: Iterable[Any]) -> list[Step]:
        return [self._ours[job.rule.name](job.wildcards) for job in self._our_jobs(jobs)]

    def _outputs(self, unfinished_only: bool = False) -> set[str]:
        """What this run writes, temporary files included. `--touch` writes nothing."""
        jobs = () if self.workflow.touch else self.workflow.dag.needrun_jobs(unfinished_only)
        return {str(file) for job in self._our_jobs(jobs) for file in job.output}

    def start(self) -> None:
        """A cluster's job reads the config anew, so it is told what it was planned with."""
        steps = self._steps(self.workflow.dag.needrun_jobs())
        if self.workflow.local_exec and len(steps) >= _WORTH_WARMING and sys.platform == "linux":
            self._warm = WarmProcess()
        if not self.workflow.local_exec:
            # Snakemake quotes these for the job's shell as Python would, and the job then hangs.
            for word in map(repr, self.workflow.config_settings.config_args or ()):
                if re.search(r'\\|^".*[$`]', word):
                    sys.exit(f"--config {word} cannot be passed to a cluster. Use --configfile.")
            write(
                Path(os.environ[SUBMITTED]), {step.name: self.plan.digest(step) for step in steps}
            )
        if outputs := self._outputs():
            inventory = Inventory()
            inventory.begin(outputs)
            if any(step.rule == "manifest" for step in steps):
                self._remove_leftovers(inventory)

    def _remove_leftovers(self, inventory: Inventory) -> None:
        used = (str(file) for job in self.workflow.dag.jobs for file in (*job.input, *job.output))
        if inventory.is_damaged:
            print(
                "warning: results/manifest.json cannot be read, so old results may stay. After "
                "this build, `smokedyn verify` names them.",
                file=sys.stderr,
            )
        if count := inventory.remove_all_but([*self.plan.files(), *used]):
            files = "1 file" if count == 1 else f"{count} files"
            print(f"Removed {files} that the config does not ask for.", file=sys.stderr)

    def runs_warm(self, script: Any, path: str) -> bool:
        """Whether the warm process has run it. It takes our own jobs that need nothing special."""
        special = script.conda_env, script.container_img, script.env_modules, script.bench_record
        is_plain = script.rulename in self._ours and script.threads == 1 and not any(special)
        return bool(self._warm and is_plain and self._warm.run(path))

    def succeed(self) -> None:
        outputs = self._outputs()
        if outputs and not self.workflow.remote_execution_settings.immediate_submit:
            Inventory().end(outputs)
        self._tell(findings(self.plan, self.started))

    def fail(self) -> None:
        from smokedyn.pipeline.failures import cause_of, show_failures  # slow, and seldom needed

        limit, failed = self.plan.study.settings.time_limit, self.workflow.scheduler.failed
        causes = {step.name: cause_of(step, limit) for step in self._steps(failed)}
        unfinished = {step.name for step in self._steps(self.workflow.dag.needrun_jobs())}
        inventory, outdated = Inventory(), self._outputs(unfinished_only=True)
        if outdated:
            inventory.claim(outdated)
            # A build of one target has no jobs for the pages and summaries that rest on it.
            later = (self.plan.steps[name] for name in self.plan.downstream(unfinished))
            inventory.remove(outdated.union(*map(self.plan.outputs, later)))
        is_shown = show_failures(self.plan, dict(sorted(causes.items())), unfinished)
        summary = self.plan.outputs(self.plan.steps["summary"]) if is_shown else []
        inventory.end(self._outputs().union(summary))
        page = "results/index.html shows what failed, and the rest. " if is_shown else ""
        ending = f"The build is unfinished. {page}The next run tries again."
        self._tell("\n".join(["", *sorted(causes.values()), ending, ""]))

    def _tell(self, text: str) -> None:
        if not self.workflow.remote_execution_settings.immediate_submit:
            Path(os.environ[SUBMITTED]).unlink(missing_ok=True)
        self._progress.wipe()
        print(text, file=sys.stderr)

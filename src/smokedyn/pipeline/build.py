"""Ties a plan to the Snakemake workflow that includes our rules."""

import gc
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
from smokedyn.pipeline.fork_server import ForkServer
from smokedyn.pipeline.job import SUBMITTED, JobText
from smokedyn.pipeline.manifest import Inventory
from smokedyn.pipeline.plan import Plan, Rule
from smokedyn.pipeline.snakemake_internals import Internals, PlannedJob
from smokedyn.pipeline.study import load_study
from smokedyn.pipeline.terminal import Progress, findings

_WORTH_WARMING = 6  # jobs
_MEGABYTES = 1_000


class Build:
    """`config` is Snakemake's own, with all its sources merged."""

    def __init__(self, workflow: Any, config: Mapping[str, Any], root: Path) -> None:
        gc.freeze()
        self.snakemake, self.started = Internals(workflow), time.time()
        self._environment = str(root / "environment.yml")
        try:
            study = load_study(Path(), self._overrides(config))
            self.plan = Plan(study, root / "workflow/scripts")
        except SmokedynError as error:
            sys.exit(f"{error}\nThe config has errors, so nothing was run.")
        self._earlier = {*self.snakemake.rules_with_scripts()}
        self._ours: dict[str, Callable[[Any], Step]] = {}
        self._warm: ForkServer | None = None
        self._progress = Progress()
        if self.snakemake.is_main_process():
            for warning in study.warnings:
                print(f"warning: {warning}", file=sys.stderr)
            os.environ[SUBMITTED] = f".snakemake/smokedyn/{uuid.uuid4().hex}.json"
            progress = self._progress
            self.snakemake.filter_terminal(self._ours.__contains__, progress.show, progress.wipe)

    def _overrides(self, config: Mapping[str, Any]) -> list[Source]:
        files, given = self.snakemake.command_line_config() or ([], dict(config))
        sources = [load_overrides(path, os.path.relpath(path)) for path in files]
        sources.append(Source("--config", data=as_typed(given)))
        # The `configfile:` directive is for a study's own rules, whose `seed` need not be ours.
        passed = {key for source in sources for key in source.data or ()}
        for key in sorted({*OVERRIDABLE} & {*config} - passed):
            message = f"its `{key}` does not reach smokedyn. For that, use config/config.yaml."
            sources[-1].warnings.append(
                Source("The Snakefile's config").at((), message, "no-effect")
            )
        return sources

    def complete_rules(self) -> None:
        """Give each of our rules what all share: a log, an environment, memory and its digest."""
        figures = self.plan.figure_rules()
        for name in self.snakemake.rules_with_scripts():
            if name not in self._earlier:
                self._complete(name, figures.get(name))
                self.snakemake.set_defaults(name, self._environment, _MEGABYTES)
        # The digest holds our scripts' content, so their dates must not count.
        self.snakemake.ignore_dates_of(self.plan.scripts)
        # Most jobs are short, and would spend longer on their imports than on their work.
        self.snakemake.offer_scripts(self._runs_warm)

    def _complete(self, name: str, figure: Step | None) -> None:
        plan, rule = self.plan, self.snakemake.declared(name)
        plan.rules["figures" if figure else name] = Rule(rule.inputs, rule.outputs, rule.reads)

        def step(wildcards: Any) -> Step:
            return figure or plan.step(name, [wildcards[key] for key in rule.wildcards])

        def job(wildcards: Any) -> JobText:
            return JobText(plan.job_text(step(wildcards).name), plan.study.settings.time_limit)

        self._ours[name] = step
        stem = figure.name if figure else "/".join([name, *(f"{{{k}}}" for k in rule.wildcards)])
        params = {"job": job, "digest": lambda given: plan.digest(step(given))}
        self.snakemake.complete_rule(name, f"logs/{stem}.log", params)

    def _runs_warm(self, rule: str, script: str) -> bool:
        return bool(self._warm and rule in self._ours and self._warm.run(script))

    def _steps(self, jobs: Iterable[PlannedJob]) -> list[Step]:
        return [self._ours[job.rule](job.wildcards) for job in jobs if job.rule in self._ours]

    def _outputs(self, unfinished_only: bool = False) -> set[str]:
        """What this run writes, temporary files included. `--touch` writes nothing."""
        jobs = () if self.snakemake.only_touches() else self.snakemake.jobs_to_run(unfinished_only)
        return {file for job in jobs if job.rule in self._ours for file in job.outputs}

    def start(self) -> None:
        """A cluster's job reads the config anew, so it is told what it was planned with."""
        steps = self._steps(self.snakemake.jobs_to_run(True))
        if not self.snakemake.runs_locally():
            # Snakemake quotes these for the job's shell as Python would, and the job then hangs.
            for word in map(repr, self.snakemake.config_arguments()):
                if re.search(r'\\|^".*[$`]', word):
                    sys.exit(f"--config {word} cannot be passed to a cluster. Use --configfile.")
            digests = {step.name: self.plan.digest(step) for step in steps}
            write(Path(os.environ[SUBMITTED]), digests)
        elif len(steps) >= _WORTH_WARMING and sys.platform == "linux":
            self._warm = ForkServer()
        if outputs := self._outputs():
            inventory = Inventory()
            inventory.begin(outputs)
            if any(step.rule == "manifest" for step in steps):
                self._remove_leftovers(inventory)

    def _remove_leftovers(self, inventory: Inventory) -> None:
        if (jobs := self.snakemake.all_jobs()) is None:
            return
        used = (file for job in jobs for file in (*job.inputs, *job.outputs))
        if inventory.is_damaged:
            print(
                "warning: results/manifest.json cannot be read, so old results may stay. After "
                "this build, `smokedyn verify` names them.",
                file=sys.stderr,
            )
        if count := inventory.remove_all_but([*self.plan.files(), *used]):
            files = "1 file" if count == 1 else f"{count} files"
            print(f"Removed {files} that the config does not ask for.", file=sys.stderr)

    def succeed(self) -> None:
        outputs = self._outputs()
        if outputs and not self.snakemake.only_submits():
            Inventory().end(outputs)
        self._tell(findings(self.plan, self.started))

    def fail(self) -> None:
        from smokedyn.pipeline.failures import cause_of, show_failures  # slow, and seldom needed

        limit, failed = self.plan.study.settings.time_limit, self.snakemake.failed_jobs()
        causes = {step.name: cause_of(step, limit) for step in self._steps(failed)}
        unfinished = {step.name for step in self._steps(self.snakemake.jobs_to_run(True))}
        inventory, outdated = Inventory(), self._outputs(unfinished_only=True)
        if outdated:
            # A build of one target has no jobs for the pages and summaries that rest on it.
            later = (self.plan.steps[name] for name in self.plan.downstream(unfinished))
            inventory.remove(outdated.union(*map(self.plan.outputs, later)))
        is_shown = show_failures(self.plan, dict(sorted(causes.items())), unfinished)
        summary = self.plan.outputs(self.plan.steps["summary"]) if is_shown else []
        kept = {file for file in outdated if Path(file).exists()}  # these are not as we wrote them
        inventory.end((self._outputs() - kept).union(summary))
        page = "results/index.html shows what failed, and the rest. " if is_shown else ""
        ending = f"The build is unfinished. {page}The next run tries again."
        self._tell("\n".join(["", *sorted(causes.values()), ending, ""]))

    def _tell(self, text: str) -> None:
        if not self.snakemake.only_submits():
            Path(os.environ[SUBMITTED]).unlink(missing_ok=True)
        self._progress.wipe()
        print(text, file=sys.stderr)

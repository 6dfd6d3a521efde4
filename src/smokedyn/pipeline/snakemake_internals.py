"""Every use of Snakemake that is not part of its public interface.

A later release may change any of these parts. Each use is therefore guarded: if its part is gone,
the build goes on as Snakemake would run it by itself. Only the rules themselves cannot be done
without, since none of our scripts runs without its log and its params.
"""

import inspect
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
JOB_IMPORTS = ("snakemake.iocontainers",)  # what the preamble of each script imports
_CHANGED = (AttributeError, ImportError, KeyError, TypeError)
_ROUTINE_EVENTS = {
    *("workflow_started", "run_info", "resources_info", "progress"),
    *("job_info", "group_info", "job_started", "job_finished"),
}
_ROUTINE_MESSAGES = (
    *("Select jobs", "Removing temporary", "Using shell", "Conda environments", "Group jobs"),
    *("Assuming unrestricted", "Building DAG", "Removing output files of failed"),
    *("Job failed, going", "Exiting because a job execution failed"),
)
_OUR_SCRIPT_FAILED = re.compile(r"CalledProcessError in file .*workflow.rules.\w+\.smk")


def _or_else(fallback: Any) -> Callable[[Callable[..., T]], Callable[..., T]]:
    def guard(function: Callable[..., T]) -> Callable[..., T]:
        @wraps(function)
        def guarded(*args: Any) -> T:
            try:
                return function(*args)
            except _CHANGED:
                return fallback

        return guarded

    return guard


@contextmanager
def _needed() -> Iterator[None]:
    try:
        yield
    except _CHANGED as error:
        sys.exit(
            f"This release of Snakemake has changed a part that smokedyn needs ({error}). "
            "Update smokedyn, or run `pip install 'snakemake==9.27.*'`."
        )


@dataclass(frozen=True)
class Declared:
    """A rule as its file declares it. `outputs` are those that are kept."""

    inputs: Mapping[str, Any]
    outputs: list[str]
    reads: list[str]
    wildcards: list[str]


@dataclass(frozen=True)
class PlannedJob:
    rule: str
    wildcards: Mapping[str, str]
    inputs: list[str]
    outputs: list[str]


class Internals:
    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow

    @_or_else(True)
    def is_main_process(self) -> bool:
        return bool(self.workflow.is_main_process)

    @_or_else(False)
    def runs_locally(self) -> bool:
        return bool(self.workflow.local_exec)

    @_or_else(False)
    def only_submits(self) -> bool:
        return bool(self.workflow.remote_execution_settings.immediate_submit)

    @_or_else(False)
    def only_touches(self) -> bool:
        return bool(self.workflow.touch)

    @_or_else(None)
    def command_line_config(self) -> tuple[list[Path], dict[str, Any]] | None:
        """What `--configfile` and `--config` gave. Snakemake's own `config` merges all sources."""
        given = self.workflow.config_settings
        return [Path(path) for path in given.configfiles], dict(given.config)

    @_or_else(())
    def config_arguments(self) -> Iterable[str]:
        return self.workflow.config_settings.config_args or ()

    def rules_with_scripts(self) -> list[str]:
        with _needed():
            return [rule.name for rule in self.workflow.rules if rule.script]

    def declared(self, name: str) -> Declared:
        with _needed():
            rule = self.workflow.get_rule(name)
            given, outputs = rule.ruleinfo.input, rule.ruleinfo.output.kwpaths.values()
            return Declared(
                inputs=given.kwpaths if given else {},
                outputs=[str(path) for path in outputs if "temp" not in getattr(path, "flags", ())],
                reads=rule.params.get("reads") or [],
                wildcards=re.findall(r"{(\w+)", str(rule.output[0])),
            )

    def complete_rule(self, name: str, log: str, params: Mapping[str, Any]) -> None:
        with _needed():
            rule = self.workflow.get_rule(name)
            rule.log_modifier = rule.output_modifier
            rule.set_log(log)
            rule.set_params(**params)

    @_or_else(None)
    def set_defaults(self, name: str, environment: str, megabytes: int) -> None:
        """The rule's conda environment, and its memory unless it or the user gives that."""
        rule = self.workflow.get_rule(name)
        rule.conda_env = environment
        declared: Mapping[str, Any] = (rule.ruleinfo.resources or ((), {}))[1]
        overwritten = self.workflow.resource_settings.overwrite_resources.get(name, {})
        if "mem_mb" not in (*declared, *overwritten):
            rule.resources["mem_mb"] = megabytes

    @_or_else(None)
    def all_jobs(self) -> list[PlannedJob] | None:
        return _described(self.workflow.dag.jobs)

    @_or_else(())
    def jobs_to_run(self, unfinished_only: bool) -> Iterable[PlannedJob]:
        return _described(self.workflow.dag.needrun_jobs(unfinished_only))

    @_or_else(())
    def failed_jobs(self) -> Iterable[PlannedJob]:
        return _described(self.workflow.scheduler.failed)

    @_or_else(None)
    def ignore_dates_of(self, scripts: Path) -> None:
        """No setting says so for some rules only, and a study's own rules still need the date."""
        jobs: Any = import_module("snakemake.jobs")
        usual = jobs.get_script_mtime
        inspect.signature(usual).bind("path")

        def date(path: str) -> float:
            return 0 if Path(path).resolve().is_relative_to(scripts.resolve()) else usual(path)

        jobs.get_script_mtime = date

    @_or_else(None)
    def offer_scripts(self, run: Callable[[str, str], bool]) -> None:
        """`run(rule, path)` is offered each script that needs nothing special. It may decline."""
        script_class = import_module("snakemake.script").PythonScript
        usual = script_class.execute_script
        inspect.signature(usual).bind("script", "path", edit=False)

        def execute(script: Any, path: str, *args: Any, **options: Any) -> Any:
            rule = _rule_if_plain(script)
            if rule and not any((*args, *options.values())) and run(rule, path):
                return None
            return usual(script, path, *args, **options)

        script_class.execute_script = execute

    @_or_else(None)
    def filter_terminal(
        self,
        is_ours: Callable[[str], bool],
        on_progress: Callable[[int, int], None],
        before_message: Callable[[], None],
    ) -> None:
        """Takes the account of each job off the terminal. The log file keeps everything."""
        asked = self.workflow.output_settings
        if asked.dryrun or asked.verbose or asked.printshellcmds:
            return

        @_or_else(True)
        def is_shown(record: logging.LogRecord) -> bool:
            fields, text = vars(record), str(record.msg)
            event = str(fields.get("event", ""))
            if event == "progress":
                on_progress(fields["done"], fields["total"])
            # Our own jobs leave their cause in their logs, and it is told at the end.
            is_our_job = is_ours(fields.get("rule_name", "")) or _OUR_SCRIPT_FAILED.search(text)
            if event.endswith("error") and is_our_job:
                return False
            if event in _ROUTINE_EVENTS or text.startswith(_ROUTINE_MESSAGES):
                return False
            before_message()
            return True

        for handler in logging.getLogger("snakemake.logging").handlers:
            if handler.name == "DefaultStreamHandler":
                handler.addFilter(is_shown)


@_or_else(None)
def _rule_if_plain(script: Any) -> str | None:
    special = script.conda_env, script.container_img, script.env_modules, script.bench_record
    return script.rulename if script.threads == 1 and not any(special) else None


def _described(entries: Iterable[Any]) -> list[PlannedJob]:
    jobs = (job for entry in entries for job in (entry.jobs if entry.is_group() else [entry]))
    return [
        PlannedJob(job.rule.name, job.wildcards, [*map(str, job.input)], [*map(str, job.output)])
        for job in jobs
    ]

"""Every step of a study's build: the specs say which there are, and the rules what each reads."""

import hashlib
import itertools
import json
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

from smokedyn.analyses.interface import Step, Study, Topic, axis_labels
from smokedyn.errors import suggest
from smokedyn.io.codec import encode
from smokedyn.pipeline.fingerprint import fingerprint
from smokedyn.pipeline.locations import LAST_FAILURE
from smokedyn.pipeline.study import SPECS

Paths = str | list[str]


@dataclass(frozen=True)
class Rule:
    """A Snakemake rule. An input is a pattern, or a function from wildcards to paths."""

    inputs: Mapping[str, str | Callable[[Any], Paths]]
    outputs: Sequence[str]
    reads: Sequence[str]


def _refuse(what: str, wanted: str, known: list[str]) -> NoReturn:
    # Snakemake would print a traceback for an ordinary exception.
    sys.exit(f"The config {what} '{wanted}'. {suggest(wanted, known)}")


class Plan:
    def __init__(self, study: Study, scripts: Path) -> None:
        self.study, self.scripts = study, scripts
        self.rules: dict[str, Rule] = {}
        scenarios = {name: self._scenario(name) for name in study.scenarios}
        others = [t for spec in SPECS.values() if spec.study for t in spec.study(study, scenarios)]
        self.topics = {topic.path: topic for topic in (*scenarios.values(), *others)}
        for topic in self.topics.values():
            self._add_figures(topic)
        self.steps = {step.name: step for topic in self.topics.values() for step in topic.steps}
        self.job_text = cache(self._job_text)

    def _scenario(self, name: str) -> Topic:
        scenario = self.study.scenarios[name]
        loaded = self.study.models[scenario.model]
        config = (
            vars(self.study.settings)
            | scenario.options
            | {
                "scenario": scenario,
                "model": loaded.model.under(scenario.values),
                "labels": loaded.labels,
                "axes": axis_labels(loaded.labels, scenario),
                "values": scenario.values,
                "schedule": scenario.schedule,
                "starts": scenario.starts,
            }
        )
        topic = Topic(("scenarios", name), {"scenario": name}, config)
        for topic.analysis, spec in SPECS.items():
            if spec.scenario:
                spec.scenario(topic, self.study)
        return topic

    def _add_figures(self, topic: Topic) -> None:
        kind, *name = topic.path or ("",)
        # Where the files that are drawn lie, and where the figures go.
        source = "results" if kind == "comparisons" else "/".join(["results", *topic.path])
        target = {"scenarios": f"{source}/figures", "comparisons": "results/comparisons"}.get(
            kind, source
        )
        subject = "/".join(name if kind == "scenarios" else topic.path)
        for group, drawings in topic.drawings.items():
            files = self.study.settings.figures
            config = {"drawings": drawings, "source": source, "target": target, "files": files}
            config["topic"] = name[0]
            modules = tuple(dict.fromkeys(f"{drawing.analysis}.figures" for drawing in drawings))
            topic.steps.append(
                Step("", "figures", {"": f"{subject}/{group}"}, topic.config | config, modules)
            )

    def figure_rules(self) -> dict[str, Step]:
        figures = (step for step in self.steps.values() if step.rule == "figures")
        return {step.name.replace("/", "-"): step for step in figures}

    def topic(self, kind: str, name: str) -> Topic:
        if (kind, name) not in self.topics:
            _refuse(f"has no {kind[:-1]}", name, [p[1] for p in self.topics if p[:1] == (kind,)])
        return self.topics[kind, name]

    def step(self, rule: str, wildcards: Iterable[str]) -> Step:
        wanted = "/".join(wildcards)
        if (step := self.steps.get("/".join([rule, *wildcards]))) is None:
            known = [name.partition("/")[2] for name, s in self.steps.items() if s.rule == rule]
            _refuse(f"asks for no `{rule}` of", wanted, known)
        return step

    def inputs(self, step: Step) -> list[str]:
        if step.rule == "figures":
            files = (file for drawing in step.config["drawings"] for file in drawing.reads)
            return [f"{step.config['source']}/{file}" for file in dict.fromkeys(files)]
        found: list[str] = []
        for item in self.rules[step.rule].inputs.values():
            wildcards = SimpleNamespace(**step.wildcards)
            paths = item(wildcards) if callable(item) else item.format(**step.wildcards)
            found += [paths] if isinstance(paths, str) else paths
        return [path for path in dict.fromkeys(found) if path != LAST_FAILURE.as_posix()]

    def outputs(self, step: Step) -> list[str]:
        """Those that are kept."""
        if step.rule == "figures":
            pairs = itertools.product(step.config["drawings"], step.config["files"].endings)
            return [f"{step.config['target']}/{drawing.stem}.{ending}" for drawing, ending in pairs]
        return [pattern.format(**step.wildcards) for pattern in self.rules[step.rule].outputs]

    def files(self, *path: str, but: Collection[str] = ()) -> list[str]:
        """The results of the topics under a path, but for those of some rules."""
        topics = [self.topic(*path)] if len(path) == 2 else self.topics.values()
        steps = (s for topic in topics if topic.path[: len(path)] == path for s in topic.steps)
        return [file for step in steps if step.rule not in but for file in self.outputs(step)]

    def downstream(self, names: Iterable[str]) -> set[str]:
        """These steps, and all that read their results, directly or not."""
        found = {*names}
        inputs = {name: self.inputs(step) for name, step in self.steps.items()}
        new = found
        while new:
            files = {file for name in new for file in self.outputs(self.steps[name])}
            new = {name for name in inputs.keys() - found if not files.isdisjoint(inputs[name])}
            found |= new
        return found

    def provenance(self, step: Step) -> dict[str, Any]:
        return {"step": step.name, **fingerprint(self.scripts / f"{step.rule}.py", step.modules)}

    def _job_text(self, name: str) -> str:
        """One canonical string, which changes exactly when the step has to run again."""
        step = self.steps[name]
        config = {key: self._value(step, key) for key in self.rules[step.rule].reads}
        return encode(self.provenance(step) | {"config": config})

    def _value(self, step: Step, key: str) -> Any:
        """Beside the config, a rule may read what is known of other steps."""
        if key == "provenance":
            others = self.topics["scenarios", step.wildcards["scenario"]].steps
            return [
                self.provenance(other) | {"seed": self._seed(other)}
                for other in others
                if other is not step
            ]
        if key == "steps":
            return [
                json.loads(self.job_text(other.name))
                | {
                    "seed": self._seed(other),
                    "inputs": self.inputs(other),
                    "outputs": self.outputs(other),
                }
                for other in self.steps.values()
                if other is not step
            ]
        return step.config[key]

    def _seed(self, step: Step) -> int | None:
        return self.study.settings.seed if "seed" in self.rules[step.rule].reads else None

    def digest(self, step: Step) -> str:
        return hashlib.sha256(self.job_text(step.name).encode()).hexdigest()

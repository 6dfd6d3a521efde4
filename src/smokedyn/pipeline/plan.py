"""Every step of a study's build, and what each one reads."""

import hashlib
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from smokedyn.config.codec import encode
from smokedyn.config.errors import suggest
from smokedyn.config.study import Study
from smokedyn.pipeline.fingerprint import fingerprint
from smokedyn.pipeline.scenario_steps import ScenarioSteps, axis_labels, fit_input
from smokedyn.pipeline.steps import OUTPUTS, JobText, Step


class Plan:
    """A step is looked up by its rule and the values of its wildcards."""

    def __init__(self, study: Study, scripts: Path) -> None:
        self.study, self.scripts = study, scripts
        self.steps: dict[tuple[str, ...], Step] = {}
        self.order: list[Step] = []
        self._jobs: dict[str, str] = {}
        for name in study.models:
            self._add_model(name)
        for name in study.scenarios:
            ScenarioSteps(self, name).add_all()
        self._add_comparisons()
        for name in study.claims:
            self._add_claims(name)
        self._add_summaries()

    def _register(self, step: Step) -> Step:
        self.steps[(step.rule, *step.subject)] = step
        self.order.append(step)
        return step

    def add(
        self,
        rule: str,
        wildcards: dict[str, str],
        inputs: dict[str, str],
        config: dict[str, Any],
        threads: int = 1,
        mem_mb: int = 1_000,
    ) -> Step:
        outputs = {key: pattern.format(**wildcards) for key, pattern in OUTPUTS[rule].items()}
        return self._register(
            Step(rule, tuple(wildcards.values()), inputs, outputs, config, threads, mem_mb)
        )

    def add_figures(
        self,
        subject: tuple[str, ...],
        folder: str,
        inputs: dict[str, str],
        figures: dict[str, list[str]],
        config: dict[str, Any],
    ) -> Step:
        settings = self.study.settings
        outputs = {
            f"{stem}.{ending}": f"{folder}/{stem}.{ending}"
            for stem in figures
            for ending in settings.formats
        }
        return self._register(
            Step(
                "figures",
                subject,
                inputs,
                outputs,
                config | {"figures": figures, "dpi": settings.dpi},
            )
        )

    def _add_model(self, name: str) -> None:
        loaded, wildcards = self.study.models[name], {"model": name}
        everything = {
            "name": name,
            "model": loaded.model,
            "labels": loaded.labels,
            "values": loaded.values,
        }
        made = self.add("derive", wildcards, {}, {"model": loaded.model}).outputs
        made = made | self.add("formulas", wildcards, made, {}).outputs
        made |= self.add("sbml", wildcards, {}, everything).outputs
        drawn = {"model": loaded.model, "labels": replace(loaded.labels, description="", source="")}
        diagram = self.add_figures(
            ("models", name, "diagram"),
            f"results/models/{name}",
            {},
            {"diagram": ["diagram"]},
            drawn,
        )
        self.add(
            "model_page",
            wildcards,
            made | {f"figure/{k}": v for k, v in diagram.outputs.items()},
            everything,
        )

    def _add_comparisons(self) -> None:
        scenarios = self.study.scenarios
        rivals: dict[str, list[str]] = {}
        for name, scenario in scenarios.items():
            if scenario.compare_to:
                rivals.setdefault(scenario.compare_to, []).append(name)
        for name, others in ((name, others) for name, others in rivals.items() if len(others) > 1):
            loaded = self.study.models[scenarios[name].model]
            inputs = {
                f"{key}/{other}": path
                for other in others
                for key, path in self.steps["impact", other].outputs.items()
            }
            config = {"model": loaded.model, "labels": axis_labels(loaded.labels, scenarios[name])}
            self.add_figures(
                ("comparisons", name, "all"),
                "results/comparisons",
                inputs,
                {name: ["comparison", name, *others]},
                config,
            )

    def _add_claims(self, name: str) -> None:
        paper, wildcards = self.study.claims[name], {"paper": name}
        inputs: dict[str, str] = {}
        config: dict[str, Any] = {"claims": paper.claims}
        for key in dict.fromkeys(claim.scenario for claim in paper.claims.values()):
            scenario = self.study.scenarios[key]
            inputs |= {f"{key}/system": self.steps["derive", scenario.model].outputs["system"]}
            inputs |= fit_input(scenario, f"{key}/fit")
            config |= {f"{key}/values": scenario.values}
        made = self.add("claims", wildcards, inputs, config).outputs
        self.add("claims_page", wildcards, made, {"name": name, "source": paper.source})

    def _add_summaries(self) -> None:
        study = self.study
        inputs = {
            f"{name}/{rule}": self.steps[rule, name].outputs[rule]
            for name in study.scenarios
            for rule in ("threshold", "equilibria", "stability")
        }
        for name, scenario in study.scenarios.items():
            inputs |= fit_input(scenario, f"{name}/fit")
        scenarios = {
            name: [scenario.model, scenario.description]
            for name, scenario in study.scenarios.items()
        }
        made = self.add("summary", {}, inputs, {"scenarios": scenarios}).outputs
        made = made | {
            f"verdicts/{name}": self.steps["claims", name].outputs["verdicts"]
            for name in study.claims
        }
        config = {
            "title": study.settings.title,
            "models": {name: loaded.labels.title for name, loaded in study.models.items()},
            "pictures": {
                name: "impact"
                if s.compare_to
                else "fit"
                if s.fit
                else "controls"
                if s.control
                else "trajectories"
                for name, s in study.scenarios.items()
            },
            "papers": {name: paper.source for name, paper in study.claims.items()},
            "comparisons": [
                step.subject[1]
                for step in self.figure_steps()
                if step.subject[::2] == ("comparisons", "all")
            ],
        }
        linked = [
            step
            for step in self.order
            if step.rule.endswith("_page") or step.subject[::2] == ("comparisons", "all")
        ]
        made |= {f"link/{path}": path for step in linked for path in step.outputs.values()}
        self.add("front_page", {}, made, config)
        files = [
            path for step in self.order if step.rule != "ensemble" for path in step.outputs.values()
        ]
        data = [scenario.fit.data for scenario in study.scenarios.values() if scenario.fit]
        self.add(
            "manifest", {}, {path: path for path in (*files, *data)}, {"seed": study.settings.seed}
        )

    def figure_steps(self) -> list[Step]:
        return [step for step in self.order if step.rule == "figures"]

    def provenance(self, step: Step) -> dict[str, object]:
        return {"step": step.name, **fingerprint(self.scripts / f"{step.rule}.py")}

    def job_text(self, step: Step) -> str:
        """One canonical string, which changes exactly when the step has to run again."""
        if step.name not in self._jobs:
            files = {"inputs": step.inputs, "outputs": step.outputs, "config": step.config}
            text = encode(self.provenance(step) | files)
            if step.rule == "manifest":
                text = f'{text[:-1]},"steps":[{",".join(map(self.job_text, self.order[:-1]))}]}}'
            self._jobs[step.name] = text
        return self._jobs[step.name]

    def lookup(self, rule: str, pick: Callable[[Step], Any]) -> Callable[[Iterable[str]], Any]:
        """A function from a job's wildcards to something of its step."""

        def function(wildcards: Iterable[str]) -> Any:
            if (step := self.steps.get((rule, *wildcards))) is None:
                wanted = "/".join(wildcards)
                known = ["/".join(other.subject) for other in self.order if other.rule == rule]
                # Snakemake would print a traceback for an ordinary exception.
                sys.exit(f"The config asks for no `{rule}` of '{wanted}'. {suggest(wanted, known)}")
            return pick(step)

        return function

    def inputs(self, rule: str) -> Callable[[Iterable[str]], list[str]]:
        return self.lookup(rule, lambda step: list(dict.fromkeys(step.inputs.values())))

    def step_params(self, step: Step) -> dict[str, object]:
        text = self.job_text(step)
        return {"job": JobText(text), "digest": hashlib.sha256(text.encode()).hexdigest()}

    def params(self, rule: str) -> dict[str, Callable[[Iterable[str]], object]]:
        return {
            "job": self.lookup(rule, lambda step: self.step_params(step)["job"]),
            "digest": self.lookup(rule, lambda step: self.step_params(step)["digest"]),
        }

    @staticmethod
    def outputs(rule: str) -> list[str]:
        return list(OUTPUTS[rule].values())

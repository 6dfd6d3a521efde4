"""The steps of one scenario."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from smokedyn.config.limits import BAND_SAMPLES, BAND_TIMES
from smokedyn.config.records import Labels, Scenario
from smokedyn.pipeline.steps import OUTPUTS

if TYPE_CHECKING:
    from smokedyn.pipeline.plan import Plan

_TRAJECTORIES_FOR_THREADS = 200_000


def fit_input(scenario: Scenario, key: str = "fit") -> dict[str, str]:
    """The estimates that a scenario runs at, if it rests on a fit."""
    return (
        {key: OUTPUTS["fit"]["fit"].format(scenario=scenario.fitted_by)}
        if scenario.values.fitted
        else {}
    )


def axis_labels(labels: Labels, scenario: Scenario) -> Labels:
    """Only the words that figures show, so that an edit of the others redraws nothing."""
    calendar = scenario.schedule.calendar
    unit = f"{calendar.unit}s from {calendar.origin}" if calendar.origin else scenario.time_unit
    return replace(labels, title="", description="", source="", time_unit=unit)


class ScenarioSteps:
    def __init__(self, plan: "Plan", name: str) -> None:
        self.plan, self.name = plan, name
        self.scenario = scenario = plan.study.scenarios[name]
        loaded = plan.study.models[scenario.model]
        self.model, self.labels, self.settings = loaded.model, loaded.labels, plan.study.settings
        self.system = plan.steps["derive", scenario.model].outputs | fit_input(scenario)
        self.formulas = self.system | plan.steps["formulas", scenario.model].outputs
        self.run = {"model": self.model, "schedule": scenario.schedule}
        self.made: dict[str, str] = {}
        self.first_step = len(plan.order)

    def add(
        self, rule: str, inputs: dict[str, str], parameter: str | None = None, /, **config: Any
    ) -> dict[str, str]:
        wildcards = {"scenario": self.name} | ({"parameter": parameter} if parameter else {})
        outputs = self.plan.add(
            rule, wildcards, inputs, {"values": self.scenario.values, **config}
        ).outputs
        self.made |= {
            f"{key}/{parameter}" if parameter else key: path for key, path in outputs.items()
        }
        return outputs

    def draw(self, group: str, inputs: dict[str, str], figures: dict[str, list[str]]) -> None:
        """`figures` maps a file's stem to the kind of figure and its arguments."""
        config = {"labels": axis_labels(self.labels, self.scenario), "model": self.model}
        folder = f"results/scenarios/{self.name}/figures"
        outputs = self.plan.add_figures((self.name, group), folder, inputs, figures, config).outputs
        self.made |= {f"figure/{key}": path for key, path in outputs.items()}

    def add_all(self) -> None:
        scenario, system = self.scenario, self.system
        if scenario.fit:
            inputs = {"system": system["system"], "data": scenario.fit.data}
            made = self.add(
                "fit",
                inputs,
                schedule=scenario.schedule,
                fit=scenario.fit,
                seed=self.settings.seed,
                engine=self.settings.engine,
            )
            self.draw("fit", made, {kind: [kind] for kind in ("fit", "residuals", "profiles")})
        self._core()
        for key, span in scenario.bifurcation.items():
            figures = {f"bifurcation_{key}": ["bifurcation"]}
            figures |= {f"bifurcation_{key}-r0": ["bifurcation_r0"]} if self.model.infected else {}
            self.draw(
                f"bifurcation_{key}",
                self.add("bifurcation", self.formulas, key, parameter_range=span),
                figures,
            )
        if scenario.regime_map:
            self.draw(
                "regime_map",
                self.add("regime_map", system, regime_map=scenario.regime_map),
                {"regime_map": ["regime_map"]},
            )
        self._uncertainty()
        self._impact()
        if scenario.control:
            made = self.add("control", fit_input(scenario), control=scenario.control, **self.run)
            self.draw("control", made, {kind: [kind] for kind in ("controls", "controlled_states")})
        provenance = [self.plan.provenance(step) for step in self.plan.order[self.first_step :]]
        config = {
            "name": self.name,
            "scenario": scenario,
            "labels": self.labels,
            "values": scenario.values,
            "seed": self.settings.seed if scenario.fit or scenario.uncertainty else None,
            "provenance": provenance,
        }
        self.plan.add(
            "scenario_page",
            {"scenario": self.name},
            self.made | fit_input(scenario, "estimates"),
            config,
        )

    def _core(self) -> None:
        scenario, solver, estimates = self.scenario, self.settings.solver, fit_input(self.scenario)
        self.add("simulate", estimates, starts=scenario.starts, solver=solver, **self.run)
        for key, numbers in scenario.sweeps.items():
            self.add("sweep", estimates, key, numbers=numbers, solver=solver, **self.run)
        self.add("threshold", self.system)
        self.add("equilibria", self.formulas)
        self.add("stability", self.system)
        self.add("sensitivity", self.system)
        figures = {"trajectories": ["trajectories"]}
        figures |= {"starts": ["starts"]} if len(scenario.starts) > 1 else {}
        figures |= {f"phase_{x}-{y}": ["phase", x, y] for x, y in scenario.phase_planes}
        figures |= {f"sweep_{key}": ["sweep", key] for key in scenario.sweeps}
        if not self.model.depends_on_time:
            figures |= {"elasticities": ["elasticities"]} | (
                {"r0": ["r0"]} if self.model.infected else {}
            )
        wanted = ("trajectories", "sweep", "threshold", "r0_curves", "equilibria", "sensitivity")
        self.draw(
            "core", {k: path for k, path in self.made.items() if k.split("/")[0] in wanted}, figures
        )

    def _uncertainty(self) -> None:
        scenario, settings = self.scenario, self.settings
        if not (spec := scenario.uncertainty):
            return
        config = {
            "values": scenario.values,
            "schedule": scenario.schedule,
            "uncertainty": spec,
            "seed": settings.seed,
            "engine": settings.engine,
        }
        members = spec.samples * (len(self.model.parameters) + 2)
        banded = min(spec.samples, BAND_SAMPLES) * BAND_TIMES
        megabytes = (members + banded) * (len(spec.outputs) + 1) * 8 // 10**6
        parts = {}
        for part in range(spec.jobs):
            wildcards = {"scenario": self.name, "part": str(part)}
            threads = 8 if members // spec.jobs > _TRAJECTORIES_FOR_THREADS else 1
            step = self.plan.add(
                "ensemble",
                wildcards,
                self.system,
                config,
                threads,
                1_000 + 4 * megabytes // spec.jobs,
            )
            parts[f"part/{part}"] = step.outputs["part"]
        step = self.plan.add(
            "global_sensitivity",
            {"scenario": self.name},
            parts | fit_input(scenario),
            config,
            1,
            1_000 + 8 * megabytes,
        )
        self.made |= step.outputs
        kinds = (
            "sobol",
            "prcc",
            *(["bands"] if {*spec.outputs} - {"r0"} else []),
            *(["r0_spread"] if self.model.infected else []),
        )
        self.draw("uncertainty", step.outputs, {kind: [kind] for kind in kinds})

    def _impact(self) -> None:
        scenario, study = self.scenario, self.plan.study
        if not scenario.compare_to:
            return
        baseline = study.scenarios[scenario.compare_to]
        other = {
            "model": study.models[baseline.model].model,
            "schedule": baseline.schedule,
            "values": baseline.values,
        }
        made = self.add(
            "impact",
            fit_input(scenario) | fit_input(baseline, "baseline/fit"),
            targets=scenario.targets,
            solver=self.settings.solver,
            engine=self.settings.engine,
            **{f"baseline/{key}": value for key, value in other.items()},
            **self.run,
        )
        self.draw("impact", made, {"impact": ["impact"]})

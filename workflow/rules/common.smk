# The plan of the study, and the input functions that the rules share.
from pathlib import Path
from types import SimpleNamespace

from smokedyn.pipeline.build import Build
from smokedyn.pipeline.locations import LAST_ADDITION, LAST_FAILURE

build = Build(workflow, config, Path(str(workflow.current_basedir)).parents[1])
plan, scenarios = build.plan, build.plan.study.scenarios


wildcard_constraints:
    scenario="[^/]+",
    model="[^/]+",
    paper="[^/]+",
    parameter="[^/]+",
    part=r"\d+",


def scenario(wildcards):
    return plan.topic("scenarios", wildcards.scenario).config["scenario"]


def of_its_model(file):
    return lambda wildcards: f"results/models/{scenario(wildcards).model}/{file}"


def estimates(wildcards):
    """The fit that the scenario runs at, if it rests on one."""
    found = scenario(wildcards)
    return [f"results/scenarios/{found.fitted_by}/fit.json"] if found.values.fitted else []


def rivals_estimates(rule_name):
    return lambda w: gathered(estimates, plan.step(rule_name, [w.scenario]).config["rivals"])


def data_table(wildcards):
    return plan.step("fit", [wildcards.scenario]).config["fit"].data


def ensemble_parts(wildcards):
    jobs = plan.step("global_sensitivity", [wildcards.scenario]).config["uncertainty"].jobs
    return [f"results/scenarios/{wildcards.scenario}/ensemble-{part}.npz" for part in range(jobs)]


def planned(rule_name, key):
    return lambda wildcards: plan.step(rule_name, wildcards).config[key]


def gathered(function, names):
    found = [function(SimpleNamespace(scenario=name)) for name in names]
    return sorted({path for paths in found for path in flatten([paths])})


def for_its_scenarios(function):
    """An input of each scenario that a paper's claims are about."""
    return lambda w: gathered(function, plan.step("claims", [w.paper]).config["scenarios"])


def of_every_scenario(*files):
    return lambda _: [f"results/scenarios/{name}/{file}" for name in scenarios for file in files]


def all_estimates(_):
    return gathered(estimates, scenarios)


def all_data(_):
    fitted = gathered(data_table, [name for name in scenarios if scenarios[name].options["fit"]])
    users = (*plan.study.models.values(), *scenarios.values())
    return sorted(
        {*fitted, *(table.file for user in users for table in user.values.tables.values())}
    )


def results_of_model(wildcards):
    return plan.files("models", wildcards.model, but=["model_page"])


def results_of_scenario(wildcards):
    return plan.files("scenarios", wildcards.scenario, but=["scenario_page"])


def pages_and_verdicts(_):
    pages = [step for step in plan.steps.values() if step.rule in ("model_page", "scenario_page")]
    return [*flatten(map(plan.outputs, pages)), *plan.files("claims"), *plan.files("comparisons")]


def all_results(_):
    return plan.files(but=["manifest"])


def if_present(path):
    return lambda _: [path.as_posix()] if path.exists() else []

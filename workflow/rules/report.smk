rule model_page:
    """A model's page and its derivation as LaTeX."""
    input:
        results=results_of_model,
        system="results/models/{model}/system.json",
        formulas="results/models/{model}/formulas.json",
    output:
        page="results/models/{model}/index.html",
        derivation="results/models/{model}/derivation.tex",
        equations="results/models/{model}/equations.tex",
        parameters="results/models/{model}/parameters.tex",
    params:
        reads=["labels", "values"],
    script:
        "../scripts/model_page.py"


rule scenario_page:
    """A scenario's page and its tables as LaTeX."""
    input:
        results=results_of_scenario,
        estimates=estimates,
    output:
        page="results/scenarios/{scenario}/index.html",
        tables="results/scenarios/{scenario}/tables.tex",
    params:
        reads=["scenario", "model", "labels", "values", "analyses", "figures", "provenance"],
    script:
        "../scripts/scenario_page.py"


rule explorer:
    """A page on which the scenario follows its sliders."""
    input:
        system=of_its_model("system.json"),
        estimates=estimates,
    output:
        page="results/scenarios/{scenario}/explore.html",
    params:
        reads=["scenario", "labels", "values", "schedule", "starts", "free_name"],
    script:
        "../scripts/explorer.py"


rule summary:
    """One row a scenario."""
    input:
        results=of_every_scenario("threshold.json", "equilibria.json", "stability.json"),
        estimates=all_estimates,
        last_failure=if_present(LAST_FAILURE),
    output:
        summary=report("results/summary.csv", category="Summary"),
    params:
        reads=["scenarios"],
    script:
        "../scripts/summary.py"


rule front_page:
    """The page to open first."""
    input:
        summary="results/summary.csv",
        linked=pages_and_verdicts,
    output:
        page="results/index.html",
        table="results/summary.tex",
    params:
        reads=["contents"],
    script:
        "../scripts/front_page.py"


rule manifest:
    """Checksums and provenance of everything else."""
    input:
        results=all_results,
        data=all_data,
        last_addition=if_present(LAST_ADDITION),
    output:
        manifest="results/manifest.json",
    params:
        reads=["steps", "seed"],
    script:
        "../scripts/manifest.py"

rule fit:
    """Estimates from data, with their profiles."""
    input:
        system=of_its_model("system.json"),
        data=data_table,
    output:
        fit="results/scenarios/{scenario}/fit.json",
        data="results/scenarios/{scenario}/fit_data.csv",
        curves="results/scenarios/{scenario}/fit_curves.csv",
    params:
        reads=["values", "schedule", "fit", "data_checksum", "seed", "engine"],
    script:
        "../scripts/fit.py"


rule impact:
    """A scenario against its baseline."""
    input:
        estimates=rivals_estimates("impact"),
    output:
        totals="results/scenarios/{scenario}/impact.csv",
        series="results/scenarios/{scenario}/impact_series.csv",
    params:
        reads=["rivals", "targets", "solver", "engine"],
    script:
        "../scripts/impact.py"


rule control:
    """The optimal control."""
    input:
        estimates=estimates,
    output:
        solve="results/scenarios/{scenario}/control.json",
        controlled="results/scenarios/{scenario}/control.csv",
        idle="results/scenarios/{scenario}/control_without.csv",
    params:
        reads=["model", "values", "schedule", "control"],
    script:
        "../scripts/control.py"


rule economics:
    """Policies ranked by cost-effectiveness."""
    input:
        estimates=rivals_estimates("economics"),
    output:
        ranking="results/scenarios/{scenario}/economics.csv",
    params:
        reads=["valuation", "rivals", "control", "solver", "engine"],
    script:
        "../scripts/economics.py"

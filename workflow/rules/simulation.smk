rule simulate:
    """Trajectories from each start."""
    input:
        estimates=estimates,
    output:
        trajectories="results/scenarios/{scenario}/trajectories.csv",
    params:
        reads=["model", "values", "schedule", "starts", "solver"],
    script:
        "../scripts/simulate.py"


rule accuracy:
    """The error of the trajectories, under a fractional order or delays."""
    input:
        estimates=estimates,
    output:
        accuracy="results/scenarios/{scenario}/accuracy.json",
    params:
        reads=["model", "values", "schedule", "starts", "solver"],
    script:
        "../scripts/accuracy.py"


rule strata:
    """Every cell of a stratified model over time."""
    input:
        estimates=estimates,
    output:
        cells="results/scenarios/{scenario}/strata.csv",
        margins="results/scenarios/{scenario}/margins.json",
    params:
        reads=["model", "values", "schedule", "starts", "solver"],
    script:
        "../scripts/strata.py"


rule sweep:
    """Trajectories for each value of one parameter."""
    input:
        estimates=estimates,
    output:
        sweep="results/scenarios/{scenario}/sweeps/{parameter}.csv",
    params:
        reads=["model", "values", "schedule", "numbers", "solver"],
    script:
        "../scripts/sweep.py"

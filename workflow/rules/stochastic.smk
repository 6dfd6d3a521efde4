rule stochastic:
    """Gillespie simulation, or the model's noise."""
    input:
        threshold="results/scenarios/{scenario}/threshold.json",
        estimates=estimates,
    output:
        summary="results/scenarios/{scenario}/stochastic.json",
        bands="results/scenarios/{scenario}/stochastic.csv",
        paths="results/scenarios/{scenario}/stochastic_paths.csv",
        extinction="results/scenarios/{scenario}/extinction.csv",
    threads: planned("stochastic", "threads")
    resources:
        mem_mb=planned("stochastic", "mem_mb"),
    params:
        reads=["model", "values", "schedule", "solver", "stochastic", "seed"],
    script:
        "../scripts/stochastic.py"

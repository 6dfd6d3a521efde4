rule sensitivity:
    """Elasticities of R0 and of the endemic state."""
    input:
        system=of_its_model("system.json"),
        equilibria="results/scenarios/{scenario}/equilibria.json",
        estimates=estimates,
    output:
        sensitivity="results/scenarios/{scenario}/sensitivity.csv",
    params:
        reads=["values"],
    script:
        "../scripts/sensitivity.py"


rule ensemble:
    """One part of an ensemble. Executors spread the parts over a cluster."""
    input:
        system=of_its_model("system.json"),
        estimates=estimates,
    output:
        part=temp("results/scenarios/{scenario}/ensemble-{part}.npz"),
    threads: planned("ensemble", "threads")
    resources:
        mem_mb=planned("ensemble", "mem_mb"),
    params:
        reads=["values", "schedule", "uncertainty", "seed", "engine"],
    script:
        "../scripts/ensemble.py"


rule global_sensitivity:
    """Sobol indices, PRCC and bands from an ensemble's parts."""
    input:
        parts=ensemble_parts,
        estimates=estimates,
    output:
        summary="results/scenarios/{scenario}/uncertainty.json",
        indices="results/scenarios/{scenario}/global_sensitivity.csv",
        bands="results/scenarios/{scenario}/bands.csv",
    resources:
        mem_mb=planned("global_sensitivity", "mem_mb"),
    params:
        reads=["values", "uncertainty", "seed"],
    script:
        "../scripts/global_sensitivity.py"

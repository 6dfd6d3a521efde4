rule threshold:
    """R0, and the parameter values at which it is 1."""
    input:
        system=of_its_model("system.json"),
        estimates=estimates,
    output:
        threshold="results/scenarios/{scenario}/threshold.json",
        curves="results/scenarios/{scenario}/r0_curves.csv",
    params:
        reads=["values"],
    script:
        "../scripts/threshold.py"


rule equilibria:
    """Every equilibrium, its stability, and the long-run outcome."""
    input:
        system=of_its_model("system.json"),
        formulas=of_its_model("formulas.json"),
        estimates=estimates,
    output:
        equilibria="results/scenarios/{scenario}/equilibria.json",
    params:
        reads=["values"],
    script:
        "../scripts/equilibria.py"


rule stability:
    """Positivity, boundedness and global stability."""
    input:
        system=of_its_model("system.json"),
        equilibria="results/scenarios/{scenario}/equilibria.json",
        estimates=estimates,
    output:
        stability="results/scenarios/{scenario}/stability.json",
        certificates="results/scenarios/{scenario}/certificates.json",
    params:
        reads=["values"],
    script:
        "../scripts/stability.py"


rule bifurcation:
    """Branches, special points and cycles over one parameter's range."""
    input:
        system=of_its_model("system.json"),
        formulas=of_its_model("formulas.json"),
        estimates=estimates,
    output:
        points="results/scenarios/{scenario}/bifurcation/{parameter}.json",
        branches="results/scenarios/{scenario}/bifurcation/{parameter}.csv",
    params:
        reads=["values", "parameter_range"],
    script:
        "../scripts/bifurcation.py"


rule regime_map:
    """The long-run outcome and R0 over two parameters."""
    input:
        system=of_its_model("system.json"),
        estimates=estimates,
    output:
        boundaries="results/scenarios/{scenario}/regime_map.json",
        cells="results/scenarios/{scenario}/regime_map.csv",
        r0="results/scenarios/{scenario}/r0_map.csv",
    params:
        reads=["values", "regime_map", "regime_map_cells"],
    script:
        "../scripts/regime_map.py"

rule claims:
    """A verdict on each of a paper's printed results."""
    input:
        systems=for_its_scenarios(of_its_model("system.json")),
        estimates=for_its_scenarios(estimates),
    output:
        verdicts=report("results/claims/{paper}.csv", category="Summary"),
    params:
        reads=["claims", "scenarios", "models"],
    script:
        "../scripts/claims.py"


rule claims_page:
    """The verdicts as a page and a LaTeX table."""
    input:
        verdicts="results/claims/{paper}.csv",
    output:
        page="results/claims/{paper}.html",
        table="results/claims/{paper}.tex",
    params:
        reads=["source"],
    script:
        "../scripts/claims_page.py"

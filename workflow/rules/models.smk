rule derive:
    """The Jacobian, the next-generation split and R0, once a model."""
    output:
        system="results/models/{model}/system.json",
    params:
        reads=["model"],
    script:
        "../scripts/derive.py"


rule formulas:
    """Elasticities, endemic states and the backward condition as formulas, once a model."""
    input:
        system="results/models/{model}/system.json",
    output:
        formulas="results/models/{model}/formulas.json",
    params:
        reads=[],
    script:
        "../scripts/formulas.py"


rule sbml:
    """The model as SBML."""
    output:
        sbml="results/models/{model}/model.xml",
    params:
        reads=["model", "values", "labels"],
    script:
        "../scripts/sbml.py"

# Which figures exist depends on the config, and a rule's outputs cannot, so each group has a rule.
# They write results/scenarios/NAME/figures/, results/models/NAME/diagram.* and results/comparisons/.
for rule_name, step in plan.figure_rules().items():

    rule:
        name:
            rule_name
        input:
            plan.inputs(step),
        output:
            [
                report(path, category=step.config["topic"]) if path.endswith(".png") else path
                for path in plan.outputs(step)
            ],
        localrule: True
        params:
            reads=["model", "axes", "drawings", "files", "source"],
        script:
            "../scripts/figures.py"

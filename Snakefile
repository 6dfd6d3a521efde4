include: "workflow/rules/common.smk"
include: "workflow/rules/models.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/dynamics.smk"
include: "workflow/rules/sensitivity.smk"
include: "workflow/rules/stochastic.smk"
include: "workflow/rules/policy.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/running.smk"


rule all:
    default_target: True
    input:
        "results/manifest.json",

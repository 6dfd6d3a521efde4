# How the rules run. Each gets a log (logs/RULE/WILDCARDS.log), memory, and a digest of what it reads.
build.complete_rules()


# These take a second or two, less than a cluster takes to start a job.
localrules:
    derive,
    formulas,
    sbml,
    simulate,
    accuracy,
    strata,
    sweep,
    threshold,
    equilibria,
    stability,
    sensitivity,
    claims_page,
    model_page,
    scenario_page,
    explorer,
    summary,
    front_page,
    manifest,


envvars:
    "SMOKEDYN_SUBMITTED",


onstart:
    build.start()


onsuccess:
    build.succeed()


onerror:
    build.fail()

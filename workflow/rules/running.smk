# How the rules run. Each gets a log (logs/RULE/WILDCARDS.log), memory, and a digest of what it reads.
import snakemake.jobs
import snakemake.script

build.complete_rules(str(ROOT / "environment.yml"))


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


# The digest holds our scripts' content, so their dates must not count. No setting says so for
# some rules only, and a study's own rules still need the date.
if script_date := getattr(snakemake.jobs, "get_script_mtime", None):
    snakemake.jobs.get_script_mtime = lambda path: (
        0 if Path(path).resolve().is_relative_to(plan.scripts.resolve()) else script_date(path)
    )


# Most jobs are short, and would spend longer on their imports than on their work.
run_afresh = snakemake.script.PythonScript.execute_script
snakemake.script.PythonScript.execute_script = lambda script, path, edit=False: (
    build.runs_warm(script, path) or run_afresh(script, path, edit)
)


onstart:
    build.start()


onsuccess:
    build.succeed()


onerror:
    build.fail()

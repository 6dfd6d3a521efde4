from pathlib import Path

from smokedyn.analyses.fit.compute import fit_report
from smokedyn.analyses.fit.observations import read_observations
from smokedyn.analyses.fit.spec import Fit
from smokedyn.pipeline.case_job import CaseJob

with CaseJob(snakemake) as job:
    case, fit = job.case(), job.option(Fit, "fit")
    observed = read_observations(fit, case.schedule, Path(), case.model.ageing_step)
    report, data, curves = fit_report(case, fit, observed, job.config["seed"])
    job.write(fit=report, data=data, curves=curves)
    job.warn(f"warning: {text}" for text in report.warnings)
    job.log.write_text("".join(f"warning: {text}\n" for text in report.warnings), encoding="utf-8")

from pathlib import Path

from smokedyn.analyses.control.spec import Control
from smokedyn.analyses.economics.compute import economics_table
from smokedyn.analyses.economics.spec import Rival, Valuation
from smokedyn.config.settings import Solver
from smokedyn.pipeline.job import Job, at_estimates
from smokedyn.solve.arms import Arm
from smokedyn.store.files import read

with Job(snakemake) as job:
    fits = {path.parent.name: read(path) for path in map(Path, snakemake.input.estimates)}
    arms = {}
    for name, rival in job.option(dict[str, Rival], "rivals").items():
        fit = fits[rival.fitted_by] if rival.values.fitted else {}
        values, sets = at_estimates(rival.values, fit), fit.get("fitting_sets", {})
        arms[name] = Arm(rival.model, values, rival.schedule, sets)
    control = job.config["control"] and job.option(Control, "control")
    valuation, solver = job.option(Valuation, "valuation"), job.option(Solver, "solver")
    job.write(ranking=economics_table(arms, control, valuation, solver, job.config["engine"]))

from pathlib import Path

from smokedyn.analyses.fit.result import Fitted
from smokedyn.analyses.interface import Drawing
from smokedyn.analyses.overview.scenario_page import scenario_documents
from smokedyn.io.codec import decode
from smokedyn.io.results import Results
from smokedyn.model.labels import Labels
from smokedyn.model.model import Model
from smokedyn.model.scenario import Scenario
from smokedyn.pipeline.job import Job
from smokedyn.report.view import View

with Job(snakemake) as job:
    folder, scenario = Path(snakemake.output.page).parent, job.option(Scenario, "scenario")
    is_sure = not job.fit() or decode(Fitted, job.fit()).is_pinned_down
    model, labels = job.option(Model, "model"), job.option(Labels, "labels")
    view = View(folder.name, scenario, model, labels, job.values(), Results(folder), is_sure)
    files = [Path(path).relative_to(folder).as_posix() for path in snakemake.input.results]
    analyses, figures = job.config["analyses"], job.option(list[Drawing], "figures")
    page, tables = scenario_documents(view, analyses, figures, files, job.config["provenance"])
    job.write(page=page, tables=tables)

from functools import partial
from importlib import import_module
from pathlib import Path

from smokedyn.analyses.interface import Drawing
from smokedyn.io.config.settings import Figures
from smokedyn.io.results import Results, write
from smokedyn.model.labels import Labels
from smokedyn.model.model import Model
from smokedyn.pipeline.job import Job
from smokedyn.report.figures import Sheet, render

with Job(snakemake) as job:
    results, files = Results(Path(job.config["source"])), job.option(Figures, "files")
    sheet = Sheet(job.option(Model, "model"), job.option(Labels, "axes"), results)
    images = []
    for drawing in job.option(list[Drawing], "drawings"):
        draw = getattr(import_module(f"smokedyn.analyses.{drawing.analysis}.figures"), drawing.kind)
        images += render(partial(draw, sheet, *drawing.arguments), files.endings, files.dpi)
    for path, image in zip(snakemake.output, images, strict=True):
        write(Path(path), image)

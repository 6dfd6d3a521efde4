from functools import partial
from importlib import import_module
from pathlib import Path

from smokedyn.analyses.interface import Drawing
from smokedyn.config.records import Labels, Model
from smokedyn.config.settings import Figures
from smokedyn.pipeline.job import Job
from smokedyn.report.render import render
from smokedyn.report.style import Sheet
from smokedyn.store.files import Results, write

with Job(snakemake) as job:
    results, files = Results(Path(job.config["source"])), job.option(Figures, "files")
    sheet = Sheet(job.option(Model, "model"), job.option(Labels, "axes"), results)
    images = []
    for drawing in job.option(list[Drawing], "drawings"):
        draw = getattr(import_module(f"smokedyn.analyses.{drawing.analysis}.figures"), drawing.kind)
        images += render(partial(draw, sheet, *drawing.arguments), files.endings, files.dpi)
    for path, image in zip(snakemake.output, images, strict=True):
        write(Path(path), image)

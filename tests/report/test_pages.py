"""One study that asks for every analysis, with awkward text wherever text can go."""

import csv
import itertools
import json
import re
import shutil

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import FancyBboxPatch

from smokedyn.analyses.derivation.figures import diagram
from smokedyn.analyses.derivation.show import model_documents
from smokedyn.expressions.latex import default_symbol
from smokedyn.io.results import Table, read, write
from smokedyn.report.figures import SETTINGS, Sheet, arrange, legend, panels
from tests import documents, textbook
from tests.support import case, shipped, snakemake, write_files

TITLE = "<b>50% & $x_1$</b>"
AWKWARD = json.dumps(f"={TITLE} \\input{{x}} $\\sqrt é β 煙 ~^#_ \\")
MODEL = f"""
title: "{TITLE}"
source: {AWKWARD}
time_unit: {AWKWARD}
unit: $
compartments:
  S: {{initial: 0.99, description: {AWKWARD}}}
  I: {{initial: 0.01, latex: "I'", unit: "%"}}
  D_total: {{initial: 0, role: counter}}
infected: [I]
parameters: {{β: 0.6, gamma: {{value: 0.2, description: {AWKWARD}}}, größe_1: 0.05}}
definitions: {{share: I/(S + I), deaths: D_total}}
flows:
  - {{to: S, rate: größe_1}}
  - {{from: S, to: I, rate: β*S*I}}
  - {{from: I, to: D_total, per_capita: gamma}}
  - {{from: [S, I], per_capita: größe_1}}
"""
SCENARIOS = f"""
all in 1.0:
  model: m
  description: {AWKWARD}
  time: {{end: 20, points: 21}}
  starts: {{{AWKWARD}: {{}}, "_2": {{I: 0.1}}, "007": {{I: 0.2}}}}
  sweeps: {{β: [0.3, 0.6]}}
  bifurcation: {{β: [0.1, 1]}}
  regime_map: {{β: [0.1, 1], gamma: [0.1, 1]}}
  regime_map_cells: 10
  uncertainty: {{samples: 64, outputs: [r0, share]}}
  fit: {{data: config/data/a b.csv, time: year, observe: {{I: y}}, free: {{β: [0.1, 2]}}, until: 6}}
  control: {{controls: {{u: [0, 1]}}, parameters: {{β: β*(1 - u)}}, cost: I + u^2}}
less: {{extends: all in 1.0, starts: {{}}, changes: [{{at: 5, parameters: {{β: β/2}}}}],
  compare_to: all in 1.0, targets: {{I: 0.001}}}}
forced: {{model: forced}}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    files = {
        "config/config.yaml": f'title: "{TITLE}"\nfigures: {{dpi: 50, formats: [pdf, svg]}}',
        "config/models/m.yaml": MODEL,
        "config/models/forced.yaml": textbook.DECAY.replace(
            "-k*x", '"-ifelse(t < 5, k, abs(sin(t)))*x"'
        ),
        "config/scenarios/s.yaml": SCENARIOS,
        "config/claims/c.yaml": (
            f"source: {AWKWARD}\nclaims: {{'@a': {{scenario: less, where: {AWKWARD}, r0: -β}}}}"
        ),
        "config/data/a b.csv": "year,y\n2,0.021\n4,0.038\n6,0.07\n8,0.11\n",
    }
    folder = write_files(tmp_path_factory.mktemp("report"), files)
    snakemake(folder)
    return folder


def test_pages_work_offline_from_a_copy_and_text_stays_text(study, tmp_path):
    texts = documents.browse(shutil.copytree(study / "results", tmp_path / "sent"))
    assert len(texts) == 10 and all(
        TITLE in text for name, text in texts.items() if "forced" not in name
    )
    assert "refuted" in texts["index.html"]
    assert (
        "R0 is undecided, because the rates depend on time" in texts["scenarios/forced/index.html"]
    )


def test_all_latex_compiles(study, tmp_path):
    assert documents.typeset(study / "results", tmp_path) == 11


def test_the_title_is_drawn_as_text(study):
    assert (
        "&lt;b&gt;50% &amp; $x_1$&lt;/b&gt;" in (study / "results/models/m/diagram.svg").read_text()
    )


def test_json_is_strict_and_no_cell_is_a_formula(study):
    for path in (study / "results").rglob("*.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)
    cells = [
        cell
        for path in (study / "results").rglob("*.csv")
        for row in csv.reader(path.open())
        for cell in row
    ]
    assert all(float(cell) < 0 for cell in cells if cell.startswith(("=", "+", "-", "@")))
    assert "'@a" in cells and "nan" not in cells


def test_a_child_runs_at_the_estimates_without_refitting(study):
    folder = study / "results/scenarios"
    estimate = read(folder / "all in 1.0/fit.json")["estimates"]["β"]["value"]
    assert read(folder / "less/threshold.json")["r0"] == pytest.approx(estimate / 0.25)
    assert not (folder / "less/fit.json").exists()


def test_snakemake_report(study):
    snakemake(study, "--report", "report.html")
    assert "trajectories.png" in (study / "report.html").read_text()


def test_text_comes_back_from_csv_as_it_went_in(tmp_path):
    table = Table(
        ["start", "time", "x"],
        [[text, 0.1, -2.5e-7] for text in ("=1+1", "'quoted", "007", " -x", 'a,\n"b"')],
    )
    write(tmp_path / "t.csv", table)
    assert read(tmp_path / "t.csv") == table


@pytest.mark.parametrize("name", ["education", "occasional", "secondhand", "media", "hospital"])
def test_no_label_of_a_diagram_overlaps_a_box_or_another_label(name):
    loaded = shipped().models[name]
    with matplotlib.rc_context(SETTINGS):
        figure = diagram(Sheet(loaded.model, loaded.labels, None))
        FigureCanvasAgg(figure).draw()
        (ax,) = figure.axes
        boxes = [
            patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)
        ]
        labels = [text.get_window_extent() for text in ax.texts if text.get_fontsize() < 16]
    assert len(boxes) == len(loaded.model.compartments)
    assert len(labels) == 1 + len({(flow.source, flow.target) for flow in loaded.model.flows})
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes + labels, 2))


@pytest.mark.parametrize(
    ("typed", "braced"),
    [
        (r"\mathcal S", r"\mathcal{S}"),
        (r"\overline\beta_1", r"\overline{\beta}_1"),
        (r"\mu_\max", r"\mu_{\max}"),
        (r"x_\hat S^*", r"x_{\hat{S}}^*"),
        (r"\text{\beta x}_\text{a b}", r"\mathrm{\beta x}_{\text{a b}}"),
    ],
)
def test_a_symbol_that_passes_the_check_can_be_drawn(typed, braced):
    found = case(textbook.DECAY.replace("x: 1", f"x: {{initial: 1, latex: '{typed}'}}"))
    assert found.loaded.labels.names["x"].latex == braced
    assert MathTextParser("path").parse(f"${braced}$").width > 0


@pytest.mark.parametrize(("count", "length"), [(6, 20), (9, 45), (2, 100)])
def test_a_legend_with_long_names_stays_inside_its_figure(count, length):
    with matplotlib.rc_context(SETTINGS):
        figure, (ax,) = panels(1)
        for index in range(count):
            ax.plot([0, 1], label=f"${default_symbol('W' * length + str(index))}$")
        legend(figure, [ax], 6)
        arrange(figure)
        box = figure.legends[0].get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y1 < ax.get_window_extent().y0


def test_a_page_links_what_is_too_long_to_draw():
    rate = "+".join(f"k{i}*x/(1 + (k{i} + x)/(2 + k{i}/(3 + x)))" for i in range(30))
    constants = ", ".join(f"k{i}: 1" for i in range(30))
    equations = f"equations: {{x: -({rate}), y: -y}}"
    found = case(f"compartments: {{x: 1, y: 1}}\nparameters: {{{constants}}}\n{equations}")
    documents = model_documents(found.system, found.formulas, found.loaded.labels, found.values, [])
    page = documents["page"]
    assert 'too long to show here; see <a href="derivation.tex">' in page
    assert r"\frac{dy}{dt}" in page and r"\frac{dx}{dt}" not in page
    assert r"\frac{dx}{dt}" in documents["derivation"]
    glyphs = re.findall(r'<symbol id="(\w+)"', page)
    assert sorted(glyphs) == sorted({*re.findall(r'<use href="#(\w+)"', page)})


def test_a_deeply_nested_symbol_is_shown_as_text():
    symbol = "a_{" * 30 + "b" + "}" * 30
    found = case(
        f"compartments: {{x: 1}}\nparameters: {{k: {{value: 1, latex: '{symbol}'}}}}\n"
        "equations: {x: -k*x}"
    )
    documents = model_documents(found.system, found.formulas, found.loaded.labels, found.values, [])
    assert f"<td>{symbol}</td>" in documents["page"]

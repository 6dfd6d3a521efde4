"""R0 over two parameters, against closed forms."""

import matplotlib
import numpy as np
import pytest

from smokedyn.analyses.regime_map.compute import r0_map
from smokedyn.analyses.regime_map.figures import r0_contours
from smokedyn.analyses.regime_map.result import RegimeMap
from smokedyn.io.results import Results, write
from smokedyn.report.figures import SETTINGS, Sheet
from tests.analyses.test_explorer import GROUPS, LOGISTIC, RIVAL, SIS
from tests.support import case, close


def contours(model, scenario):
    found = case(model, scenario)
    table, note = r0_map(found.derived, found.scenario.options["regime_map"])
    return found, table, note


@pytest.mark.parametrize(
    ("model", "ranges", "true"),
    [
        (SIS, "{mu: [0, 1], beta: [0, 2]}", lambda mu, beta: beta / (mu + 0.2)),
        (LOGISTIC, "{r: [0, 2], d: [0, 1]}", lambda r, d: np.where(r > d, 4 - 4 * d / r, np.nan)),
        (
            SIS.replace("rate: mu}", "rate: mu*exp(-P)}"),
            "{beta: [0, 1], gamma: [0, 1]}",
            lambda beta, gamma: 0.5671432904097838 * beta / (gamma + 0.05),
        ),
        (
            SIS + "strata: {sex: [f, m]}",
            "{beta: [0, 1], gamma: [0, 1]}",
            lambda beta, gamma: beta / (gamma + 0.05),
        ),
        (
            RIVAL,
            "{a: [0, 0.1], beta: [0, 1]}",
            lambda a, beta: np.where(a < 0.05, 4 * beta, np.nan),
        ),
        (GROUPS, "{f: [0, 1], beta: [0, 1]}", lambda f, beta: 4 * beta * (1 + 3 * f)),
    ],
    ids=["formula", "a state that ends", "no formula", "strata", "invaded", "an empty group"],
)
def test_r0_over_two_parameters(model, ranges, true):
    _, table, note = contours(model, f"regime_map: {ranges}")
    x, y, r0 = np.array(table.rows).T
    np.testing.assert_allclose(r0, true(x, y), 1e-9)
    assert len(r0) >= 64 and bool(note) == np.isnan(r0).any()


def drawn(folder, model, scenario):
    found, table, note = contours(model, scenario)
    ranges = {k: [*map(float, ends)] for k, ends in found.scenario.options["regime_map"].items()}
    write(folder / "regime_map.json", RegimeMap(ranges, {}, [], r0_note=note))
    write(folder / "r0_map.csv", table)
    with matplotlib.rc_context(SETTINGS):
        return r0_contours(Sheet(found.model, found.loaded.labels, Results(folder)))


@pytest.mark.parametrize("top", [0.3, 1, 500])
def test_the_thick_contour_is_at_one(tmp_path, top):
    (ax,) = drawn(tmp_path, SIS, f"regime_map: {{beta: [0, {top}], gamma: [0, 5]}}").axes
    beta, gamma = ax.collections[-1].get_paths()[0].vertices.T
    assert beta == close(gamma + 0.05, 0.1)


@pytest.mark.parametrize(
    ("model", "ranges", "words"),
    [
        (SIS, "{beta: [5, 6], gamma: [0, 1]}", "above 1 throughout"),
        (SIS, "{beta: [0, 0.01], gamma: [0, 1]}", "below 1 throughout"),
        (SIS.replace("0.05}", "0.05, a: 1, b: 1}"), "{a: [0, 1], b: [0, 1]}", "R0 is 1.6 at all"),
        (SIS.replace("*P*S", "*P*S*exp(-t)"), "{beta: [0, 1], mu: [0, 1]}", "depend on time"),
    ],
)
def test_a_map_without_that_contour_says_so(tmp_path, model, ranges, words):
    figure = drawn(tmp_path, model, f"regime_map: {ranges}")
    assert words in (figure.axes[0].get_title() if figure.axes else figure.texts[0].get_text())

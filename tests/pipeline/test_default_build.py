"""The shipped study's results. `SMOKEDYN_RESULTS` names the folder that `make` built."""

import os
import re
from pathlib import Path

import pytest

from smokedyn.analyses.stability.recheck import recheck
from smokedyn.io.results import read
from smokedyn.pipeline.manifest import verify
from tests import documents
from tests.analyses.test_claims import LEFT_OPEN, REFUTED
from tests.support import shipped


@pytest.fixture
def results():
    if not os.environ.get("SMOKEDYN_RESULTS"):
        pytest.skip("SMOKEDYN_RESULTS does not name a finished default build")
    return Path(os.environ["SMOKEDYN_RESULTS"]).resolve()


def test_it_is_whole_and_holds_the_verdicts(results):
    assert verify(results.parent)[1] == []
    assert [row[0] for row in read(results / "summary.csv").rows] == list(shipped().scenarios)
    for name, refuted in REFUTED.items():
        rows = read(results / f"claims/{name}.csv").records()
        others = {row["claim"] for row in rows if row["verdict"] != "confirmed"}
        assert others == {*refuted, *LEFT_OPEN.get(name, ())}


def test_the_national_example_has_the_figures_of_its_tutorial(results):
    fit = read(results / "scenarios/us_cohorts/fit.json")
    assert round(fit["rmse"], 3) == 0.014 and all(
        e["identifiable"] for e in fit["estimates"].values()
    )
    for policy, deaths in (("half_uptake", 0.43), ("more_quitting", 1.27), ("generation", 0.75)):
        rows = read(results / f"scenarios/us_cohorts_{policy}/impact.csv").records()
        assert [round(-r["difference_end"] / 1e6, 2) for r in rows if r["output"] == "deaths"] == [
            deaths
        ]


def test_the_rankings_have_the_figures_of_the_tutorials(results):
    for name, digits, icers in (
        ("us_adults_known_quitting", 0, [111, 259]),
        ("us_cohorts", -2, [2400, 3500]),
    ):
        rows = read(results / f"scenarios/{name}/economics.csv").records()
        assert [round(row["icer"], digits) for row in rows if row["icer"]] == icers


def test_its_certificates_hold(results):
    sound, faults = recheck(results)
    assert sound >= 6 and faults == []


def test_its_pages(results):
    texts = documents.browse(results)
    assert re.search(r"reproduced with epsilon = 0\.", texts["index.html"])
    assert "worse than a log-linear trend" in texts["scenarios/us_adults/index.html"]


def test_its_latex(results, tmp_path):
    assert documents.typeset(results, tmp_path) > 30

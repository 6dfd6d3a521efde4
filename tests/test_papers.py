"""The five shipped models, against values derived independently by exact algebra and DOP853."""

import numpy as np
import pytest

from smokedyn.steady.symbolic.reproduction import SymbolicReproduction
from tests.support import Analysed, close, paper, shipped, value_of

LAST_DIGIT = 1e-8


@pytest.mark.parametrize(
    ("name", "r0", "is_threshold"),
    [
        ("education_free", 0.132075253, True),
        ("education_endemic", 4.62263385, True),
        ("occasional_endemic", 6.60603386, True),
        ("occasional_free", 0.660603386, True),
        ("secondhand_endemic", 3.04599452, True),
        ("media_endemic", 1.66666667, True),
        ("hospital_endemic", 68.6215323, False),
        ("hospital_constant", 52.3636364, True),
    ],
)
def test_r0(name, r0, is_threshold):
    report = paper(name).threshold
    assert report["r0"] == close(r0, LAST_DIGIT)
    assert value_of(report["formula"], report["parameters"] | report["reference"]) == close(
        r0, LAST_DIGIT
    )
    assert report["is_threshold"] is is_threshold
    assert bool(report["critical"]) is is_threshold


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("education_free", [0.3, 0.7, 0, 0, 0]),
        ("education_endemic", [0.0579963051, 0.662670426, 0.101338052, 0.0311125598, 0.140921595]),
        ("occasional_endemic", [946.104747, 750.994018, 568.319797, 685.903204, 514.427403]),
        ("occasional_free", [6250, 0, 0, 0, 0]),
        ("secondhand_endemic", [0.115946824, 1.91116083, 0.438106352]),
        ("media_endemic", [0.77332303, 0.0764662636, 0.0488791132, 0.101331593, 5.29398791]),
        ("hospital_endemic", [4.37180561, 0.595894322, 0.0541722111, 0.154216053, 0.168903296]),
        (
            "hospital_all_classes",
            [3.61977345, 0.471611251, 0.0332902059, 0.0381775965, 0.000272697118],
        ),
    ],
)
def test_the_one_stable_equilibrium(name, state):
    found = paper(name)
    assert found.rest["complete"]
    assert found.states()[-1] == close(state, LAST_DIGIT)
    assert found.stabilities == (["stable"] if "free" in name else ["unstable", "stable"])
    assert all(point["routh_hurwitz"]["agrees"] for point in found.rest["equilibria"])
    assert bool(found.rest["closed_forms"]) is ("free" not in name)


@pytest.mark.parametrize(
    ("name", "start", "key", "value"),
    [
        ("education_endemic", "IV1", "S", 0.101324156),
        ("occasional_endemic", "default", "Ih", 689.627599),
        ("media_endemic", "default", "S", 0.0770013197),
        ("hospital_endemic", "default", "S", 44.9046958),
    ],
)
def test_end_of_trajectory(name, start, key, value):
    assert [row for row in paper(name).runs if row["start"] == start][-1][key] == close(
        value, LAST_DIGIT
    )


def test_elasticities():
    education = {"beta": 1, "xi": 0.956374, "alpha": -0.615874, "mu": -0.401867, "zeta": 0.131037}
    education |= {"kappa": 0.085059, "nu": -0.045978, "delta": 0.030538, "epsilon": -0.02134}
    assert paper("education_endemic").elasticities() == pytest.approx(education, abs=5e-7)
    assert paper("occasional_endemic").elasticities()["delta"] == pytest.approx(0.602316, abs=5e-7)
    media = {
        "beta": 1.7765,
        "eta": -1.3366,
        "M0": -0.7574,
        "phi": -0.5792,
        "gamma": -0.1857,
        "alpha": 0.0999,
    }
    found = paper("media_endemic").elasticities("S")
    assert {key: found[key] for key in media} == pytest.approx(media, abs=5e-5)
    assert np.isnan(list(paper("education_free").elasticities("S").values())).all()


@pytest.mark.parametrize("name", ["education_endemic", "occasional_endemic", "hospital_endemic"])
def test_elasticity_formulas_give_the_numbers(name):
    found = paper(name)
    known = found.threshold["parameters"] | found.threshold["reference"]
    for key, formula in found.formulas.elasticities.items():
        assert value_of(str(formula), known) == close(found.elasticities()[key])


def test_critical_values():
    critical = paper("occasional_endemic").threshold["critical"]
    assert critical["beta2"] == close([9.0243265e-6], LAST_DIGIT)
    assert critical["gamma"] == close([0.368624344], LAST_DIGIT)
    assert critical["beta1"] == []


def test_hospital_cases():
    assert paper("hospital_endemic").rest["equilibria"][0]["eigenvalues"][0] == close([0.003, 0])
    constant = paper("hospital_constant")
    assert constant.path("N") == close([300] * 201)
    assert constant.states("P", "N")[-1] == close([5.72916667, 300], LAST_DIGIT)
    assert np.isnan(constant.elasticities("S")["b"])
    growing = paper("hospital_growing")
    assert growing.states() == [[0] * 5]
    assert (growing.rest["outcome"], growing.proofs["bounded"]["verdict"]) == (
        "unbounded",
        "disproved",
    )


def test_an_r0_that_is_no_threshold_decides_nothing():
    low = Analysed(shipped(), "hospital_endemic")
    low.values = low.values.overridden({"beta": 1e-4})
    assert SymbolicReproduction(low.system, low.values).value == pytest.approx(0.49, abs=0.005)
    assert low.states("S")[-1] == close([83.4252051], LAST_DIGIT)
    assert low.rest["outcome"] == "endemic"
    report, _ = low.bifurcation("beta", 5e-5, 1e-3)
    assert report["points"] == [] and report["elimination"] is None


def test_global_stability():
    assert paper("occasional_free").verdicts == ["proved"] * 3 + ["disproved"]
    assert paper("education_free").verdicts == ["proved"] * 3 + ["disproved"]
    assert paper("media_bistable").verdicts == ["proved", "proved", "disproved", "disproved"]
    assert paper("occasional_free").proofs["bounded"]["region"] == [
        {"sum": "S + E + Io + Ih + R", "at_most": 6250}
    ]


@pytest.mark.parametrize(
    ("name", "parameter", "points"),
    [
        ("education_endemic", "beta", {"forward": 0.151428823}),
        ("occasional_free", "beta1", {"forward": 9.40866995e-6}),
        ("media_endemic", "beta", {"forward": 0.276}),
        ("media_bistable", "beta", {"fold": 0.199150946, "hopf": 0.201463076, "backward": 0.276}),
    ],
)
def test_special_points(name, parameter, points):
    report, _ = paper(name).bifurcation(parameter)
    assert [point.get("direction", point["type"]) for point in report["points"]] == list(points)
    assert [point["value"] for point in report["points"]] == close(
        list(points.values()), LAST_DIGIT
    )


def test_media_bistable():
    found = paper("media_bistable")
    assert found.states("S") == close([[0], [0.00540686779], [0.262207543]], LAST_DIGIT)
    assert (found.stabilities, found.rest["outcome"]) == (
        ["stable", "unstable", "stable"],
        "bistable",
    )
    report, _ = found.bifurcation("beta")
    assert [report["elimination"][key] for key in ("value", "fold")] == close(
        [0.201463076, 0.199150946], LAST_DIGIT
    )
    assert report["backward_condition"]["ranges"]["alpha"] == [
        [pytest.approx(4.60541667, rel=LAST_DIGIT), None]
    ]
    crossing = report["points"][-1]
    at_threshold = found.threshold["parameters"] | {"beta": 0.276}
    assert [crossing["a"], crossing["b"]] == close(
        [value_of(str(found.formulas.centre), at_threshold), 1], 1e-8
    )


@pytest.mark.slow
def test_media_oscillating():
    found = paper("media_oscillating")
    assert "stable" not in found.stabilities and found.rest["outcome"] == "oscillating"
    (cycle,) = found.rest["cycles"]
    assert cycle["period"] == pytest.approx(331.110, abs=5e-4)
    assert [cycle["min"]["S"], cycle["max"]["S"]] == pytest.approx(
        [0.00981541, 0.14206581], abs=5e-9
    )
    report, _ = found.bifurcation("beta")
    hopf = [point["value"] for point in report["points"] if point["type"] == "hopf"]
    assert hopf == close([0.292749749, 0.345790109], LAST_DIGIT)
    assert len(report["cycles"]) > 10 and all(
        hopf[0] < c["value"] < hopf[1] for c in report["cycles"]
    )


@pytest.mark.slow
def test_media_regime_map():
    found = paper("media_endemic")
    report, table = found.regime_map()
    known = {
        (0.15, 1): "free",
        (0.46, 0.34): "endemic",
        (0.25, 20): "bistable",
        (0.32, 3): "oscillating",
        (0.19, 20): "free",
    }
    for (beta, alpha), regime in known.items():
        assert (
            min(table.rows, key=lambda row: abs(row[0] - beta) + abs(row[1] - alpha))[2] == regime
        )
    (outline,) = (
        np.array(line["points"]) for line in report["boundaries"] if line["regime"] == "free"
    )
    assert outline[outline[:, 1] < 2, 0] == pytest.approx(0.276, abs=1e-5)
    assert outline[np.abs(outline[:, 1] - 20).argmin(), 0] == pytest.approx(0.20146, abs=3e-4)

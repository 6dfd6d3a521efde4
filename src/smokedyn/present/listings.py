"""A scenario's results as tables and equations."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from smokedyn.config.expression import rounded
from smokedyn.config.parser import parse_stored
from smokedyn.config.records import Scenario
from smokedyn.present.blocks import Equation, Listing, Math, Section, shown
from smokedyn.present.findings import with_range
from smokedyn.present.notation import Notation, number_latex

Results = Mapping[str, Any]
Blocks = Iterator[str | Equation | Listing]
_REFERENCES = {
    "equilibrium": "the infection-free equilibrium",
    "given": "the given reference state",
    "default": "the default reference state",
}
_PROPERTIES = {
    "positive": "Solutions stay non-negative",
    "bounded": "Solutions are bounded",
    "free_globally_stable": "The smoking-free state is globally stable",
}


def result_sections(scenario: Scenario, results: Results, notation: Notation) -> list[Section]:
    parts = {
        "Fit": _fit(results),
        "Impact": _impact(results),
        "Optimal control": _control(results, notation),
        "Threshold": _threshold(results["threshold"], notation),
        "Equilibria and stability": _equilibria(results, notation),
        "Sensitivity": chain(_sensitivity(results, notation), _uncertainty(results, notation)),
        "Bifurcations": (
            b for key in scenario.bifurcation for b in _bifurcation(key, results, notation)
        ),
    }
    return [Section(title, found) for title, blocks in parts.items() if (found := list(blocks))]


def _state(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())


def _brief(formula: str | None) -> str | None:
    return formula and str(rounded(parse_stored(formula)))


def _threshold(report: Results, notation: Notation) -> Blocks:
    if report["r0"] is None:
        return
    parts = [notation.formula(parse_stored(report["formula"]))] if report["formula"] else []
    yield Equation(
        notation.symbol("r0"), [*parts, "= " * bool(parts) + number_latex(report["r0"], 9)]
    )
    new = "; ".join(
        f"{rate} into {key}" for key, rate in report["new_infections"].items() if rate != "0"
    )
    yield (
        f"It is taken at {_REFERENCES[report['reference_kind']]} ({_state(report['reference'])}). "
        f"New infections are {new}."
    )
    if report["critical"]:
        rows = [
            [Math(notation.symbol(key)), ", ".join(map(shown, found)) or "none"]
            for key, found in report["critical"].items()
        ]
        yield Listing(
            "Where R0 = 1, changing one parameter at a time",
            ["Parameter", "Critical values"],
            rows,
            files=("threshold", "r0_curves"),
        )


def _equilibria(results: Results, notation: Notation) -> Blocks:
    report = results["equilibria"]
    if points := report["equilibria"]:
        rows = [
            [Math(notation.symbol(key)), *(point["state"][key] for point in points)]
            for key in points[0]["state"]
        ]
        rows.append(["Kind", *(point["kind"] for point in points)])
        rows.append(["Stability", *(point["stability"] for point in points)])
        rows.append(
            [
                "Largest real part",
                *(point["eigenvalues"][0][0] if point["eigenvalues"] else None for point in points),
            ]
        )
        rows.append(
            [
                "Routh-Hurwitz conditions hold",
                *(point["routh_hurwitz"]["stable"] for point in points),
            ]
        )
        notes = [
            f"{_brief(total['sum'])} is conserved and held at {shown(total['value'])}."
            for total in report["totals"]
        ]
        notes += dict.fromkeys(point["note"] for point in points)
        yield Listing(
            "Equilibria",
            ["", *(Math(f"E_{{{i}}}") for i in range(len(points)))],
            rows,
            note=" ".join(notes),
            files=("equilibria",),
        )
    for family in report["families"]:
        conditions = "".join(
            f", with {_brief(constraint)} = 0" for constraint in family["constraints"]
        )
        state = {key: _brief(formula) for key, formula in family["state"].items()}
        yield (
            f"A continuum of equilibria, for any {', '.join(family['free'])} that keep it "
            f"non-negative{conditions}: {_state(state)}."
        )
    rows = [
        [title, results["stability"][key]["verdict"], results["stability"][key]["evidence"]]
        for key, title in _PROPERTIES.items()
    ]
    yield Listing(
        "Global properties",
        ["Property", "Verdict", "Evidence"],
        rows,
        prose=(0, 2),
        files=("stability",),
    )


def _sensitivity(results: Results, notation: Notation) -> Blocks:
    records = results["sensitivity"].records()
    outputs = list(dict.fromkeys(row["output"] for row in records if row["elasticity"] is not None))
    values = {(row["parameter"], row["output"]): row["elasticity"] for row in records}
    notes = " ".join(
        f"{note[0].upper()}{note[1:]}." if " is zero" not in note else f"{note}."
        for note in dict.fromkeys(row["note"] for row in records if row["note"])
    )
    rows: list[list[Any]] = [
        [
            Math(notation.symbol(key)),
            *(None if values[key, o] is None else float(f"{values[key, o]:.4g}") for o in outputs),
        ]
        for key in dict.fromkeys(row["parameter"] for row in records)
    ]
    if outputs:
        columns: list[str | Math] = ["Parameter", *(Math(notation.symbol(key)) for key in outputs)]
        yield Listing(
            "Elasticities of R0 and of the stable endemic state",
            columns,
            rows,
            note=notes,
            files=("sensitivity",),
        )
    elif notes:
        yield f"There are no elasticities. {notes}"


def _uncertainty(results: Results, notation: Notation) -> Blocks:
    if "uncertainty" not in results:
        return
    summary, records = results["uncertainty"], results["indices"].records()

    def spread(distribution: str, shape: list[float]) -> list[str]:
        words = "median {}, sigma {}" if distribution == "log-normal" else "{} to {}"
        return [distribution, words.format(*map(shown, shape))]

    def estimate(row: Results, key: str) -> str | None:
        ends = [row[key + end] for end in ("", "_low", "_high")]
        return None if ends[0] is None else "{:.3f} ({:.3f} to {:.3f})".format(*ends)

    rows: list[list[Any]] = [
        [Math(notation.symbol(key)), *spread(**entry)] for key, entry in summary["inputs"].items()
    ]
    yield Listing("The uncertain ranges", ["Parameter", "Distribution", "Range"], rows)
    rows = [
        [Math(notation.symbol(row[key])) for key in ("output", "parameter")]
        + [estimate(row, key) for key in ("s1", "st", "prcc")]
        for row in records
    ]
    runs = (
        f" and {summary['trajectories']} trajectories on {summary['engine']}, of which "
        f"{summary['failed']} failed"
    )
    notes = [f"From {summary['samples']} base samples{runs if summary['trajectories'] else ''}."]
    notes += dict.fromkeys(f"{row['output']}: {row['note']}." for row in records if row["note"])
    yield Listing(
        "Global sensitivity, with 95 % intervals",
        ["Output", "Parameter", "First order", "Total", "PRCC"],
        rows,
        note=" ".join(notes),
        files=("indices", "uncertainty", "bands"),
    )


def _bifurcation(key: str, results: Results, notation: Notation) -> Blocks:
    report = results[f"bifurcation/{key}"]
    rows = [
        [p["type"], f"{p['value']:.9g}", p["r0"], *map(p.get, ("direction", "a", "b", "period"))]
        for p in report["points"]
    ]
    if rows:
        columns: list[str | Math] = [
            "Type",
            Math(notation.symbol(key)),
            Math(notation.symbol("r0")),
            "Direction",
            Math("a"),
            Math("b"),
            "Period at onset",
        ]
        yield Listing(
            f"Special points in {key}",
            columns,
            rows,
            files=(f"bifurcation/{key}", f"branches/{key}"),
        )
    if (condition := report["backward_condition"]) and (
        positive := parse_stored(condition["positive"])
    ).names:
        yield f"With {key} at its critical value, the bifurcation is backward exactly if"
        yield Equation("0", notation.summands(positive), "<")


def _fit(results: Results) -> Blocks:
    if "fit" not in results:
        return
    fit = results["fit"]
    rows = [
        [
            key,
            e["value"],
            e["identifiable"],
            e["interval"] and " to ".join(map(shown, e["interval"])),
            e["reason"],
        ]
        for key, e in fit["estimates"].items()
    ]
    yield Listing(
        "Estimates",
        ["Name", "Value", "Identifiable", "95 % interval", "Why not"],
        rows,
        prose=(4,),
        files=("fit", "fit_data", "fit_curves"),
    )
    scores = {"the model": fit} | {
        f"{kind.replace('_', '-')} trend": entry for kind, entry in fit["baselines"].items()
    }
    yield Listing(
        "Root-mean-square errors",
        ["", "Fitted rows", "Forecast"],
        [[k, e["rmse"], e["forecast_rmse"]] for k, e in scores.items()],
    )
    if fit["rival_optima"]:
        rows = [
            [*rival["values"].values(), rival["rmse"], rival["forecast_rmse"], rival["r0"]]
            for rival in fit["rival_optima"]
        ]
        yield Listing(
            "Rival optima that fit about as well",
            [*fit["estimates"], "Error", "Forecast error", "R0"],
            rows,
        )


def _impact(results: Results) -> Blocks:
    if "impact" in results:
        rows = [
            [
                row["output"],
                row["baseline_end"],
                row["scenario_end"],
                with_range(row, "difference_end"),
                with_range(row, "averted"),
            ]
            for row in results["impact"].records()
        ]
        note = " ".join(
            f"{row['output']}: {row['note']}." for row in results["impact"].records() if row["note"]
        )
        columns: list[str | Math] = [
            "Output",
            "Baseline at the end",
            "Scenario at the end",
            "Difference",
            "Averted over time",
        ]
        yield Listing(
            "The scenario against its baseline",
            columns,
            rows,
            note=note,
            files=("impact", "impact_series"),
        )


def _control(results: Results, notation: Notation) -> Blocks:
    if "control" not in results:
        return
    report = results["control"]
    derived = report["conditions"]
    notation.symbols |= {
        name: rf"\lambda_{{{notation.symbol(key)}}}"
        for key, name in derived["adjoint_names"].items()
    }
    yield "The controls minimise the integral of the running cost L. The Hamiltonian is"
    yield Equation(r"\mathcal{H}", notation.summands(parse_stored(derived["hamiltonian"])))
    yield Equation("L", notation.summands(parse_stored(derived["cost"])))
    yield "The adjoints are zero at the end time, and obey"
    for key, rate in derived["adjoints"].items():
        yield Equation(
            rf"\frac{{d{notation.symbol(derived['adjoint_names'][key])}}}{{dt}}",
            notation.summands(parse_stored(rate)),
        )
    yield "Each control makes the Hamiltonian stationary, unless a bound stops it:"
    for key, (low, high) in report["bounds"].items():
        if stationary := derived["stationary"][key]:
            inner = (
                rf"\max\left({number_latex(low)}, "
                rf"{notation.formula(parse_stored(stationary))}\right)"
            )
            yield Equation(
                f"{{{notation.symbol(key)}}}^*",
                [rf"\min\left({number_latex(high)}, {inner}\right)"],
            )
        else:
            yield Equation("0", notation.summands(parse_stored(derived["gradient"][key])))
    rows = [[report[key] for key in ("cost", "cost_without", "converged", "residual", "sweeps")]]
    yield Listing(
        "The solve",
        ["Cost", "Without control", "Converged", "Residual", "Sweeps"],
        rows,
        files=("control", "controlled", "uncontrolled"),
    )

"""An optimal control in words, and its necessary conditions."""

from collections.abc import Iterator

from smokedyn.analyses.control.result import Solved
from smokedyn.expressions.latex import number_latex
from smokedyn.report.blocks import Blocks, Equation, Listing, shown
from smokedyn.report.view import View

TITLE = "Optimal control"
CAPTIONS = {
    "controls": "The optimal controls between their bounds.",
    "controlled_states": "The compartments with and without control.",
}


def findings(view: View) -> Iterator[str]:
    report = view.results.record(Solved, "control.json")
    costs = f"a cost of {shown(report.cost)}, against {shown(report.cost_without)} without control"
    if report.converged:
        yield (
            f"The optimal control has {costs}. The solve converged, with an optimality "
            f"residual of {shown(report.residual, 2)}."
        )
    else:
        yield (
            f"The optimal control did not converge: {report.reason}. The last attempt, "
            f"which is not known to be optimal, has {costs}."
        )


def blocks(view: View) -> Blocks:
    report = view.results.record(Solved, "control.json")
    derived, notation = report.conditions, view.notation
    notation.symbols |= {
        name: rf"\lambda_{{{notation.symbol(key)}}}" for key, name in derived.adjoint_names.items()
    }
    yield "The controls minimise the integral of the running cost L. The Hamiltonian is"
    yield Equation(r"\mathcal{H}", notation.summands(derived.hamiltonian))
    yield Equation("L", notation.summands(derived.cost))
    yield "The adjoints are zero at the end time, and obey"
    for key, rate in derived.adjoints.items():
        yield Equation(
            rf"\frac{{d{notation.symbol(derived.adjoint_names[key])}}}{{dt}}",
            notation.summands(rate),
        )
    yield "Each control makes the Hamiltonian stationary, unless a bound stops it:"
    for key, (low, high) in report.bounds.items():
        if stationary := derived.stationary[key]:
            inner = (
                rf"\max\left({number_latex(low)}, "
                rf"{notation.formula(stationary)}\right)"
            )
            yield Equation(
                f"{{{notation.symbol(key)}}}^*",
                [rf"\min\left({number_latex(high)}, {inner}\right)"],
            )
        else:
            yield Equation("0", notation.summands(derived.gradient[key]))
    rows = [[report.cost, report.cost_without, report.converged, report.residual, report.sweeps]]
    yield Listing(
        "The solve",
        ["Cost", "Without control", "Converged", "Residual", "Sweeps"],
        rows,
        files=("control.json", "control.csv", "control_without.csv"),
    )

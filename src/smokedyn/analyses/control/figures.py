"""The controls, and the states with and without them."""

from matplotlib.figure import Figure

from smokedyn.analyses.control.result import ControlReport
from smokedyn.report.figures import BLUE, GREY, ORANGE, Sheet, column, legend


def _warn_unless_converged(sheet: Sheet, figure: Figure) -> Figure:
    if not (report := sheet.results.record(ControlReport, "control.json")).converged:
        fault = "The solve did not converge" if report.feasible else "The constraints are not met"
        figure.suptitle(fault, color=ORANGE)
    return figure


def controls(sheet: Sheet) -> Figure:
    bounds, table = (
        sheet.results.record(ControlReport, "control.json").bounds,
        sheet.results.table("control.csv"),
    )
    figure, axes = sheet.over_time(list(bounds))
    for key, ax in axes.items():
        for bound in bounds[key]:
            ax.axhline(bound, color=GREY, linestyle=":", linewidth=1, label="bounds")
        ax.plot(column(table, "time"), column(table, key), color=BLUE, label="control")
    legend(figure, list(axes.values()))
    return _warn_unless_converged(sheet, figure)


def controlled_states(sheet: Sheet) -> Figure:
    figure, axes = sheet.over_time(sheet.model.compartments)
    for key, ax in axes.items():
        for name, colour, dashes, label in (
            ("control_without.csv", ORANGE, "--", "without control"),
            ("control.csv", BLUE, "-", "with control"),
        ):
            table = sheet.results.table(name)
            ax.plot(
                column(table, "time"),
                column(table, key),
                color=colour,
                linestyle=dashes,
                label=label,
            )
    legend(figure, list(axes.values()))
    return _warn_unless_converged(sheet, figure)

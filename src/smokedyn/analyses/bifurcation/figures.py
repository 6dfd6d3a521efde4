"""Bifurcation diagrams."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.analyses.bifurcation.result import Bifurcation
from smokedyn.io.results import Table
from smokedyn.report.figures import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Sheet,
    column,
    grouped,
    legend,
    notice,
    panels,
)

_MARKERS = {"transcritical": ("s", "transcritical"), "fold": ("o", "fold"), "hopf": ("D", "Hopf")}


def _branches(ax: Axes, report: Bifurcation, table: Table, along: str, key: str) -> None:
    for branch in grouped(table, "branch").values():
        x, y = column(branch, along), column(branch, key)
        words = [row[-1] for row in branch.rows]
        # A stretch that ends at a special point takes its style from its other end.
        stretches = [b if a == "marginal" else a for a, b in itertools.pairwise(words)]
        first = 0
        for word, run in itertools.groupby(stretches):
            last = first + len(list(run))
            colour, dashes = {"stable": (BLUE, "-"), "unstable": (ORANGE, "--")}.get(
                word, (GREY, ":")
            )
            ax.plot(
                x[first : last + 1], y[first : last + 1], color=colour, linestyle=dashes, label=word
            )
            first = last
    for _, group in itertools.groupby(report.cycles, lambda cycle: cycle.stretch):
        cycles = list(group)
        place, low, high = (
            np.array(v, dtype=float)
            for v in zip(
                *((getattr(c, along), c.min[key], c.max[key]) for c in cycles), strict=True
            )
        )
        ax.fill_between(place, low, high, color=GREEN, alpha=0.15, linewidth=0)
        ax.plot(
            place,
            low,
            place,
            high,
            color=GREEN,
            marker=".",
            markersize=3,
            linewidth=1,
            label="stable cycle",
        )
    for point in report.points:
        marker, label = _MARKERS[point.type]
        if getattr(point, along) is not None and point.state[key] is not None:
            ax.plot(
                getattr(point, along),
                point.state[key],
                marker,
                color=BLACK,
                markerfacecolor="white",
                markersize=5.5,
                label=label,
                zorder=5,
            )
    _hide_escapes(ax, table, along, key)


def _hide_escapes(ax: Axes, table: Table, along: str, key: str) -> None:
    """A branch that runs off to infinity must not flatten the rest."""
    x, y = column(table, along), column(table, key)
    finite = np.isfinite(x + y)
    if finite.any():
        bins = np.digitize(x[finite], np.linspace(x[finite].min(), x[finite].max(), 20))
        usual = np.quantile([y[finite][bins == b].max() for b in np.unique(bins)], 0.8)
        if y[finite].max() > 20 * usual > 0:
            ax.set_ylim(-0.15 * usual, 4 * usual)


def _diagram(sheet: Sheet, parameter: str, along: str, keys: list[str]) -> Figure:
    report = sheet.results.record(Bifurcation, f"bifurcation/{parameter}.json")
    table = sheet.results.table(f"bifurcation/{parameter}.csv")
    if not table.rows or np.isnan(column(table, along)).all():
        return notice(
            " ".join(report.notes)
            or (
                "There is no R0 to draw against."
                if table.rows
                else "There is no isolated equilibrium in this range."
            )
        )
    if np.ptp(places := column(table, along)) <= 1e-12 * abs(places[0]) and along == "r0":
        return notice(f"R0 does not change with {parameter}.")
    with_period = bool(report.cycles) and along == "value"
    figure, axes = panels(len(keys) + with_period, 2.4)
    r0 = sheet.symbol("r0") + (" of the shares" if report.in_shares else "")
    label = r0 if along == "r0" else sheet.axis(report.parameter)
    for ax, key in zip(axes, keys, strict=False):
        _branches(ax, report, table, along, key)
        what = f"{sheet.symbol(key)} (in shares)" if report.in_shares else sheet.axis(key)
        ax.set(xlabel=label, ylabel=f"{what} at equilibrium", title=sheet.meaning(key))
        if along == "r0":
            ax.axvline(1, color=GREY, linewidth=0.7, zorder=0)
    if with_period:
        axes[-1].plot(
            *zip(*((c.value, c.period) for c in report.cycles), strict=True),
            ".",
            color=GREEN,
        )
        axes[-1].set(
            xlabel=label, ylabel=sheet.time.replace("Time", "Period"), title="period of the cycle"
        )
    legend(figure, axes, 6)
    return figure


def against_parameter(sheet: Sheet, parameter: str) -> Figure:
    return _diagram(sheet, parameter, "value", sheet.headline)


def against_r0(sheet: Sheet, parameter: str) -> Figure:
    """Also shows definitions that hold only infected compartments, such as a force of infection."""
    model = sheet.model
    forces = [
        key
        for key, expr in model.derived.items()
        if set() < expr.names & model.roles.keys() <= {*model.infected}
    ]
    return _diagram(sheet, parameter, "r0", sheet.headline + forces[:3])

"""A fit beside its data, its residuals and its profiles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.analyses.fit.result import Fitted
from smokedyn.io.results import Table
from smokedyn.report.figures import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    Sheet,
    column,
    grouped,
    legend,
    panels,
)


def _observations(ax: Axes, data: Table, value: str) -> None:
    for role, rows in grouped(data, "role").items():
        errors = column(rows, "se")
        if value == "observed" and _has(rows, "n"):
            seen, p = column(rows, value), column(rows, "fitted").clip(0, 1)
            spread = np.sqrt(p * (1 - p) / column(rows, "n"))
            errors = np.minimum(spread, [seen, 1 - seen])
        ax.errorbar(
            column(rows, "time"),
            column(rows, value),
            None if np.isnan(errors).all() else errors,
            fmt="o",
            color=BLACK,
            markerfacecolor=BLACK if role == "fit" else "white",
            markersize=4,
            linewidth=0.8,
            label="fitted data" if role == "fit" else "held-out data",
        )
    ax.margins(x=0.02)


def _has(data: Table, name: str) -> bool:
    return not np.isnan(column(data, name)).all()


def fit(sheet: Sheet) -> Figure:
    curves, data = (
        grouped(sheet.results.table(f"{key}.csv"), "output") for key in ("fit_curves", "fit_data")
    )
    until = sheet.results.record(Fitted, "fit.json").until
    figure, axes = sheet.over_time(list(data))
    for key, ax in axes.items():
        times = column(curves[key], "time")
        ax.fill_between(
            times,
            column(curves[key], "low"),
            column(curves[key], "high"),
            color=BLUE,
            alpha=0.2,
            linewidth=0,
            label="all sets that fit",
        )
        ax.plot(times, column(curves[key], "fitted"), color=BLUE, label="best fit")
        _observations(ax, data[key], "observed")
        if _has(data[key], "since"):
            ax.set_ylabel(f"Increase in {sheet.axis(key)} per period")
            ax.set_title(sheet.meaning(key) and f"{sheet.meaning(key)}: increase")
        if until is not None and until < times[-1]:
            ax.axvline(until, color=GREY, linestyle=":", linewidth=1, label="forecast starts")
    legend(figure, list(axes.values()), 5)
    return figure


def residuals(sheet: Sheet) -> Figure:
    data = grouped(sheet.results.table("fit_data.csv"), "output")
    figure, axes = sheet.over_time(list(data))
    for key, ax in axes.items():
        ax.axhline(0, color=GREY, linewidth=0.8)
        # Large counts scatter more than small ones, which their plain residuals would only repeat.
        is_counted = _has(data[key], "deviance_residual")
        _observations(ax, data[key], "deviance_residual" if is_counted else "residual")
        name = sheet.symbol(key) if is_counted else sheet.axis(key)
        if _has(data[key], "since"):
            name = f"increase in {name}"
        ax.set_ylabel(f"{'Deviance residual' if is_counted else 'Residual'} of {name}")
    legend(figure, list(axes.values()))
    return figure


def profiles(sheet: Sheet) -> Figure:
    report = sheet.results.record(Fitted, "fit.json")
    figure, axes = panels(len(report.profiles))
    best, limit = report.misfit, report.misfit_limit
    for ax, (key, points) in zip(axes, report.profiles.items(), strict=True):
        values, deviances = np.transpose(points)
        estimate = report.estimates[key]
        ax.plot(values, deviances, color=BLUE, marker=".", markersize=3)
        ax.plot(estimate.value, best, "o", color=ORANGE, label="estimate")
        if values[0] > 0 and not estimate.identifiable:
            ax.set_xscale("log")
        if limit is not None:
            ax.axhline(limit, color=GREY, linestyle="--", linewidth=1, label="95 % limit")
            ax.set_ylim(best - 0.15 * (limit - best), best + 3 * (limit - best))
        if estimate.interval:
            low, high = estimate.interval
            ax.set_xlim(low - (high - low) / 2, high + (high - low) / 2)
        ax.set(
            xlabel=sheet.axis(key),
            ylabel="Sum of squares" if {*report.errors.values()} == {"normal"} else "Deviance",
            title="identifiable" if estimate.identifiable else "not identifiable",
        )
    legend(figure, axes)
    return figure

"""Global indices, bands, and the spread of R0."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.analyses.notes import codes_in
from smokedyn.analyses.uncertainty.result import Spread
from smokedyn.analyses.uncertainty.spec import over_time
from smokedyn.expressions.code import Array
from smokedyn.report.figures import (
    BLACK,
    BLUE,
    SKY,
    Rows,
    Sheet,
    column,
    grouped,
    legend,
    literal,
    notice,
    panels,
    ranked,
    signed_bars,
)


def _errors(rows: Rows, key: str) -> dict[str, Any]:
    spans = [[abs(row[key] - row[f"{key}_{end}"]) for row in rows] for end in ("low", "high")]
    return {"xerr": spans, "error_kw": {"linewidth": 0.8, "ecolor": BLACK}}


def _indices(sheet: Sheet, size: str, draw: Callable[[Axes, Rows, str], None]) -> Figure:
    rows = sheet.results.table("global_sensitivity.csv").records()
    return ranked(sheet, rows, size, list(dict.fromkeys(row["output"] for row in rows)), draw)


def sobol(sheet: Sheet) -> Figure:
    def draw(ax: Axes, rows: Rows, symbol: str) -> None:
        for key, shift, colour, label in (
            ("st", 0.2, BLUE, "total"),
            ("s1", -0.2, SKY, "first order"),
        ):
            ax.barh(
                np.arange(len(rows)) + shift,
                [row[key] for row in rows],
                0.4,
                color=colour,
                label=label,
                **_errors(rows, key),
            )
        ax.set_xlabel(f"Sobol index for {symbol}")
        codes = {code for row in rows for code in codes_in(row)}
        ax.set_title("unreliable" if codes & {"heavy-tail", "index-above-one"} else "")

    return _indices(sheet, "st", draw)


def prcc(sheet: Sheet) -> Figure:
    def draw(ax: Axes, rows: Rows, symbol: str) -> None:
        signed_bars(ax, [row["prcc"] for row in rows], **_errors(rows, "prcc"))
        ax.set(xlabel=f"PRCC with {symbol}", xlim=(-1.05, 1.05))

    return _indices(sheet, "prcc", draw)


def _as_box(sheet: Sheet, ax: Axes, key: str) -> Array:
    """One number for the whole time has no time axis. Gives the sides of its box."""
    kind, word = over_time(key)
    unit = sheet.labels.of(word).unit
    if unit and kind == "integral":
        unit += (
            f" \N{MULTIPLICATION SIGN} {sheet.labels.time_unit.partition(' from ')[0] or 'time'}"
        )
    ax.set(xlim=(-1, 2), xticks=[], xlabel="Over the whole time", title=sheet.meaning(word))
    ax.set_ylabel(sheet.symbol(key) + (f" ({literal(unit)})" if unit else ""))
    return np.array([0, 1])


def bands(sheet: Sheet) -> Figure:
    groups = grouped(sheet.results.table("bands.csv"), "output")
    figure, axes = sheet.over_time(list(groups))
    for key, ax in axes.items():
        times = _as_box(sheet, ax, key) if over_time(key)[0] else column(groups[key], "time")
        for low, high, alpha, label in (
            ("q05", "q95", 0.2, "central 90 %"),
            ("q25", "q75", 0.4, "central 50 %"),
        ):
            ax.fill_between(
                times,
                column(groups[key], low),
                column(groups[key], high),
                color=BLUE,
                alpha=alpha,
                linewidth=0,
                label=label,
            )
        median = np.broadcast_to(column(groups[key], "q50"), len(times))
        ax.plot(times, median, color=BLUE, label="median")
        if np.isnan(median).all():
            ax.set(xlim=(times[0], times[-1]), yticks=[])
            ax.text(
                0.5, 0.5, "too many samples\nhave no value", ha="center", transform=ax.transAxes
            )
    legend(figure, list(axes.values()))
    return figure


def r0_spread(sheet: Sheet) -> Figure:
    summary = sheet.results.record(Spread, "uncertainty.json")
    if not (histogram := summary.r0_histogram):
        return notice("R0 is undefined in every sample.")
    figure, (ax,) = panels(1)
    ax.stairs(histogram.shares, histogram.edges, fill=True, color=BLUE)
    ax.set_xscale("log" if histogram.logarithmic else "linear")
    ax.axvline(1, color=BLACK, linestyle="--", linewidth=1)
    title = (
        f"{sheet.symbol('r0')} exceeds 1 in {100 * (summary.probability_r0_above_1 or 0):.1f} % "
        "of the samples"
    )
    ax.set(xlabel=sheet.symbol("r0"), ylabel="Share of the samples", title=title)
    return figure

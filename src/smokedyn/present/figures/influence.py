"""What moves R0 and the endemic state: elasticities, R0 curves and global indices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.present.figures.style import (
    BLACK,
    BLUE,
    GREY,
    MOST_PANELS,
    ORANGE,
    SKY,
    Sheet,
    column,
    grouped,
    legend,
    notice,
    panels,
)

Rows = list[dict[str, Any]]
_MOST_BARS = 30


def _ranked(
    sheet: Sheet, rows: Rows, size: str, outputs: list[str], draw: Callable[[Axes, Rows, str], None]
) -> Figure:
    """A panel of horizontal bars for each output that has values, with the largest on top."""
    groups = {
        key: [row for row in rows if row["output"] == key and row[size] is not None]
        for key in outputs
    }
    groups = {
        key: sorted(group, key=lambda row: round(abs(row[size]), 9))[-_MOST_BARS:]
        for key, group in [pair for pair in groups.items() if pair[1]][:MOST_PANELS]
    }
    if not groups:
        reasons = (
            "; ".join(dict.fromkeys(row["note"] for row in rows if row["note"]))
            or "the model has no parameters"
        )
        return notice(f"Nothing to rank: {reasons}.")
    figure, axes = panels(len(groups), 0.7 + 0.19 * max(map(len, groups.values())))
    if len(groups) in (2, 3):
        figure.set_figheight(1.3 + 0.23 * max(map(len, groups.values())))
    for ax, (key, group) in zip(axes, groups.items(), strict=True):
        draw(ax, group, sheet.symbol(key))
        ax.set_yticks(
            range(len(group)), [sheet.symbol(row["parameter"]) for row in group], fontsize=11
        )
        ax.axvline(0, color=BLACK, linewidth=0.8)
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
    legend(figure, axes)
    return figure


def _signed_bars(ax: Axes, values: list[float], **options: Any) -> Any:
    return ax.barh(
        range(len(values)),
        values,
        color=[ORANGE if value > 0 else BLUE for value in values],
        **options,
    )


def _errors(rows: Rows, key: str) -> dict[str, Any]:
    spans = [[abs(row[key] - row[f"{key}_{end}"]) for row in rows] for end in ("low", "high")]
    return {"xerr": spans, "error_kw": {"linewidth": 0.8, "ecolor": BLACK}}


def elasticities(sheet: Sheet) -> Figure:
    def draw(ax: Axes, rows: Rows, symbol: str) -> None:
        ax.bar_label(
            _signed_bars(ax, [row["elasticity"] for row in rows]),
            fmt="%.2f",
            padding=2,
            fontsize=8.5,
        )
        ax.use_sticky_edges = False
        ax.margins(x=0.28)
        ax.set_xlabel(f"Elasticity of {'' if rows[0]['output'] == 'r0' else 'endemic '}{symbol}")

    return _ranked(
        sheet, sheet.results["sensitivity"].records(), "elasticity", ["r0", *sheet.headline], draw
    )


def _indices(sheet: Sheet, size: str, draw: Callable[[Axes, Rows, str], None]) -> Figure:
    rows = sheet.results["indices"].records()
    return _ranked(sheet, rows, size, list(dict.fromkeys(row["output"] for row in rows)), draw)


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
        ax.set_title("unreliable" * any("unreliable" in (row["note"] or "") for row in rows))

    return _indices(sheet, "st", draw)


def prcc(sheet: Sheet) -> Figure:
    def draw(ax: Axes, rows: Rows, symbol: str) -> None:
        _signed_bars(ax, [row["prcc"] for row in rows], **_errors(rows, "prcc"))
        ax.set(xlabel=f"PRCC with {symbol}", xlim=(-1.05, 1.05))

    return _indices(sheet, "prcc", draw)


def bands(sheet: Sheet) -> Figure:
    groups = grouped(sheet.results["bands"], "output")
    figure, axes = sheet.over_time(list(groups))
    for key, ax in axes.items():
        times = column(groups[key], "time")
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
        ax.plot(times, column(groups[key], "q50"), color=BLUE, label="median")
        if np.isnan(column(groups[key], "q50")).all():
            ax.set(xlim=(times[0], times[-1]), yticks=[])
            ax.text(
                0.5, 0.5, "too many samples\nhave no value", ha="center", transform=ax.transAxes
            )
    legend(figure, list(axes.values()))
    return figure


def r0_spread(sheet: Sheet) -> Figure:
    summary = sheet.results["uncertainty"]
    if not summary["r0_histogram"]:
        return notice("R0 is undefined in every sample.")
    figure, (ax,) = panels(1)
    ax.stairs(
        summary["r0_histogram"]["shares"], summary["r0_histogram"]["edges"], fill=True, color=BLUE
    )
    ax.set_xscale("log" if summary["r0_histogram"]["logarithmic"] else "linear")
    ax.axvline(1, color=BLACK, linestyle="--", linewidth=1)
    title = (
        f"{sheet.symbol('r0')} exceeds 1 in {100 * summary['probability_r0_above_1']:.1f} % "
        "of the samples"
    )
    ax.set(xlabel=sheet.symbol("r0"), ylabel="Share of the samples", title=title)
    return figure


def r0(sheet: Sheet) -> Figure:
    threshold, curves = sheet.results["threshold"], grouped(sheet.results["r0_curves"], "parameter")
    if not curves:
        return notice(
            f"R0 is undecided, because {threshold['reason']}."
            if threshold["r0"] is None
            else "No parameter moves R0."
        )
    across = 4 if len(curves) > 9 else 2 if len(curves) == 4 else min(len(curves), 3)
    figure, axes = panels(min(len(curves), MOST_PANELS), 1.6, across)
    for index, (ax, (key, curve)) in enumerate(zip(axes, curves.items(), strict=False)):
        values, heights = column(curve, "value"), column(curve, "r0")
        ax.plot(values, heights, color=BLUE)
        ax.axhline(1, color=GREY, linestyle="--", linewidth=0.9, label=f"{sheet.symbol('r0')} = 1")
        ax.plot(
            threshold["parameters"][key],
            threshold["r0"],
            "o",
            color=ORANGE,
            markersize=4.5,
            label="this scenario",
        )
        top = 1.08 * max(min(np.nanmax(heights), 3 * threshold["r0"]), 1.05)
        ax.set(
            xlabel=sheet.axis(key),
            ylim=(0, top),
            ylabel=sheet.symbol("r0") if index % across == 0 else "",
        )
        ax.locator_params(axis="x", nbins=2)
        ax.locator_params(axis="y", nbins=4)
    legend(figure, axes)
    return figure

"""Panels of ranked horizontal bars."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.report.style import BLACK, BLUE, MOST_PANELS, ORANGE, Sheet, legend, notice, panels

Rows = list[dict[str, Any]]
_MOST_BARS = 30


def ranked(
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


def signed_bars(ax: Axes, values: list[float], **options: Any) -> Any:
    return ax.barh(
        range(len(values)),
        values,
        color=[ORANGE if value > 0 else BLUE for value in values],
        **options,
    )

"""Elasticities as bars."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smokedyn.report.figures import Rows, Sheet, ranked, signed_bars
from smokedyn.steady.result import Equilibria


def elasticities(sheet: Sheet) -> Figure:
    units = " in shares" if sheet.results.record(Equilibria, "equilibria.json").in_shares else ""

    def draw(ax: Axes, rows: Rows, symbol: str) -> None:
        ax.bar_label(
            signed_bars(ax, [row["elasticity"] for row in rows]),
            fmt="%.2f",
            padding=2,
            fontsize=8.5,
        )
        ax.use_sticky_edges = False
        ax.margins(x=0.28)
        what = symbol if rows[0]["output"] == "r0" else f"endemic {symbol}{units}"
        ax.set_xlabel(f"Elasticity of {what}")

    return ranked(
        sheet,
        sheet.results.table("sensitivity.csv").records(),
        "elasticity",
        ["r0", *sheet.headline],
        draw,
    )

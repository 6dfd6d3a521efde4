"""The cost-effectiveness plane."""

from matplotlib.figure import Figure

from smokedyn.analyses.economics.result import EFFICIENT
from smokedyn.report.figures import BLACK, COLOURS, GREY, Sheet, legend, line, literal, panels

_MARKERS = "osD^v"


def plane(sheet: Sheet, *flags: str) -> Figure:
    rows = sheet.results.table("economics.csv").records()
    figure, (ax,) = panels(1)
    best = [row for row in rows if row["status"] == EFFICIENT]
    ax.plot(
        *([row[key] for row in best] for key in ("averted", "spend")),
        color=BLACK,
        linewidth=1,
        label="frontier",
    )
    for index, row in enumerate(rows):
        colour, x, y = line(index)["color"], row["averted"], row["spend"]
        if row["averted_low"] is not None:
            ax.plot([row["averted_low"], row["averted_high"]], [y, y], color=colour, linewidth=1)
            ax.plot([x, x], [row["spend_low"], row["spend_high"]], color=colour, linewidth=1)
        ax.plot(
            x,
            y,
            _MARKERS[index // len(COLOURS) % len(_MARKERS)],
            color=colour,
            markerfacecolor=colour if row in best else "white",
            markersize=7,
            label=f" {literal(str(row['option']))}"
            + (f" ({row['status']})" if row not in best else ""),
        )
    for rule in (ax.axhline, ax.axvline):
        rule(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set(
        xlabel="Harm averted",
        ylabel="Spend" + (", at assumed prices" if "assumed" in flags else ""),
    )
    legend(figure, [ax])
    return figure

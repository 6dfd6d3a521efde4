"""Scenarios beside their baseline."""

from matplotlib.figure import Figure

from smokedyn.io.results import Table
from smokedyn.report.figures import (
    BLACK,
    GREY,
    Sheet,
    column,
    grouped,
    legend,
    line,
    literal,
    panels,
)


def _against_baseline(
    sheet: Sheet, baseline: str, rivals: dict[str, tuple[Table, Table]]
) -> Figure:
    """A row for each output: the levels, and the differences."""
    records = [row for totals, _ in rivals.values() for row in totals.records()]
    targets = {row["output"]: row["target"] for row in records if row["target"] is not None}
    shared = list(dict.fromkeys(row["output"] for row in records))
    counters = [key for key in shared if sheet.model.roles.get(key) == "counter"]
    usual = list(targets) or [key for key in sheet.headline if key in shared] or shared
    keys = list(dict.fromkeys([*usual[: max(3 - len(counters), 1, len(targets))], *counters]))[:3]
    figure, axes = panels(2 * len(keys), 2.4, 2)
    for key, level, gap in zip(keys, axes[::2], axes[1::2], strict=True):
        series = {
            name: found
            for name, (_, table) in rivals.items()
            if (found := grouped(table, "output").get(key))
        }
        longest = max(series.values(), key=lambda table: table.rows[-1][1])
        level.plot(
            column(longest, "time"),
            column(longest, "baseline"),
            color=BLACK,
            label=f" {literal(baseline)}",
        )
        for index, (name, table) in enumerate(series.items()):
            times, style = column(table, "time"), line(index)
            for ax, what in ((level, "scenario"), (gap, "difference")):
                ax.plot(times, column(table, what), label=f" {literal(name)}", **style)
                ax.fill_between(
                    times,
                    column(table, f"{what}_low"),
                    column(table, f"{what}_high"),
                    color=style["color"],
                    alpha=0.2,
                    linewidth=0,
                )
        if key in targets:
            level.axhline(targets[key], color=GREY, linestyle=":", linewidth=1, label="target")
        gap.axhline(0, color=BLACK, linewidth=0.8)
        level.set(xlabel=sheet.time, ylabel=sheet.axis(key), title=sheet.meaning(key, 40))
        gap.set(
            xlabel=sheet.time,
            ylabel=f"Change in {sheet.axis(key)}",
            title="difference from the baseline",
        )
    legend(figure, axes)
    return figure


def _tables(sheet: Sheet, folder: str = "") -> tuple[Table, Table]:
    table = sheet.results.table
    return table(f"{folder}impact.csv"), table(f"{folder}impact_series.csv")


def impact(sheet: Sheet) -> Figure:
    return _against_baseline(sheet, "baseline", {"scenario": _tables(sheet)})


def comparison(sheet: Sheet, baseline: str, *names: str) -> Figure:
    return _against_baseline(sheet, baseline, {n: _tables(sheet, f"scenarios/{n}/") for n in names})

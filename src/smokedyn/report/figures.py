"""What all figures share: their look, the words on their axes, bar panels, and their files."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from smokedyn.expressions.code import Array
from smokedyn.expressions.latex import Notation
from smokedyn.io.results import Results, Table
from smokedyn.model.labels import Labels
from smokedyn.model.model import Model

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, AMBER, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#222222",
)
GREY = "#777777"
WIDTH = 6.4
MOST_PANELS = 24
SETTINGS: dict[Any, Any] = {
    "font.family": "STIXGeneral",  # comes with Matplotlib, and embeds faster than its default
    "mathtext.fontset": "stix",
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,  # spares a measuring pass at every draw
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "xtick.labelsize": 9.5,
    "ytick.labelsize": 9.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "smokedyn",
}


def literal(text: str, width: int = 60) -> str:
    """A user's text, wrapped, and never read as mathematics."""
    lines = textwrap.wrap(" ".join(text.split()), width, max_lines=3, placeholder=" ...")
    return "\n".join(lines).replace("$", r"\$").replace("\\\n", "\\ \n") + (
        " " if text.endswith("\\") else ""
    )


def line(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": ("-", "--", ":", "-.")[index // len(COLOURS) % 4],
    }


def column(table: Table, name: str) -> Array:
    index = table.columns.index(name)
    return np.array([row[index] for row in table.rows], dtype=float)


def grouped(table: Table, name: str) -> dict[Any, Table]:
    groups: dict[Any, Table] = {}
    index = table.columns.index(name)
    for row in table.rows:
        groups.setdefault(row[index], Table(table.columns, [])).rows.append(row)
    return groups


def panels(
    count: int, height: float = 2.05, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    columns = columns or (count if count < 4 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH, 3.9 if count == 1 else max(rows * height, 2.7) + 0.35))
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def legend(figure: Figure, axes: Sequence[Axes], columns: int = 4) -> None:
    entries = {
        text: handle
        for ax in axes
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if not 0 < len(entries) <= MOST_PANELS:
        return
    widest = max(
        len(re.sub(r"\$.*?\$", "xxxxxx", row)) for text in entries for row in text.split("\n")
    )
    # The guess from the letters is usually right. If not, take fewer columns, then smaller type.
    columns, points = (
        max(1, min(columns, len(entries), 100 // (widest + 7))),
        SETTINGS["legend.fontsize"],
    )
    FigureCanvasAgg(figure)
    while True:
        drawn = figure.legend(
            entries.values(), entries.keys(), loc="lower center", ncols=columns, fontsize=points
        )
        if (
            excess := drawn.get_window_extent().width / (0.98 * figure.bbox.width)
        ) <= 1 or points < 2:
            return
        drawn.remove()
        points /= 1.02 * excess if columns == 1 else 1
        columns = max(1, min(columns - 1, round(columns / excess)))


def _shrink_to_fit(label: Text, inches: float) -> None:
    if len(label.get_text()) > 12 * inches:  # only a long one is worth measuring
        excess = label.get_window_extent().height / label.figure.dpi / inches
        label.set_fontsize(max(SETTINGS["font.size"] / max(excess, 1), 4))


def _lift(figure: Figure, share: float) -> None:
    """Free a share of the height and keep the gaps. tight_layout's `rect` would measure twice."""
    box = figure.subplotpars
    rows = max(spec.get_geometry()[0] for ax in figure.axes if (spec := ax.get_subplotspec()))
    height = (box.top - box.bottom) / (rows + (rows - 1) * box.hspace)
    if share < rows * height:
        hspace = box.hspace * height / (height - share / rows)
        figure.subplots_adjust(bottom=box.bottom + share, hspace=hspace)


def arrange(figure: Figure) -> None:
    """Fit the panels above the legend, once for all formats: measuring text is most of the cost."""
    if any(ax.get_subplotspec() for ax in figure.axes):
        below = sum(entry.get_window_extent().y1 for entry in figure.legends) / figure.dpi
        figure.set_figheight(figure.get_figheight() + max(below - 0.3, 0))
        for ax in figure.axes:
            _shrink_to_fit(ax.yaxis.label, 1.2 * ax.get_position().height * figure.get_figheight())
        figure.tight_layout(pad=0.5, h_pad=0.8, w_pad=0.8)
        _lift(figure, below / figure.get_figheight())
        figure.set_layout_engine(None)


def notice(text: str) -> Figure:
    """In place of a figure that has nothing to show: the reason."""
    figure = Figure((WIDTH, 1.4))
    figure.text(0.5, 0.5, literal(text, 85), ha="center", va="center", color=GREY)
    return figure


class Sheet:
    """What a figure is drawn from."""

    def __init__(self, model: Model, labels: Labels, results: Results) -> None:
        self.model, self.labels, self.results = model, labels, results
        self.notation = Notation(labels.symbols, model.parameters)
        self.time = f"Time ({literal(labels.time_unit, 24)})" if labels.time_unit else "Time"

    def symbol(self, name: str) -> str:
        return f"${self.notation.symbol(name)}$"

    def axis(self, name: str) -> str:
        unit = self.labels.of(name).unit
        return self.symbol(name) + (f" ({literal(unit)})" if unit else "")

    def meaning(self, name: str, width: int = 26) -> str:
        return literal(self.labels.of(name).description, width)

    def described(self, name: str) -> str:
        return ", ".join(filter(None, [self.axis(name), self.meaning(name, 45)]))

    def over_time(self, names: Sequence[str]) -> tuple[Figure, dict[str, Axes]]:
        """A labelled panel for each name."""
        figure, axes = panels(len(names[:MOST_PANELS]))
        for name, ax in zip(names, axes, strict=False):
            ax.set(xlabel=self.time, ylabel=self.axis(name), title=self.meaning(name))
            ax.margins(x=0)
            ax.locator_params(nbins=4 if len(names) > 1 else 8)
        return figure, dict(zip(names, axes, strict=False))

    @property
    def headline(self) -> list[str]:
        """The few outputs that stand for the model where not all can be shown."""
        return list(self.model.infected or self.model.dynamic)[:3]


_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    # Without dates, the same figure is the same bytes.
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def render(draw: Callable[[], Figure], formats: Iterable[str], dpi: int) -> list[bytes]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's own matplotlibrc must not change results
        # Laid out at the PNG's resolution, text is measured once for both.
        matplotlib.rcParams.update(SETTINGS | {"figure.dpi": dpi})
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, files = draw(), []
        FigureCanvasAgg(figure)
        arrange(figure)
        for ending in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, dpi=dpi, **_OPTIONS[ending])
            files.append(buffer.getvalue())
    return files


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

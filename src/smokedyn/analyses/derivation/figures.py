"""The flow diagram. Lengths are in inches, so that labels can be measured and kept apart."""

import itertools
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.textpath import text_to_path

from smokedyn.expressions.code import Array
from smokedyn.expressions.tree import Expr, add
from smokedyn.model.flow_graph import flow_graph, influences
from smokedyn.model.lags import implied_with_lags
from smokedyn.model.model import Flow
from smokedyn.model.strata.levels import where
from smokedyn.report.figures import BLACK, BLUE, GREY, ORANGE, Sheet, literal, notice
from smokedyn.report.values import strata_in_words

_LABEL_POINTS, _SYMBOL_POINTS = 12, 16
_LONGEST_RATE, _MOST_BOXES = 40, 40
_STUB = 0.5
_ANNEALING_WORK = 600_000
_DIRECTIONS = [
    np.array(d) / np.hypot(*d)
    for d in ((0, -1), (0, 1), (-1, 0), (1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1))
]
Point = tuple[int, int]  # on the grid of boxes


def _half_size(text: str, points: float) -> Array:
    width, height, _ = text_to_path.get_text_width_height_descent(
        text, FontProperties(size=points), True
    )
    return np.array([width, max(height, points)]) / 144


@dataclass
class _Canvas:
    """What is taken already: rectangles as (centre, half size), and points along the arrows."""

    rectangles: list[tuple[Array, Array]] = field(default_factory=list)
    strokes: Array = field(default_factory=lambda: np.empty((0, 2)))

    def clash(self, centre: Array, half: Array) -> float:
        overlaps = sum(
            bool((np.abs(centre - c) < half + h + 0.04).all()) for c, h in self.rectangles
        )
        return 1000 * overlaps + 5 * float(
            (np.abs(self.strokes - centre) < half + 0.03).all(axis=1).sum()
        )

    def label_spot(self, start: Array, end: Array, half: Array, side: Array | None) -> Array:
        """The free spot nearest an arrow's middle, on the given side if possible."""
        along = (end - start) / np.linalg.norm(end - start)
        normal = np.array([-along[1], along[0]])
        normal *= np.sign(normal @ (side if side is not None else np.array([0.1, 1.0]))) or 1
        options = [
            (
                start + share * (end - start) + sign * normal * (np.abs(normal) @ half + gap),
                4 * abs(share - 0.5) + 12 * gap + (sign < 0) * (0.3 if side is None else 30),
            )
            for share, sign, gap in itertools.product(
                (0.5, 0.4, 0.6, 0.3, 0.7, 0.15, 0.85), (1, -1), (0.07, 0.15, 0.3, 0.6)
            )
        ]
        return min(options, key=lambda option: self.clash(option[0], half) + option[1])[0]


def _edge(centre: Array, half: Array, direction: Array) -> Array:
    return centre + direction * ((half + 0.03) / np.maximum(np.abs(direction), 1e-9)).min()


def diagram(sheet: Sheet) -> Figure:
    model = sheet.model
    if len(model.compartments) > _MOST_BOXES:
        return notice(f"A diagram of more than {_MOST_BOXES} compartments would be unreadable.")
    flows: dict[tuple[Any, Any], list[Flow]] = {}
    for flow in (*flow_graph(model).declared, *implied_with_lags(model)):
        # A move between the levels of one compartment is a stub of its own.
        target = "" if flow.source == flow.target else flow.target
        flows.setdefault((flow.source, target), []).append(flow)
    texts = {ends: _flow_text(sheet, parts) for ends, parts in flows.items()}
    texts |= dict.fromkeys(influences(model), "")
    halves = {ends: _half_size(text, _LABEL_POINTS) for ends, text in texts.items() if text}
    links = [ends for ends in texts if all(ends)]
    symbols = [_half_size(sheet.symbol(key), _SYMBOL_POINTS) + 0.1 for key in model.compartments]
    box = np.max([np.array([0.3, 0.24]), *symbols], axis=0)
    pitch = 2 * box + [max([1.1, *(2 * halves[e][0] + 0.4 for e in links if e in halves)]), 1.15]
    centres = {
        key: np.array([x, -y]) * pitch for key, (x, y) in _layout(model.compartments, links).items()
    }
    canvas = _Canvas([(centre, box) for centre in centres.values()])
    figure = Figure()
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set_axis_off()

    def arrow(start: Array, end: Array, is_flow: bool = True) -> None:
        look: dict[str, Any] = {"color": BLACK} if is_flow else {"color": GREY, "linestyle": ":"}
        look |= {"arrowstyle": "-|>", "mutation_scale": 11, "linewidth": 1.1}
        ax.add_patch(FancyArrowPatch(tuple(start), tuple(end), shrinkA=0, shrinkB=0, **look))
        points = np.linspace(start, end, 2 + int(25 * np.linalg.norm(end - start)))
        canvas.strokes = np.vstack([canvas.strokes, points])

    def label(ends: tuple[Any, Any], spot: Array) -> None:
        ax.text(spot[0], spot[1], texts[ends], ha="center", va="center", fontsize=_LABEL_POINTS)
        canvas.rectangles.append((spot, halves[ends]))

    segments = {}
    for a, b in links:
        along = (centres[b] - centres[a]) / np.linalg.norm(centres[b] - centres[a])
        side = np.array([-along[1], along[0]]) if (b, a) in texts else None
        shift = 0.0 if side is None else 0.07 * side
        start, end = _edge(centres[a], box, along) + shift, _edge(centres[b], box, -along) + shift
        segments[a, b] = start, end, side
        arrow(start, end, bool(texts[a, b]))
    for ends in (ends for ends in links if ends in halves):
        start, end, side = segments[ends]
        label(ends, canvas.label_spot(start, end, halves[ends], side))
    stubs = [ends for ends in texts if not all(ends)]
    for ends in sorted(stubs, key=lambda ends: ends[0] is not None):
        centre = centres[ends[0] or ends[1]]
        inner, outer, spot = _stub(canvas, centre, box, halves[ends], is_inflow=ends[0] is None)
        arrow(*((inner, outer) if ends[0] else (outer, inner)))
        label(ends, spot)
    for key, centre in centres.items():
        colour = ORANGE if key in model.infected else BLUE if key in model.population else GREY
        ax.add_patch(
            FancyBboxPatch(
                tuple(centre - box),
                2 * box[0],
                2 * box[1],
                boxstyle="round,pad=0,rounding_size=0.07",
                facecolor=(colour, 0.16),
                edgecolor=colour,
                linewidth=1.4,
            )
        )
        x, y = centre
        ax.text(x, y, sheet.symbol(key), ha="center", va="center", fontsize=_SYMBOL_POINTS)
    corners = np.array(
        [centre + sign * half for centre, half in canvas.rectangles for sign in (-1, 1)]
    )
    low, high = corners.min(axis=0) - 0.2, corners.max(axis=0) + [0.2, 0.65]
    high[0] = max(high[0], low[0] + 5)
    for sentence in strata_in_words(model):
        text = literal(sentence, int(13 * (high[0] - low[0])))
        ax.text(low[0] + 0.1, low[1], text, va="top", fontsize=11, color=GREY)
        low[1] -= 0.08 + 0.19 * (1 + text.count("\n"))
    title = literal(sheet.labels.title, int(11 * (high[0] - low[0])))
    ax.text(low[0] + 0.1, high[1] - 0.1, title, va="top", fontsize=12, color=GREY)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    figure.set_size_inches(*(high - low))
    return figure


def _flow_text(sheet: Sheet, flows: list[Flow]) -> str:
    levels = {(flow.along, *flow.leaves.items(), "to", *flow.enters.items()) for flow in flows}
    flow, strata = flows[0], sheet.model.strata
    if len(levels) > 1:
        return "(see equations)"
    places = []
    if flow.leaves:
        places.append(f"from {where(strata, flow.leaves)}")
    if flow.enters:
        places.append(f"to {where(strata, flow.enters)}")
    if flow.along:
        places.append(f"to the next {flow.along}")
    text = _rate_text(sheet, [flow.rate for flow in flows], flow.source)
    return ", ".join([text, *(literal(place, 200) for place in places)])


def _rate_text(sheet: Sheet, parts: list[Expr], source: str | None) -> str:
    """Parallel flows share an arrow, and their source as a factor."""
    total = add(parts)
    if len(parts) > 1 and all(part.op == "*" and part.args[-1].name == source for part in parts):
        total = add(Expr("*", part.args[:-1]) for part in parts) * parts[0].args[-1]
    return (
        f"${sheet.notation.formula(total)}$" if total.size <= _LONGEST_RATE else "(see equations)"
    )


def _stub(
    canvas: _Canvas, centre: Array, box: Array, half: Array, is_inflow: bool
) -> tuple[Array, Array, Array]:
    """The two ends and the label's centre of a short arrow to or from nowhere, in a free spot."""
    order = [2, 1, 7, 6, 0, 5, 3, 4] if is_inflow else range(8)
    options = []
    for (rank, index), length in itertools.product(
        enumerate(order), (_STUB, 0.7 * _STUB, 1.6 * _STUB)
    ):
        direction = _DIRECTIONS[index]
        inner = _edge(centre, box, direction)
        outer = inner + length * direction
        spot = _edge(outer, half + 0.02, direction)
        path = np.linspace(inner + 0.12 * direction, outer, 6)
        room = (
            canvas.clash(spot, half + 0.1) / 50
            + canvas.clash(spot, half)
            + sum(canvas.clash(point, np.full(2, 0.03)) for point in path)
        )
        options.append((room + 0.2 * rank + abs(length - _STUB), inner, outer, spot))
    return min(options, key=lambda option: option[0])[1:]


def _layout(nodes: Sequence[str], edges: Sequence[tuple[str, str]]) -> dict[str, Point]:
    """Boxes on a grid, in order and with short arrows that cross nothing, by seeded annealing."""
    columns = min(len(nodes), max(5, math.ceil(1.3 * math.sqrt(len(nodes)))))
    grid = list(
        itertools.product(range(columns), range(max(3, math.ceil(len(nodes) / columns) + 1)))
    )
    pairs = list(
        dict.fromkeys((a, b) if nodes.index(a) < nodes.index(b) else (b, a) for a, b in edges)
    )
    cells = {
        node: (i % columns if i // columns % 2 == 0 else columns - 1 - i % columns, i // columns)
        for i, node in enumerate(nodes)
    }
    draw = random.Random(0)
    steps = min(_ANNEALING_WORK // (1 + len(pairs) * (len(pairs) + len(nodes))), 6_000)
    best = cells
    lowest = current = _cost(cells, pairs)
    for step in range(steps):
        node, cell = draw.choice(nodes), draw.choice(grid)
        trial = {other: cells[node] if at == cell else at for other, at in cells.items()}
        trial[node] = cell
        cost = _cost(trial, pairs)
        if cost < current - 2.0 * (1 - step / steps) * math.log(1 - draw.random()):
            cells, current = trial, cost
            if cost < lowest:
                best, lowest = cells, cost
    xs, ys = (sorted({cell[axis] for cell in best.values()}) for axis in (0, 1))
    return {node: (x - xs[0], y - ys[0]) for node, (x, y) in best.items()}


def _turn(a: Point, b: Point, c: Point) -> int:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _cost(cells: dict[str, Point], pairs: list[tuple[str, str]]) -> float:
    lines = [(cells[a], cells[b]) for a, b in pairs]
    xs, ys = zip(*cells.values(), strict=True)
    cost = (
        1.5 * (max(ys) - min(ys))
        + 0.3 * (max(xs) - min(xs))
        + 0.01 * sum(y * -i for i, y in enumerate(ys))
    )
    for a, b in lines:
        length = math.dist(a, b)
        cost += length**2 + 3 * (b[0] < a[0]) + 1.0 * (b[0] == a[0])
        for c in cells.values():
            between = math.dist(a, c) < length > math.dist(b, c)
            cost += 40 * (between and abs(_turn(a, b, c)) < 0.4 * length)
    for (a, b), (c, d) in itertools.combinations(lines, 2):
        cost += 12 * (_turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0)
    return cost

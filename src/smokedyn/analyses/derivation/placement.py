"""Where the boxes of a flow diagram go: on a grid, with short arrows that cross nothing."""

import itertools
import math
import random
from collections.abc import Sequence

Cell = tuple[int, int]
Edge = tuple[str, str]
_WORK = 600_000


def place(nodes: Sequence[str], edges: Sequence[Edge]) -> dict[str, Cell]:
    """Seeded annealing. The order of the nodes should read from left to right."""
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
    draw, steps = (
        random.Random(0),
        min(_WORK // (1 + len(pairs) * (len(pairs) + len(nodes))), 6_000),
    )
    best, lowest = cells, (current := _cost(cells, pairs))
    for step in range(steps):
        node, cell = draw.choice(nodes), draw.choice(grid)
        trial = {other: cells[node] if at == cell else at for other, at in cells.items()} | {
            node: cell
        }
        cost = _cost(trial, pairs)
        if cost < current - 2.0 * (1 - step / steps) * math.log(1 - draw.random()):
            cells, current = trial, cost
            best, lowest = (cells, cost) if cost < lowest else (best, lowest)
    xs, ys = (sorted({cell[axis] for cell in best.values()}) for axis in (0, 1))
    return {node: (x - xs[0], y - ys[0]) for node, (x, y) in best.items()}


def _turn(a: Cell, b: Cell, c: Cell) -> int:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _cost(cells: dict[str, Cell], pairs: list[Edge]) -> float:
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

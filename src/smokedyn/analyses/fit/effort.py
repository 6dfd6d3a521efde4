"""How hard a fit searches. A run of many cells costs hundreds of small ones, so it gets fewer."""

from dataclasses import dataclass

from smokedyn.model.model import Model

_MANY_CELLS = 100


@dataclass(frozen=True)
class Effort:
    """`thrift` divides the numbers of random points. A `tolerance` holds for the worst cell."""

    thrift: int = 1
    tolerance: float = 1e-13
    least_gain: float = 1e-14
    even_points: int = 21
    near_points: tuple[float, ...] = (0.25, 0.5, 0.75, 1.5, 2)  # in half widths of the interval


def effort_for(model: Model) -> Effort:
    is_costly = model.strata and model.size(*model.roles) > _MANY_CELLS
    return Effort(8, 1e-8, 1e-10, 5, (0.5, 0.9, 1.2, 2)) if is_costly else Effort()

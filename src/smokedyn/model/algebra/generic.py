"""Solutions as formulas that hold for generic parameter values."""

from collections.abc import Sequence

from smokedyn.errors import Undecided
from smokedyn.expressions.tree import Expr
from smokedyn.model.algebra.elimination import Component, decompose
from smokedyn.model.algebra.readable import readable
from smokedyn.model.algebra.rings import Ring, definite_sign
from smokedyn.model.model import Model


def generic_components(
    model: Model, equations: Sequence[Expr], unknowns: Sequence[str]
) -> tuple[Ring, list[Component]]:
    """Leaves out those that are negative at all positive parameter values."""
    ring, components = decompose(
        equations,
        unknowns,
        keep=model.infected,
        signed=model.signed,
        order=model.parameters,
        budget=10_000_000,
    )
    return ring, [
        part
        for part in components
        if model.signed
        or not any(definite_sign(r.num) * definite_sign(r.den) < 0 for r in part.state.values())
    ]


def generic_solutions(
    model: Model, equations: Sequence[Expr], unknowns: Sequence[str]
) -> list[dict[str, Expr]]:
    """Empty unless every solution is a rational function of the parameters."""
    try:
        _, components = generic_components(model, equations, unknowns)
        if any(part.remaining for part in components):
            return []
        return [{key: readable(ratio) for key, ratio in part.state.items()} for part in components]
    except Undecided:
        return []

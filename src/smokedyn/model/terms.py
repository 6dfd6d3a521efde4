"""An equation as a list of gains and losses."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass

from smokedyn.expressions.tree import ONE, ZERO, Expr, multiply
from smokedyn.model.model import Model

_MOST_TERMS = 500


@dataclass(frozen=True)
class Term:
    """`state` spells the factors that depend on compartments; `coefficient` is the rest."""

    gain: bool
    size: Expr
    state: tuple[tuple[str, int], ...]
    coefficient: Expr

    @property
    def constants(self) -> frozenset[str]:
        return self.coefficient.names

    def resembles(self, other: "Term") -> bool:
        """Whether both may be one movement, or shares of it, as k*L and q*k*L are."""
        if self.state != other.state:
            return False
        mine, theirs = self.constants, other.constants
        return bool(mine & theirs or not (mine or theirs))


def _opened(model: Model) -> tuple[dict[str, Expr], set[str]]:
    """The definitions that terms are read through, and the names that move with the state."""
    constant = {k: v for k, v in model.derived.items() if not v.names & model.roles.keys()}
    moving = {*model.roles, *model.definitions} - constant.keys()
    signed = {
        k: v
        for k, v in model.derived.items()
        if any(n.op == "neg" for n in v.walk()) and not _is_remainder(v, moving)
    }
    return constant | signed, moving


def signed_terms(model: Model, expr: Expr) -> list[Term]:
    (opened, moving), terms = model.remembered(_opened), []
    products = _expanded(expr.substitute(opened), moving)
    for product in (product for product in products if product != ZERO):
        size = product.args[0] if product.op == "neg" else product
        parts = factors(size)
        state = sorted((spelling(part), side) for part, side in parts if part.names & moving)
        above, below = (
            multiply(part for part, at in parts if at == side and not part.names & moving)
            for side in (1, -1)
        )
        terms.append(Term(product.op != "neg", size, tuple(state), above / below))
    return terms


def factors(expr: Expr, side: int = 1) -> list[tuple[Expr, int]]:
    """Each with 1 if it stands above the line, and -1 if below."""
    if expr.op == "*":
        return [pair for factor in expr.args for pair in factors(factor, side)]
    if expr.op == "/":
        return factors(expr.args[0], side) + factors(expr.args[1], -side)
    return [(expr, side)]


def spelling(expr: Expr) -> str:
    """The same for sums and products that differ only in their order."""
    if expr.op in ("*", "/"):
        return "".join(sorted(f"{' */'[side]}({spelling(part)})" for part, side in factors(expr)))
    parts = [spelling(arg) for arg in expr.args]
    return (
        f"{expr.op}({','.join(sorted(parts) if expr.op == '+' else parts)})" if parts else str(expr)
    )


def _is_remainder(expr: Expr, moving: Collection[str]) -> bool:
    """A total less some compartments, such as N - I - R: susceptibles by another name."""
    total, *rest = expr.terms or (expr,)
    fixed = total.op != "neg" and not any(key in moving for key in total.names)
    return fixed and bool(rest) and all(t.op == "neg" and t.args[0].name in moving for t in rest)


def _expanded(expr: Expr, moving: Collection[str]) -> list[Expr]:
    """Multiply out, but leave whole a share such as 1 - sigma, and a remainder."""
    if expr.op == "neg":
        return [-term for term in _expanded(expr.args[0], moving)]
    if expr.op == "/":
        return [term / expr.args[1] for term in _expanded(expr.args[0], moving)]
    if expr.op == "*":
        options = [_expanded(factor, moving) for factor in expr.args]
        products = list(itertools.islice(itertools.product(*options), _MOST_TERMS + 1))
        return [expr] if len(products) > _MOST_TERMS else [multiply(parts) for parts in products]
    if expr.op == "+":
        is_share = ONE in expr.args and not any(key in moving for key in expr.names)
        if not (is_share or _is_remainder(expr, moving)):
            return [term for part in expr.args for term in _expanded(part, moving)]
    return [expr]

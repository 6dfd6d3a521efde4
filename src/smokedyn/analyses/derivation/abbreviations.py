"""Short names for the sums that long formulas repeat, as a paper would introduce them."""

from collections import Counter
from collections.abc import Collection, Iterable

from smokedyn.expressions.tree import Expr, name

_LONG_FORMULA, _SHORTEST_SUM, _MOST = 50, 4, 12


class Abbreviations:
    """`meanings` defines the names `_k1`, `_k2`, ..., each by parameters and earlier names."""

    def __init__(self, formulas: Iterable[Expr], parameters: Collection[str]) -> None:
        self.meanings: dict[str, Expr] = {}
        long = [formula for formula in formulas if formula.size > _LONG_FORMULA]
        while len(self.meanings) < _MOST:
            sums = Counter(node for formula in long for node in formula.walk() if node.op == "+")
            known = {*parameters, *self.meanings}
            repeated = [
                s for s, n in sums.items() if n > 2 and s.size >= _SHORTEST_SUM and s.names <= known
            ]
            if not repeated:
                break
            self.meanings[f"_k{len(self.meanings) + 1}"] = max(
                repeated, key=lambda s: (sums[s], -s.size)
            )
            long = [formula for formula in map(self, long) if formula.size > _LONG_FORMULA // 2]

    def __call__(self, formula: Expr) -> Expr:
        shortened = Expr(formula.op, tuple(map(self, formula.args))) if formula.args else formula
        return next(
            (name(key) for key, meaning in self.meanings.items() if meaning == shortened), shortened
        )

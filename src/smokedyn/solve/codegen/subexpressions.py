"""The parts of a model's rates that are worth storing, and how often each must be computed."""

import operator
from dataclasses import dataclass, replace
from functools import reduce

from smokedyn.expressions.functions import OVER_STRATA, SMOOTH
from smokedyn.expressions.tree import COMPARISONS, Expr, as_ifelse
from smokedyn.model.model import Model
from smokedyn.model.strata.levels import Shape, count
from smokedyn.model.strata.shapes import shape_of

# What a part follows. A switch in time alone is frozen for each piece of a stage, and so is FIXED.
FIXED, TIME, STATE = 0, 1, 2


@dataclass(frozen=True)
class Part:
    """It lies in the work space from `offset` on."""

    expr: Expr
    shape: Shape
    offset: int
    follows: int
    is_switch: bool


class Parts:
    """`stored` holds them by their text, each after those that it uses."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, 0
        self.stored: dict[str, Part] = {}
        self.definitions: dict[str, Expr] = {}
        self._follows: dict[str, int] = {}
        self.is_discontinuous = (
            False  # whether a rate has a jump or a kink that depends on the state
        )
        self.rates = [self._hoisted(self._planned(flow.rate)) for flow in model.flows]
        self.equations = {k: self._hoisted(self._planned(e)) for k, e in model.equations.items()}
        self.switches = [part for part in self.stored.values() if part.is_switch]
        self.is_forced = any(
            self.follows(e) & TIME for e in (*self.rates, *self.equations.values())
        )
        # A straight line changes its sign once at most, so its two ends tell all.
        self.must_scan = any(self._degree(arg) > 1 for s in self.switches for arg in s.expr.args)

    def follows(self, expr: Expr) -> int:
        if expr.name in self.definitions:
            return self.follows(self.definitions[expr.name])
        if not expr.args:
            if expr.name in self.model.roles:
                return STATE
            return TIME if expr.name == "t" else FIXED
        if (text := str(expr)) not in self._follows:
            joint = reduce(operator.or_, map(self.follows, expr.args))
            self._follows[text] = FIXED if self._is_switch(expr) else joint
        return self._follows[text]

    def _is_switch(self, expr: Expr) -> bool:
        is_choice = expr.op in (*COMPARISONS, "floor")
        return is_choice and {*map(self.follows, expr.args)} - {FIXED} == {TIME}

    def _degree(self, expr: Expr) -> int:
        if self.follows(expr) == FIXED or expr.name == "t":
            return int(expr.name == "t")
        degrees = [self._degree(arg) for arg in expr.args or [self.definitions[expr.name]]]
        if expr.op == "*":
            return sum(degrees)
        is_linear = expr.op in ("name", "+", "neg", "ifelse", "pick", "sum")
        return max(degrees) if is_linear or (expr.op == "/" and not degrees[1]) else 2

    def _store(self, expr: Expr) -> Expr:
        if expr.args and str(expr) not in self.stored:
            shape = shape_of(self.model, expr)
            self.stored[str(expr)] = Part(
                expr, shape, self.size, self.follows(expr), self._is_switch(expr)
            )
            self.size += count(self.model.strata, shape)
        return expr

    def _hoisted(self, expr: Expr) -> Expr:
        return self._store(expr) if self.follows(expr) == FIXED else expr

    def _planned(self, expr: Expr) -> Expr:
        """The same formula, with its fixed factors and terms gathered and its parts stored."""
        if expr.name in self.model.definitions and expr.name not in self.definitions:
            self.definitions[expr.name] = self._store(
                self._planned(self.model.definitions[expr.name])
            )
        if not expr.args:
            return expr
        expr = replace(expr, args=tuple(map(self._planned, expr.args)))
        self.is_discontinuous |= (
            expr.op in (*COMPARISONS, "floor", "abs", "min", "max") and self.follows(expr) >= STATE
        )
        if expr.op in ("abs", "min", "max") and self.follows(expr) == TIME:
            return self._planned(as_ifelse(expr))
        # What has fewer cells is computed once for all of them, and a costly function only once.
        for arg in (arg for arg in expr.args if arg.op not in ("pick", *COMPARISONS)):
            if arg.op in ("hazard", *SMOOTH) or shape_of(self.model, arg) != shape_of(
                self.model, expr
            ):
                self._hoisted(arg)
        if self.follows(expr) == FIXED and not self._is_switch(expr) and expr.op not in OVER_STRATA:
            return expr
        fixed = tuple(arg for arg in expr.args if self.follows(arg) == FIXED)
        if expr.op in ("+", "*") and len(fixed) > 1:
            rest = (arg for arg in expr.args if self.follows(arg) != FIXED)
            expr = Expr(expr.op, (Expr(expr.op, fixed), *rest))
        for arg in expr.args:
            if expr.op == "mix":
                self._store(arg)
            else:
                self._hoisted(arg)
        return self._store(expr) if expr.op in OVER_STRATA or self._is_switch(expr) else expr

"""Which part of which rate has no value at a state."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

from smokedyn.config.records import Model
from smokedyn.errors import shorten
from smokedyn.expressions.tree import Expr


def why_undefined(model: Model, values: Mapping[str, float]) -> str:
    """A cause and a remedy in the model's own names; empty if every rate has a value."""

    def value(expr: Expr) -> Fraction | None:
        with suppress(ArithmeticError, ValueError):
            written = expr.substitute(model.derived)
            return written.evaluate({key: Fraction(values[key]) for key in written.names})
        return None

    def culprit(expr: Expr) -> Expr:
        parts = [model.definitions[expr.name]] if expr.name in model.definitions else expr.args
        if expr.op == "ifelse" and (holds := value(parts[0])) is not None:
            parts = [parts[1 if holds else 2]]
        return next((culprit(part) for part in parts if value(part) is None), expr)

    terms = [term for rate in model.equations.values() for term in rate.terms]
    for rate in (*(flow.rate for flow in model.flows), *terms):
        if value(rate) is None and (part := culprit(rate)).args:
            start = f"the rate {shorten(str(rate), 120)} has no value there, since"
            if part.op == "/":
                return (
                    f"{start} its denominator {shorten(str(part.args[1]), 120)} is 0. Keep that "
                    "above zero, by the initial values or a tiny constant."
                )
            return (
                f"{start} {shorten(str(part), 120)} is undefined where "
                f"{shorten(str(part.args[0]))} is {float(value(part.args[0]) or 0):.3g}. Check "
                "the initial values and the signs, or bound it with max(...)."
            )
    return ""

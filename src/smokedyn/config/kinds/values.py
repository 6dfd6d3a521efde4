"""The values that an order and a delay may have."""

from smokedyn.config.records import Model, Values
from smokedyn.errors import shorten
from smokedyn.expressions.lags import at_rest


def value_fault(model: Model, values: Values) -> str:
    """A cause and a remedy, or nothing."""
    if order := model.order:
        if order.name in values.timed:
            return f"the order {order} follows a table over time, and must be constant. Fix it."
        if not 0 < (value := order.evaluate(values.parameters)) <= 1:
            return (
                f"the order{f' {order}' * bool(order.name)} is {float(value):g}. Keep it above 0 "
                "and at most 1."
            )
    for lag in model.lags:
        if wide := sorted(lag.args[1].names & model.under(values).by.keys()):
            return (
                f"the delay of {shorten(str(lag))} holds {wide[0]}, which has strata, and a delay "
                "is the same in every cell. Give each level a lag and a parameter of its own."
            )
        try:
            delay = float(at_rest(lag.args[1]).evaluate(values.parameters))
        except (ArithmeticError, ValueError):
            return f"the delay of {shorten(str(lag))} has no finite value. Correct it."
        if delay < 0:
            return f"the delay of {shorten(str(lag))} is {delay:g}. Keep it at 0 or above."
    return ""

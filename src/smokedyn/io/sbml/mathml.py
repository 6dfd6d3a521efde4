"""Expressions to and from libSBML's syntax trees."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import libsbml

from smokedyn import limits
from smokedyn.errors import SmokedynError
from smokedyn.expressions.functions import FUNCTIONS
from smokedyn.expressions.tree import (
    ONE,
    ZERO,
    Expr,
    add,
    as_ifelse,
    as_logarithm,
    multiply,
    name,
    number,
)

_TYPES = {
    "+": "PLUS",
    "*": "TIMES",
    "neg": "MINUS",
    "/": "DIVIDE",
    "^": "FUNCTION_POWER",
    "<": "RELATIONAL_LT",
    "<=": "RELATIONAL_LEQ",
} | {key: f"FUNCTION_{function.mathml}" for key, function in FUNCTIONS.items()}
_PLAIN = {function.mathml: key for key, function in FUNCTIONS.items() if function.arity == 1}
_TYPE_NAMES = {
    value: key[4:]
    for key, value in vars(libsbml).items()
    if key.startswith("AST_") and isinstance(value, int) and not key.startswith("AST_TYPECODE")
}
_TWO = number(2)
TIME = "#time"  # an SBML symbol may itself be called t


class Unsupported(SmokedynError):
    """Names an SBML construct that a model file cannot express."""

    def __init__(self, message: str, code: str = "sbml-unsupported", **fields: Any) -> None:
        super().__init__(message, code, **fields)


def names_in(exprs: Iterable[Expr]) -> set[str]:
    return {word for expr in exprs for word in expr.names}


def to_ast(expr: Expr, ids: Mapping[str, str]) -> Any:
    if expr.op == "hazard":
        expr = as_logarithm(expr)
    if expr.op in ("min", "max"):
        expr = as_ifelse(expr)  # Level 3 Version 1 has neither
    if expr.op == "number":
        node = libsbml.ASTNode(libsbml.AST_REAL)
        node.setValue(float(expr.value))
        return node
    if expr.op == "name":
        node = libsbml.ASTNode(libsbml.AST_NAME_TIME if expr.name == "t" else libsbml.AST_NAME)
        node.setName(ids.get(expr.name, "time"))
        return node
    node = libsbml.ASTNode(getattr(libsbml, f"AST_{_TYPES[expr.op]}"))
    order = {"ifelse": (*expr.args[1::-1], *expr.args[2:]), "sqrt": (_TWO, *expr.args)}
    for arg in order.get(expr.op, expr.args):
        node.addChild(to_ast(arg, ids))
    return node


def _call(function: str, *args: Expr) -> Expr:
    return Expr(function, args)


def choose(truth: Expr, yes: Expr, no: Expr) -> Expr:
    """`yes` where `truth` is not zero. Truth values are ifelse trees with leaves 1 and 0."""
    if not truth.names:
        return yes if truth.evaluate({}) else no
    if truth.op == "ifelse":
        return _call("ifelse", truth.args[0], *(choose(piece, yes, no) for piece in truth.args[1:]))
    return _call("ifelse", _call("<", ZERO, _call("abs", truth)), yes, no)


def _compare(op: str, a: Expr, b: Expr) -> Expr:
    return _call("ifelse", _call(op, a, b), ONE, ZERO)


def _all(truths: list[Expr]) -> Expr:
    return reduce(lambda rest, truth: choose(truth, rest, ZERO), reversed(truths), ONE)


def _not(truth: Expr) -> Expr:
    return choose(truth, ZERO, ONE)


def _sinh_cosh(x: Expr) -> tuple[Expr, Expr]:
    up, down = _call("exp", x), _call("exp", -x)
    return (up - down) / _TWO, (up + down) / _TWO


_RELATIONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "LT": lambda a, b: _compare("<", a, b),
    "LEQ": lambda a, b: _compare("<=", a, b),
    "GT": lambda a, b: _compare("<", b, a),
    "GEQ": lambda a, b: _compare("<=", b, a),
    "EQ": lambda a, b: _compare("<=", _call("abs", a - b), ZERO),
    "NEQ": lambda a, b: _compare("<", ZERO, _call("abs", a - b)),
}
_REWRITES: dict[str, Any] = {
    "PLUS": lambda *args: add(args),
    "TIMES": lambda *args: multiply(args),
    "MINUS": lambda *args: args[0] - args[1] if len(args) > 1 else -args[0],
    "DIVIDE": lambda a, b: a / b,
    "POWER": lambda a, b: a**b,
    "ROOT": lambda *args: (
        _call("sqrt", args[-1]) if args[:-1] in ((), (_TWO,)) else args[1] ** (ONE / args[0])
    ),
    "LOG": lambda *args: (
        _call("log", args[-1]) / _call("log", args[0] if len(args) > 1 else number(10))
    ),
    "TAN": lambda x: _call("sin", x) / _call("cos", x),
    "COT": lambda x: _call("cos", x) / _call("sin", x),
    "SEC": lambda x: ONE / _call("cos", x),
    "CSC": lambda x: ONE / _call("sin", x),
    "SINH": lambda x: _sinh_cosh(x)[0],
    "COSH": lambda x: _sinh_cosh(x)[1],
    "CSCH": lambda x: ONE / _sinh_cosh(x)[0],
    "SECH": lambda x: ONE / _sinh_cosh(x)[1],
    "COTH": lambda x: ONE / _call("tanh", x),
    "ARCSINH": lambda x: _call("log", x + _call("sqrt", x**_TWO + ONE)),
    "ARCCOSH": lambda x: _call("log", x + _call("sqrt", x**_TWO - ONE)),
    "ARCTANH": lambda x: _call("log", (ONE + x) / (ONE - x)) / _TWO,
    "MIN": lambda *args: _call("min", *args) if len(args) > 1 else args[0],
    "MAX": lambda *args: _call("max", *args) if len(args) > 1 else args[0],
    "LOGICAL_AND": lambda *args: _all(list(args)),
    "LOGICAL_OR": lambda *args: _not(_all([_not(arg) for arg in args])),
    "LOGICAL_XOR": lambda *args: reduce(lambda a, b: choose(b, _not(a), a), args, ZERO),
    "LOGICAL_IMPLIES": lambda a, b: _not(_all([a, _not(b)])),
    "LOGICAL_NOT": _not,
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "CONSTANT_PI": lambda: number(math.pi),
    "CONSTANT_E": lambda: _call("exp", ONE),
    "NAME_TIME": lambda: name(TIME),
    "NAME_AVOGADRO": lambda: number(6.02214179e23),
}
# Functions that a model file lacks. Of constants they are still just numbers.
_OF_CONSTANTS: dict[str, Callable[..., float]] = {
    "CEILING": math.ceil,
    "FACTORIAL": lambda x: math.gamma(x + 1),
    "ARCSIN": math.asin,
    "ARCCOS": math.acos,
    "ARCTAN": math.atan,
    "REM": math.fmod,
    "QUOTIENT": lambda a, b: math.trunc(a / b),
}


@dataclass
class MathReader:
    """`constants` holds the values that never change; `notes` collects what a user should know."""

    functions: Mapping[str, Any]
    constants: Mapping[str, Fraction]
    notes: list[str]

    def read(self, node: Any, local: Mapping[str, Expr] | None = None, depth: int = 0) -> Expr:
        if node is None:
            raise Unsupported("a rule, kinetic law or assignment has no math")
        if depth > limits.MODEL_DEPTH:
            raise Unsupported(f"a formula is nested deeper than {limits.MODEL_DEPTH} levels")
        kind = _TYPE_NAMES[node.getType()].removeprefix("FUNCTION_")
        if node.isNumber():
            return self._number(node, kind)
        if kind == "NAME":
            return (local or {}).get(node.getName(), name(node.getName()))
        args = [self.read(node.getChild(i), local, depth + 1) for i in range(node.getNumChildren())]
        try:
            expr = self._apply(kind, node.getName(), args, depth)
        except (TypeError, IndexError, ArithmeticError, ValueError):
            raise Unsupported(f"{kind.lower()} has arguments for which it has no value") from None
        if sum(1 for _ in itertools.islice(expr.walk(), limits.MODEL_NODES)) == limits.MODEL_NODES:
            raise Unsupported(f"a formula passes the limit of {limits.MODEL_NODES} terms")
        return expr

    def _number(self, node: Any, kind: str) -> Expr:
        if not math.isfinite(node.getValue()):
            raise Unsupported("a formula holds infinity or notanumber")
        if kind == "RATIONAL":
            return number(node.getNumerator()) / number(node.getDenominator())
        return number(
            Fraction(f"{node.getMantissa()!r}") * Fraction(10) ** node.getExponent()
            if kind == "REAL_E" and abs(node.getExponent()) < 400
            else node.getValue()
        )

    def _apply(self, kind: str, label: str, args: list[Expr], depth: int) -> Expr:
        if kind == "FUNCTION" and (function := self.functions.get(label)):
            names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
            return self.read(function.getBody(), dict(zip(names, args, strict=True)), depth + 1)
        if kind in _REWRITES:
            return _REWRITES[kind](*args)
        if kind in _PLAIN:
            return _call(_PLAIN[kind], *args)
        if relation := _RELATIONS.get(kind.removeprefix("RELATIONAL_")):
            return _all([relation(a, b) for a, b in itertools.pairwise(args)])
        if kind == "PIECEWISE":
            if len(args) % 2 == 0:
                self.notes.append(
                    "A piecewise has no `otherwise`; its last piece serves where none applies."
                )
                args = args[:-1]
            pieces = reversed(list(zip(args[:-1:2], args[1::2], strict=True)))
            return reduce(lambda rest, piece: choose(piece[1], piece[0], rest), pieces, args[-1])
        if kind in _OF_CONSTANTS and all(arg.names <= self.constants.keys() for arg in args):
            if used := sorted({key for arg in args for key in arg.names}):
                self.notes.append(
                    f"{kind.lower()} of {', '.join(used)} is written as a number, and will "
                    "not follow an edit."
                )
            return number(_OF_CONSTANTS[kind](*(arg.evaluate(self.constants) for arg in args)))
        words = {"FUNCTION": f"the undefined function {label}", "RATE_OF": "rateOf"}
        of_what = " of a changing value" if kind in _OF_CONSTANTS else ""
        raise Unsupported(
            f"it uses {words.get(kind, kind.lower())}{of_what}",
            f"sbml-{kind.lower().replace('_', '-')}",
        )

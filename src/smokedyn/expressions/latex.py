"""Names and formulas as LaTeX that TeX, Matplotlib and the report all understand."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from smokedyn.errors import greek_name
from smokedyn.expressions.functions import FUNCTIONS, SMOOTH
from smokedyn.expressions.symbols import GREEK
from smokedyn.expressions.tree import Expr, binding, decimal_text


def _word(text: str) -> str:
    if text in GREEK:
        return f"\\{text} "
    if text.isascii():
        if len(text) < 2 or text.isdigit():
            return text
        return rf"\mathit{{{text}}}" if len(text) < 4 else rf"\mathrm{{{text}}}"
    letters = [
        greek_name(c) if greek_name(c) in GREEK else unicodedata.normalize("NFKD", c)[0]
        for c in text
    ]
    return "".join(
        _word(c if c and c.isascii() else f"U{ord(original):X}")
        for c, original in zip(letters, text, strict=True)
    )


def _levels(text: str) -> str:
    """Upright words between their signs. The config allows no other sign in a level."""
    words = re.sub(
        r"[^\W_]+", lambda word: _word(word[0]).replace("mathit", "mathrm"), text.replace(" ", "_")
    )
    return re.sub("[-+<>]", r"{\g<0>}", words).replace("_", r"\,")


def default_symbol(name: str) -> str:
    """beta1 is beta with a subscript 1, and k_out is k with a subscript out."""
    if name == "r0":
        return r"\mathcal{R}_0"
    head, *tails = [part for part in unicodedata.normalize("NFKC", name).split("_") if part]
    if digits := re.fullmatch(r"(.*?\D)(\d+)", head):
        head, tails = digits[1], [digits[2], *tails]
    symbol = _word(head).strip()
    subscript = ",".join(_word(tail).strip() for tail in tails)
    return f"{symbol}_{{{subscript}}}" if tails else symbol


def number_latex(value: float, digits: int = 6) -> str:
    return _scientific(f"{value:.{digits}g}")


def _scientific(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else text


def _bracketed(latex: str) -> str:
    return rf"\left({latex}\right)" if r"\frac" in latex else f"({latex})"


class Notation:
    """The time of one of the delayed `parameters` is a subscript, lest it be read as a factor."""

    def __init__(self, symbols: Mapping[str, str], parameters: Collection[str] = ()) -> None:
        self.symbols, self.parameters = dict(symbols), parameters

    def symbol(self, name: str) -> str:
        if call := re.fullmatch(r"(\w+)\((.*)\)", name):  # as peak(S)
            return rf"\mathrm{{{call[1]}}}({self.symbol(call[2])})"
        base, _, levels = name.removesuffix("]").partition("[")
        symbol = self.symbols.get(base) or default_symbol(base)
        return f"{symbol}[{_levels(levels)}]" if levels else symbol

    def with_own(self, own: Mapping[str, str], users: Iterable[str]) -> "Notation":
        """With symbols of our own. One that would read as a name of the `users` gets a tilde."""

        def bare(symbol: str) -> str:
            return re.sub("[{} ]", "", symbol)

        taken, symbols = {bare(self.symbol(key)) for key in users}, dict(self.symbols)
        for key, symbol in own.items():
            while bare(symbol) in taken:
                head, mark, tail = symbol.partition("_")
                symbol = rf"\tilde{{{head}}}{mark}{tail}"
            symbols[key] = symbol
        return Notation(symbols, self.parameters)

    def formula(self, expr: Expr, least: int = 0) -> str:
        # A fraction needs brackets only as the base of a power.
        if binding(expr) < least and (expr.op != "/" or least >= 4):
            return _bracketed(self.formula(expr))
        first, *rest = expr.args or (expr,)
        match expr.op:
            case "name":
                return self.symbol(expr.name)
            case "level":
                return _levels(str(expr))
            case "pick":
                return f"{self.formula(first, 4)}[{','.join(map(self.formula, rest))}]"
            case "lag":
                symbol, then = self.formula(first), f"t - {self.formula(rest[0], 2)}"
                if first.name in self.parameters:
                    return f"{{{symbol}}}_{{{then}}}"
                return symbol + _bracketed(then)
            case "number":
                if text := decimal_text(expr.value):
                    return _scientific(text)
                return rf"\frac{{{expr.value.numerator}}}{{{expr.value.denominator}}}"
            case "+":
                return " ".join(self.summands(expr))
            case "neg":
                return f"-{self.formula(first, 2)}"
            case "*":
                parts = [self.formula(factor, 2) for factor in expr.args]
                return parts[0] + "".join(
                    (r" \cdot " if part[0].isdigit() else r"\,") + part for part in parts[1:]
                )
            case "/":
                return rf"\frac{{{self.formula(first)}}}{{{self.formula(rest[0])}}}"
            case "^":
                base = self.formula(first, 4)
                if binding(first) > 3 and ("^" in base or "'" in base):
                    base = _bracketed(base)
                return f"{base}^{{{self.formula(rest[0])}}}"
            case "<" | "<=":
                sign = "<" if expr.op == "<" else r"\leq"
                return f"{self.formula(first)} {sign} {self.formula(rest[0])}"
        inner = ", ".join(map(self.formula, expr.args))
        if expr.op in FUNCTIONS and (pattern := FUNCTIONS[expr.op].latex):
            return pattern % inner
        is_command = expr.op in (*SMOOTH, "min", "max")
        return (f"\\{expr.op}" if is_command else rf"\mathrm{{{expr.op}}}") + _bracketed(inner)

    def summands(self, expr: Expr) -> list[str]:
        """The terms of a sum with their signs, between which a line may break."""
        first, *rest = expr.terms or (expr,)
        signed = [
            f"- {self.formula(t.args[0], 2)}" if t.op == "neg" else f"+ {self.formula(t, 2)}"
            for t in rest
        ]
        return [self.formula(first), *signed]

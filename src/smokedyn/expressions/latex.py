"""Names and formulas as LaTeX that TeX, Matplotlib and the report all understand."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from smokedyn.errors import greek_name
from smokedyn.expressions.functions import FUNCTIONS, SMOOTH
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


_LETTERS = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi "
    "pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta "
    "Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = frozenset(_LETTERS.split())
_MARKS = GREEK | {"ell", "infty", "ast", "star", "prime", "circ", "dagger", "max", "min"}
_WRAPPERS = "mathrm|mathit|mathbf|mathcal|mathsf|text|hat|bar|tilde|dot|overline|widehat|widetilde"


def is_safe_symbol(latex: str) -> bool:
    """Reduce the symbol to a single letter by the rules of well-formed mathematics."""
    if len(latex) > 200 or "%" in latex or "#" in latex:
        return False
    text = re.sub(rf"\\({_WRAPPERS})(?![a-zA-Z])", "%", latex)
    text = re.sub(r"\\([a-zA-Z]+)", lambda found: "#" if found[1] in _MARKS else "\\", text)
    text = re.sub(r"[a-zA-Z0-9#*+,.()-]", "x", text).replace(" ", "")
    run = r"(?:x(?:'*(?:_x)?|_x'+|\^x(?:_x)?|_x\^x))+"
    while (reduced := re.sub(rf"%?\{{{run}\}}|%x", "x", text)) != text:
        text = reduced
    return re.fullmatch(run, text) is not None


def with_braces(latex: str) -> str:
    """A safe symbol as TeX, Matplotlib and the pages all read it: \\mathcal S gets its braces."""
    tokens = re.findall(r"\\[a-zA-Z]+ *|.", latex)[::-1]

    def atom() -> str:
        while (token := tokens.pop()) == " ":
            pass
        if token == "{":
            while tokens[-1] != "}":
                token += tokens.pop() if tokens[-1] == " " else atom()
            return token + tokens.pop()
        if token not in "_^" and not re.fullmatch(rf"\\({_WRAPPERS}) *", token):
            return token
        inner = atom()
        if inner[0] != "{" and (token not in "_^" or inner[0] == "\\"):
            inner = f"{{{inner.strip()}}}"
        is_math = token.strip() == r"\text" and re.search(r"[\\_^]|.\{", inner)
        return (r"\mathrm" if is_math else token.strip()) + inner

    tokens[:] = ["}", *tokens, "{"]
    return atom()[1:-1]

"""Text to expression trees. Nothing a user writes reaches `eval` or `sympify`."""

import math
import re
from collections.abc import Callable, Collection
from fractions import Fraction
from functools import lru_cache

from smokedyn import limits
from smokedyn.errors import SmokedynError, shorten, suggest
from smokedyn.expressions.functions import FUNCTIONS, OVER_STRATA
from smokedyn.expressions.tree import ONE, Expr, add, level, multiply, name, number

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u00ad\ufeff", "")
    | {"≤": "<=", "≥": ">="}
)
NAME = re.compile(r"[^\W\d_]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|<=|>=|\S")
_STORED_TOKEN = re.compile(rf"{NAME.pattern}\[[^\]]*\]|{_TOKEN.pattern}")

_INEQUALITIES = ("<", "<=", ">", ">=")
_DATE = re.compile(
    r"(?<![\w.])(\d{4})[-–](0?[1-9]|1[0-2])[-–](0[1-9]|[12]\d|3[01]|(?<=0\d.)\d)(?![\d.])"
)
_LOST = "a power of ten has lost its superscript"
_RAISED = "a raised dot may be a decimal point or a product"
# What a PDF gives that is valid arithmetic, but hardly what was printed.
_MISREADINGS = {
    r"(?<![\w.])(\d+)·(?!10(?: ?(?:\^|\*\*|[-–])|[⁰¹²³⁴-⁹⁻⁺]))(\d+)": (
        _RAISED,
        r"Write \1.\2 or \1*\2.",
    ),
    r"(?<![\w.])0 ?· ?(\d+)": (_RAISED, r"Write 0.\1."),
    r"[\d.] ?[×·] ?10 ?(?:([-–]) ?0?|\+ ?0?)?([1-9]\d?)(?![\w^]|\.\d)": (
        _LOST,
        r"Write 10^\1\2, or * for a plain product.",
    ),
    r"(?:[\d.] ?[*xX] ?|^(?=10\W+\d+$))10(?: ?[-–]|[-–] )(\d+)(?![\w.])": (
        _LOST,
        r"Write 10^-\1, or put spaces around a minus.",
    ),
    r"^([\d.]+)–([\d.]+)$": ("this looks like a range", r"Give one value, or write \1 - \2."),
}
# One spelling for each sign that those patterns tell apart.
_SIGNS = _PASTED | str.maketrans("–×∗·⋅∙", "–××···")


def normalise(text: str) -> str:
    """Undo what pasting from a PDF does to arithmetic."""
    digits = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda run: f"^({run[0].translate(digits)})", text)
    return re.sub(r"(?<=[0-9.])\s?[xX]\s?(?=10\s?(\^|\*\*))", "*", text.translate(_PASTED))


def parse(
    text: str,
    known: Collection[str] | None,
    has_strata: bool = False,
    is_comparison: bool = False,
    has_lags: bool = False,
) -> Expr:
    """Read a user's expression, in which only the `known` names may stand."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise SmokedynError(
            f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS} "
            "characters. Move parts of it into definitions.",
            "over-limit",
        )
    parser = _Parser(normalise(text), known, has_strata, has_lags or known is None)
    signs = " ".join(text.translate(_SIGNS).split())
    if _DATE.search(signs):
        raise parser.fail(
            "a date stands where arithmetic is expected",
            "Only `time`, `at` and `until` take dates. Write the time as a number, or put spaces "
            "around each minus.",
            "bad-date",
        )
    for pattern, (cause, remedy) in _MISREADINGS.items():
        if found := re.search(pattern, signs):
            raise parser.fail(cause, found.expand(remedy), "ambiguous-number")
    return parser.whole(is_comparison)


@lru_cache(maxsize=4096)
def parse_constant(text: str) -> Fraction:
    return parse(text, ()).evaluate({})


def stored_text(expr: Expr) -> str:
    """In a model that is written out, S[young] is one name. So a pick is stored as (S)[young]."""

    def bracketed(node: Expr) -> Expr:
        args = [bracketed(arg) for arg in node.args]
        if node.op == "pick" and args[0].op == "name":
            args[0] = name(f"({args[0]})")
        return Expr(node.op, tuple(args)) if args else node

    return str(bracketed(expr) if "[" in str(expr) else expr)


def parse_stored(text: str, is_comparison: bool = False) -> Expr:
    """Read back what `stored_text` gave."""
    return _Parser(text, None, True, True, _STORED_TOKEN).whole(is_comparison)


class _Parser:
    def __init__(
        self,
        text: str,
        known: Collection[str] | None,
        has_strata: bool,
        has_lags: bool,
        token: re.Pattern[str] = _TOKEN,
    ) -> None:
        self.text = text
        self.known = known
        self.has_strata = has_strata
        self.has_lags = has_lags
        self.tokens = ["", *reversed(token.findall(text))]
        self.previous = ""
        self.depth = 0

    def fail(self, cause: str, remedy: str, code: str = "formula-syntax") -> SmokedynError:
        return SmokedynError(f"{cause} in '{shorten(self.text)}'. {remedy}", code)

    def take(self, *options: str) -> str:
        """Consume the next token if it is one of the options, or whatever it is if none."""
        if not self.tokens[-1] or (options and self.tokens[-1] not in options):
            return ""
        self.previous = self.tokens.pop()
        return self.previous

    def whole(self, is_comparison: bool) -> Expr:
        if is_comparison and set(self.tokens).isdisjoint(_INEQUALITIES):
            raise self.fail("an inequality is needed", "Write S <= 0.22 or u + v >= 0.1.")
        expr = self.comparison() if is_comparison else self.sum()
        if is_comparison and self.tokens[-1] in _INEQUALITIES:
            raise self.fail("two inequalities are chained", "List them one by one.")
        if self.tokens[-1]:
            raise self.unexpected()
        return expr

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected()

    def unexpected(self) -> SmokedynError:
        before, token = shorten(self.previous), shorten(self.tokens[-1])
        if not self.tokens[-1]:
            return self.fail("a ')' is missing", "Close every bracket.")
        if token == "," and before[-1:].isdigit():
            return self.fail(
                "a comma stands in a number",
                "Use a decimal point (0.5), not a decimal comma, and no thousands separator.",
                "decimal-comma",
            )
        if token == "(" and self.tokens[-3:-1] == [")", "t"]:
            return self.fail(f"{before}(t) is written as a function", f"Write {before} alone.")
        if token == "(" and self.tokens[-3:-1] == ["-", "t"] and self.has_lags:
            remedy = (
                f"For its earlier value, write lag({before}, {self.tokens[-4]}); to multiply, *."
            )
            return self.fail(f"{before}(t - ...) is written as a function", remedy)
        if before.isdigit() and re.match(r"[0-9]{3}", token):
            return self.fail(
                "a space stands in a number", f"Write {before}{token}.", "ambiguous-number"
            )
        if token in ("and", "&") and self.has_strata:
            return self.fail(f"unexpected '{token}'", "Separate conditions by commas.")
        if not self.known and NAME.match(token):
            return self.fail(f"'{token}' follows the number", "Leave units and words out.")
        if token == "(" or NAME.match(token) or _NUMBER.match(token):
            remedy = f"To multiply, write {before}*{token}"
            if "/" in self.text:
                remedy += ", and put brackets around a whole denominator"
            return self.fail(
                f"an operator is missing between '{before}' and '{token}'", f"{remedy}."
            )
        remedies = {
            "%": "Write a share as a fraction of one: 0.05 for 5 %.",
            "[": "Square brackets pick a level of a stratum; to group terms, use round ones.",
            ")": "It closes no bracket.",
        }
        default = "Use numbers, declared names, + - * / ^ and round brackets."
        return self.fail(f"unexpected {self.tokens[-1]!r}", remedies.get(token, default))

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return self.checked(add(terms))

    def product(self) -> Expr:
        factors = [self.signed()]
        outer = self.depth
        while op := self.take("*", "/"):
            if op == "*":
                factors.append(self.signed())
            else:
                self.descend()
                below = self.signed()
                if self.known is not None and not below.names:
                    self.checked(ONE / below)
                factors = [multiply(factors) / below]
        self.depth = outer
        return multiply(factors)

    def descend(self) -> None:
        self.depth += 1
        if self.known is not None and self.depth > limits.EXPRESSION_DEPTH:
            raise self.fail(
                f"nesting passes the limit of {limits.EXPRESSION_DEPTH} levels",
                "Flatten it.",
                "over-limit",
            )

    def signed(self) -> Expr:
        self.descend()
        if sign := self.take("+", "-"):
            expr = self.signed() if sign == "+" else -self.signed()
        else:
            expr = self.atom()
            # Within a lag, definitions are written out, so a stored pick may follow any formula.
            while self.known is None and self.has_strata and self.tokens[-1] == "[":
                expr = self.picked(expr)
            if self.take("^", "**"):
                exponent = self.checked(self.signed())
                if not exponent.names and abs(exponent.evaluate({})) > limits.EXPONENT:
                    raise self.fail(
                        f"an exponent passes the limit of {limits.EXPONENT}",
                        "Rescale the model.",
                        "over-limit",
                    )
                expr = self.checked(expr**exponent)
        self.depth -= 1
        return expr

    def checked(self, expr: Expr) -> Expr:
        """Refuse constant arithmetic that has no value a float can hold."""
        if self.known is None or expr.names:
            return expr
        try:
            size = abs(expr.evaluate({}))
        except ZeroDivisionError:
            raise self.fail(
                "division by zero", "Correct the denominator.", "undefined-value"
            ) from None
        except ValueError:
            raise self.fail(
                "a function or power has no real value", "Check its signs.", "undefined-value"
            ) from None
        except OverflowError:
            raise self.out_of_range() from None
        if size and not 10.0**-limits.EXPONENT <= size <= 10.0**limits.EXPONENT:
            raise self.out_of_range()
        return expr

    def out_of_range(self) -> SmokedynError:
        return self.fail(
            f"a number passes the limits of 1e-{limits.EXPONENT} and 1e{limits.EXPONENT}",
            "Rescale the model.",
            "over-limit",
        )

    def atom(self) -> Expr:
        token = self.tokens[-1]
        if not token:
            raise self.fail("a number or a name is missing at the end", "Complete the expression.")
        if self.take("("):
            inner = self.sum()
            self.close()
            return inner
        if _NUMBER.match(token):
            self.take()
            exponent = token.lower().partition("e")[2].lstrip("+-0")
            if self.known is not None and (len(exponent) > 3 or len(token) > limits.EXPONENT):
                raise self.out_of_range()
            return self.checked(number(Fraction(token)))
        if not NAME.match(token):
            raise self.unexpected()
        self.take()
        if token in FUNCTIONS and self.take("("):
            return self.checked(self.call(token))
        if token in OVER_STRATA and self.take("("):
            return self.over_strata(token)
        if token == "lag" and self.take("("):
            return self.lag()
        if self.known is not None and token not in self.known:
            raise self.unknown(token)
        return self.picked(name(token))

    def picked(self, owner: Expr) -> Expr:
        if not (self.has_strata and self.take("[")):
            return owner
        levels = [self.level()]
        while self.take(","):
            levels.append(self.level())
        if not self.take("]"):
            raise self.fail("a ']' is missing", "Close every bracket.")
        return Expr("pick", (owner, *levels))

    def level(self) -> Expr:
        """`young` or `group = young`. A level is any text, such as 18-24 or 85+."""
        text = ""
        while self.tokens[-1] not in ("", ",", "]", ")"):
            text += self.take()
        stratum, _, text = text.rpartition("=")
        if not text:
            raise self.fail("a level is missing", "Write S[young], or sum(S, group = young).")
        return level(stratum.removesuffix("="), text)

    def arguments(self, first: Expr, read: Callable[[], Expr]) -> list[Expr]:
        """Those of a call, up to its closing bracket."""
        args = [first]
        while self.take(","):
            args.append(read())
        self.close()
        return args

    def condition(self) -> Expr:
        return self.level() if self.tokens[-2:-1] == ["="] else self.comparison()

    def over_strata(self, function: str) -> Expr:
        args = self.arguments(self.sum(), self.sum if function == "mix" else self.condition)
        if function == "mix" and len(args) != 2:
            raise self.fail(f"mix has {len(args)} arguments", "Write mix(contacts, x).")
        if self.has_strata:
            if not args[0].names:
                raise self.fail(
                    f"{function} is given a bare number",
                    "Give it a name with strata.",
                    "strata-mismatch",
                )
            return Expr(function, tuple(args))
        if args[1:]:
            raise self.fail(
                f"{function} works over strata", "Declare `strata` in the model.", "strata-mismatch"
            )
        return args[0]

    def lag(self) -> Expr:
        if not self.has_lags:
            raise self.fail(
                "lag stands outside the model's rates and definitions",
                "Make it a definition.",
                "bad-lag",
            )
        args = self.arguments(self.sum(), self.sum)
        if len(args) != 2:
            raise self.fail("lag needs a formula and a delay", "Write lag(S, tau).", "bad-lag")
        return Expr("lag", tuple(args)) if args[0].names else args[0]

    def unknown(self, token: str) -> SmokedynError:
        if token in FUNCTIONS or token in OVER_STRATA:
            return self.fail(f"{token} has no brackets", f"Write {token}(...).")
        if self.tokens[-1] == "(":
            meant = {"ln": "log", "delay": "lag"}.get(token)
            known = [*FUNCTIONS, *OVER_STRATA, "lag"]
            remedy = f"Did you mean '{meant}'?" if meant else suggest(token, known)
            return self.fail(f"unknown function '{shorten(token)}'", remedy, "unknown-name")
        if token == "e" and self.tokens[-1] in ("^", "**"):
            remedy = "Write exp(...)."
        elif token in ("pi", "π"):
            remedy = f"Write {math.pi}, or declare a parameter with that value."
        elif self.known:
            remedy = suggest(token, self.known)
        else:
            remedy = "Write a number, or arithmetic such as 1/70."
            return self.fail(f"'{shorten(token)}' is not a number", remedy, "wrong-type")
        return self.fail(f"unknown name '{shorten(token)}'", remedy, "unknown-name")

    def call(self, function: str) -> Expr:
        args = self.arguments(self.comparison() if function == "ifelse" else self.sum(), self.sum)
        if (wanted := FUNCTIONS[function].arity) is None:
            if len(args) < 2:
                raise self.fail(f"{function} has one argument", "Give it two or more.")
        elif len(args) != wanted:
            raise self.fail(f"{function} has {len(args)} arguments", f"Give it {wanted}.")
        return Expr(function, tuple(args))

    def comparison(self) -> Expr:
        left = self.sum()
        op = self.take(*_INEQUALITIES)
        if not op:
            raise self.fail(
                "a comparison is missing",
                "Write ifelse(t < 10, a, b), sum(S, age >= 18) or sum(S, by = sex, by = age).",
            )
        sides = (left, self.sum())
        return Expr(op, sides) if "<" in op else Expr(op.replace(">", "<"), sides[::-1])
